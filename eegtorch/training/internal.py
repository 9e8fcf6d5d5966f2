"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.training.engine._cache import PrefixCache
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._ranks import among_started_ranks, on_rank_zero
from eegtorch.training.engine._workspace import temporary_workspace
from eegtorch.training.report._collapse import collapse_verdict
from eegtorch.training.report._tables import certainty, paradigm_tables, score_table
from eegtorch.training.run._grids import run_grid
from eegtorch.training.run._loading import load_trials
from eegtorch.training.run._loggers import FitLog
from eegtorch.training.run._plan import Group, announce, plan
from eegtorch.training.run._protocol import adaptation_in_words
from eegtorch.training.run._resuming import Digest, continued
from eegtorch.training.run._scores import versions
from eegtorch.training.run._settings import Settings, settings_from
from eegtorch.training.tasks._alarms import alarm_table

__all__ = [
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
    "certainty",
    "collapse_verdict",
    "continued",
    "load_trials",
    "on_rank_zero",
    "paradigm_tables",
    "plan",
    "run_grid",
    "score_table",
    "settings_from",
    "temporary_workspace",
    "versions",
]
