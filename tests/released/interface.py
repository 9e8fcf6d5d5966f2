"""The public interface as lines of text, and what would break a program written against them."""

import argparse
import ast
import contextlib
import importlib
import inspect
import io
import pkgutil
import re
from collections.abc import Mapping
from pathlib import Path
from unittest import mock

from omegaconf import OmegaConf

import eegtorch
from eegtorch import errors
from eegtorch.cli import main

SEPARATOR = " :: "
_SPECIAL = {"__add__", "__call__", "__getitem__", "__iter__", "__len__"}
_GROUPS = ("data", "model", "split", "launcher", "search")


def public_names():
    found = {f"errors.{k}": v for k, v in vars(errors).items() if _is_ours(v) and k[0] != "_"}
    for item in pkgutil.iter_modules(eegtorch.__path__):
        if item.ispkg and item.name[0] != "_":
            package = importlib.import_module(f"eegtorch.{item.name}")
            for name in getattr(package, "__all__", ()):
                found[f"{item.name}.{name}"] = getattr(package, name)
    return found


def python_interface(n_foreign=None):
    """A release freezes only the nearest of the bases from other libraries, which may change."""
    names, found = public_names(), {}
    for name, item in names.items():
        found[name] = _described(item)
        if inspect.isclass(item):
            bases = [k for k, v in names.items() if v in item.__mro__[1:] if inspect.isclass(v)]
            bases += [base.__name__ for base in item.__mro__ if not _is_ours(base)][:n_foreign]
            found[f"{name} derives from"] = " ".join(bases)
            if hasattr(item, "_fields"):
                found[f"{name} unpacks to"] = " ".join(item._fields)
            found |= {f"{name}.{key}": text for key, text in _members(item)}
    return found


def command_interface():
    flags, add = [], argparse.ArgumentParser.add_argument

    def noting(parser, *names, **options):
        flags.extend(name for name in names if name[0] == "-")
        return add(parser, *names, **options)

    with mock.patch.object(argparse.ArgumentParser, "add_argument", noting):
        commands = re.findall(r"(?m)^  eegtorch (\w+)", _printed("--help"))
    found = {"eegtorch has the commands": " ".join(commands)}
    found["eegtorch has the flags"] = " ".join(flags)
    configs = Path(importlib.import_module("eegtorch.configs").__file__).parent
    choices = [
        ("sweep" if file.parent.name == "search" else "train", f"{file.parent.name}={file.stem}")
        for file in sorted(configs.glob("*/*.yaml"))
    ]
    base = {command: _keys(command) for command in commands}
    found |= {f"eegtorch {name} has the keys": " ".join(keys) for name, keys in base.items()}
    for command, choice in [*choices, ("predict", "launcher=slurm")]:
        group = choice.partition("=")[0]
        shown = _GROUPS[:3] if group == "experiment" else [group]
        own = [
            key
            for key in _keys(command, choice)
            if key.partition(".")[0] in shown or key not in base[command]
        ]
        found[f"eegtorch {command} {choice} has the keys"] = " ".join(own)
    return found


def read(path):
    lines = path.read_text("utf-8").splitlines()
    return dict(line.split(SEPARATOR, 1) for line in lines if not line.startswith("#"))


def breaks(released, present):
    """A sentence for each released line that no longer holds."""
    return [
        f"{name}: {fault}"
        for name, before in released.items()
        if (fault := _fault(name, before, present.get(name)))
    ]


def _fault(name, before, now):
    if now is None:
        return "it is gone"
    if " has the " in name or name.endswith(" derives from"):
        gone = [word for word in before.split() if word not in now.split()]
        return gone and f"{', '.join(gone)} is gone"
    if before[0] == now[0] == "(":
        return _signature_fault(_parameters(before), _parameters(now))
    return before != now and f"it was {before}, and is {now}"


def _signature_fault(before, now):
    for name, (place, default) in before.items():
        if name not in now:
            return f"the argument {name} is gone"
        if place not in (None, now[name][0]):
            return f"the argument {name} has moved"
        if default not in (None, now[name][1]):
            return f"the default of {name} was {default}, and is {now[name][1]}"
    required = [k for k, (_, default) in now.items() if k not in before and default is None]
    return required and f"the new argument {required[0]} has no default"


def _parameters(signature):
    """Each one's position, or None for a keyword, and its default's text, or None."""
    given = ast.parse(f"def f{signature}: ...").body[0].args
    positional = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults + given.kw_defaults
    found = {
        argument.arg: (k if k < len(positional) else None, default and ast.unparse(default))
        for k, (argument, default) in enumerate(
            zip([*positional, *given.kwonlyargs], defaults, strict=True)
        )
    }
    variadic = {"*": given.vararg, "**": given.kwarg}
    return found | {mark: (None, "any") for mark, argument in variadic.items() if argument}


def _is_ours(item):
    return str(getattr(item, "__module__", "")).startswith("eegtorch")


def _members(cls):
    own = {key for base in cls.__mro__ if _is_ours(base) for key in vars(base)}
    for key in sorted(own - set(getattr(cls, "_fields", ()))):
        if key[0] != "_" or key in _SPECIAL:
            member = getattr(cls, key)
            is_attribute = not callable(member) and hasattr(member, "__get__")
            if not key.startswith("set_") or _is_ours(member):  # scikit-learn plants its own
                yield key, "an attribute" if is_attribute else _described(member)


def _described(item):
    if not callable(item):
        return f"= {dict(item) if isinstance(item, Mapping) else item!r}"
    if inspect.isclass(item) and not hasattr(item, "_fields"):
        if not _is_ours(item.__init__):
            return "()"
        item = item.__init__
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(item).parameters.items()
        if name != "self" and name[0] != "_"
    ]
    return str(inspect.Signature(parameters)).replace("<factory>", "factory")


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(list(arguments)) == 0
    return text.getvalue()


def _keys(*arguments):
    def leaves(node, prefix):
        for key, value in node.items():
            is_branch = isinstance(value, dict) and value
            yield from leaves(value, f"{prefix}{key}.") if is_branch else [f"{prefix}{key}"]

    config = OmegaConf.create(_printed(*arguments, "--show-config"))
    return list(leaves(OmegaConf.to_container(config), ""))
