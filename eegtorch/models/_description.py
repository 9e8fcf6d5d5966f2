"""A pipeline's structure as plain data, and back."""

import importlib
import json
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

from torch import nn

from eegtorch._torch_private import children_by_name
from eegtorch.errors import InputError
from eegtorch.models._building import construct, parameters_of, resolve
from eegtorch.models._container import Container
from eegtorch.models._defaults import arguments_to_pass, defaults_of
from eegtorch.models._recipes import Unbuilt, plain


def describe(module: nn.Module, *, defaults: bool = True) -> dict[str, Any]:
    """The class, the arguments and any nested stages from which ``module`` can be built again.

    With ``defaults`` the arguments include those that were not given, which ``defaulted`` names.
    """
    if isinstance(module, Unbuilt):
        raise InputError(f"{module.recipe.name} is not built yet; fit the model before saving it")
    if isinstance(module, Container):
        return _with_stages(module, module._arguments(), module.stages, defaults)
    if type(module) is nn.Sequential:
        return _with_stages(module, {}, children_by_name(module), defaults)
    name, arguments = vars(module).get("_built_from") or (_name(module), _arguments(module))
    try:
        given = json.loads(json.dumps(plain(arguments), allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be saved, because an argument is not plain data ({error}); "
            "build it from numbers, text and lists"
        ) from error
    rest = {k: v for k, v in defaults_of(type(module)).items() if defaults and k not in given}
    return {"class": name, "arguments": given | rest} | ({"defaulted": list(rest)} if rest else {})


def rebuild(description: Mapping[str, Any], trusted: Sequence[str] | None) -> nn.Module:
    """The module that :func:`describe` described, with its weights not yet loaded."""
    cls = resolve(description["class"], trusted)
    if not issubclass(cls, Container | nn.Sequential) or "stages" not in description:
        # A container takes its stages only through the checked route below: given as arguments,
        # they could name any class.
        if issubclass(cls, Container):
            raise InputError(f"{description['class']} has no stages; the file is damaged")
        return construct(description["class"], cls, arguments_to_pass(cls, description))
    if "copies" in description["arguments"]:  # an ensemble is saved member by member
        raise InputError(f"{description['class']} has copies; the file is damaged")
    stages = OrderedDict((s["name"], rebuild(s, trusted)) for s in description["stages"])
    container: Any = cls
    module: nn.Module = container(stages, **description["arguments"])
    return module


def _with_stages(
    module: nn.Module, arguments: dict[str, Any], stages: Any, defaults: bool
) -> dict[str, Any]:
    described = [
        {"name": name, **describe(stage, defaults=defaults)} for name, stage in stages.items()
    ]
    return {"class": _name(module), "arguments": plain(arguments), "stages": described}


def _name(module: nn.Module) -> str:
    """The shortest name of the class, which stays valid when its private file is moved."""
    cls = type(module)
    parts = cls.__module__.split(".")
    for depth in range(min(2, len(parts)), len(parts) + 1):
        package = ".".join(parts[:depth])
        if getattr(importlib.import_module(package), cls.__name__, None) is cls:
            return f"{package}.{cls.__name__}"
    raise InputError(
        f"{cls.__qualname__} cannot be saved, because it cannot be imported; "
        "define it at the top level of a module"
    )


def _arguments(module: nn.Module) -> dict[str, Any]:
    """Those that a ``Stage`` recorded; for another module, its attributes of the same names."""
    parameters = parameters_of(type(module))
    if "_constructed_with" in vars(module):
        positional, named = vars(module)["_constructed_with"]
        return dict(zip(parameters, positional, strict=False)) | named
    arguments = {}
    for name, parameter in parameters.items():
        variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if variadic or name in ("device", "dtype"):
            continue
        if not hasattr(module, name):
            raise InputError(
                f"{type(module).__name__} cannot be saved, because it does not keep its argument "
                f"{name}; give it to the pipeline by _target_, or derive it from "
                "eegtorch.core.Stage"
            )
        value = getattr(module, name)
        is_switch = isinstance(parameter.default, bool) and not isinstance(value, bool)
        arguments[name] = value is not None if is_switch else value  # such as Linear's bias
    return arguments
