"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.training.engine._cache import PrefixCache
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._loggers import FitLog
from eegtorch.training.engine._ranks import among_started_ranks, on_rank_zero
from eegtorch.training.report._tables import alarm_table, certainty, paradigm_tables, score_table
from eegtorch.training.run._digest import Digest
from eegtorch.training.run._grids import run_grid
from eegtorch.training.run._loading import load_trials
from eegtorch.training.run._output import changed_option
from eegtorch.training.run._plan import Group, announce, plan
from eegtorch.training.run._protocol import adaptation_in_words
from eegtorch.training.run._scores import SCORE_NAMES, score_names, score_trials, versions
from eegtorch.training.run._settings import Settings, settings_from
from eegtorch.training.run._shipped import as_begun, flattened

__all__ = [
    "SCORE_NAMES",
    "Digest",
    "FitLog",
    "Fitter",
    "Group",
    "PrefixCache",
    "Settings",
    "adaptation_in_words",
    "alarm_table",
    "among_started_ranks",
    "announce",
    "as_begun",
    "certainty",
    "changed_option",
    "flattened",
    "load_trials",
    "on_rank_zero",
    "paradigm_tables",
    "plan",
    "run_grid",
    "score_names",
    "score_table",
    "score_trials",
    "settings_from",
    "versions",
]
