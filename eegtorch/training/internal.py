"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.training.engine._cache import PrefixCache
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._loggers import FitLog
from eegtorch.training.engine._ranks import among_started_ranks, on_rank_zero
from eegtorch.training.report._tables import alarm_table, paradigm_tables, score_table
from eegtorch.training.run._digest import Digest
from eegtorch.training.run._output import changed_option
from eegtorch.training.run._plan import Group, announce, load_trials, plan
from eegtorch.training.run._scores import SCORE_NAMES, score_trials, versions
from eegtorch.training.run._settings import Settings, settings_from

__all__ = [
    "SCORE_NAMES",
    "Digest",
    "FitLog",
    "Fitter",
    "Group",
    "PrefixCache",
    "Settings",
    "alarm_table",
    "among_started_ranks",
    "announce",
    "changed_option",
    "load_trials",
    "on_rank_zero",
    "paradigm_tables",
    "plan",
    "score_table",
    "score_trials",
    "settings_from",
    "versions",
]
