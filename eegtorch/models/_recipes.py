"""A stage that a config describes, until ``fit`` builds it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from torch import Tensor, nn

from eegtorch.errors import InputError
from eegtorch.models._batch_keys import keys_of


class Recipe(NamedTuple):
    name: str
    cls: type[nn.Module]
    arguments: dict[str, Any]


class Unbuilt(nn.Module):
    """Stands in for a stage whose arguments are known only once data reaches it."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe, self.batch_keys = recipe, keys_of(recipe.cls)
        self._takes_whole_sessions = getattr(recipe.cls, "_takes_whole_sessions", False)

    def extra_repr(self) -> str:
        return self.recipe.name

    def forward(self, x: Tensor, **keyed: Any) -> Tensor:
        raise InputError(
            f"{self.recipe.name} is not built yet; call the pipeline's fit(x, y) first"
        )


def plain(value: Any) -> Any:
    """``value`` with Hydra's containers, tuples and arrays turned into dicts and lists."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
