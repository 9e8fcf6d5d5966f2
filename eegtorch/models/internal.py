"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.models._adaptation import (
    FEWEST_WINDOWS,
    MODES,
    Recentring,
    Shares,
    describe_adaptation,
)
from eegtorch.models._alignment import RunningAlignment, spread_over
from eegtorch.models._amplitude import WRONG_UNIT, amplitude_of, check_amplitude
from eegtorch.models._batch_keys import (
    Keyed,
    asked_by,
    keyed_batch,
    keys_of,
    rows_of,
)
from eegtorch.models._building import Context, construct, infer_arguments, parameters_of, resolve
from eegtorch.models._container import Container
from eegtorch.models._cross_fitting import CrossFit, Memo, Split, can_cross_fit
from eegtorch.models._description import describe
from eegtorch.models._ensemble import last_stages, members_apart
from eegtorch.models._evaluation import logits_of, logits_on, takes_whole_sessions
from eegtorch.models._export import input_dtype, trace
from eegtorch.models._framing import IGNORED, Framing, bridged
from eegtorch.models._model import MISSING_CHANNELS
from eegtorch.models._pieces import computed_later, holding_at_most
from eegtorch.models._recipes import plain
from eegtorch.models._storage import stored_weights

__all__ = [
    "FEWEST_WINDOWS",
    "IGNORED",
    "MISSING_CHANNELS",
    "MODES",
    "WRONG_UNIT",
    "Container",
    "Context",
    "CrossFit",
    "Framing",
    "Keyed",
    "Memo",
    "Recentring",
    "RunningAlignment",
    "Shares",
    "Split",
    "amplitude_of",
    "asked_by",
    "bridged",
    "can_cross_fit",
    "check_amplitude",
    "computed_later",
    "construct",
    "describe",
    "describe_adaptation",
    "holding_at_most",
    "infer_arguments",
    "input_dtype",
    "keyed_batch",
    "keys_of",
    "last_stages",
    "logits_of",
    "logits_on",
    "members_apart",
    "parameters_of",
    "plain",
    "resolve",
    "rows_of",
    "spread_over",
    "stored_weights",
    "takes_whole_sessions",
    "trace",
]
