"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.training._compat import score_titles
from eegtorch.training.engine._batched import BatchedFolds, is_closed_form
from eegtorch.training.engine._cache import PrefixCache
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._ranks import among_started_ranks, on_rank_zero
from eegtorch.training.engine._workspace import temporary_workspace
from eegtorch.training.report._collapse import collapse_verdict
from eegtorch.training.report._tables import certainty, paradigm_tables, score_table
from eegtorch.training.run._cross_validation import run
from eegtorch.training.run._grids import run_grid
from eegtorch.training.run._jobs import changed, launch_runs, prepare
from eegtorch.training.run._loading import load_trials, task_for
from eegtorch.training.run._loggers import FitLog
from eegtorch.training.run._paired import holm_adjusted, paired_test
from eegtorch.training.run._plan import Group, announce, plan
from eegtorch.training.run._protocol import adaptation_in_words
from eegtorch.training.run._resuming import Digest, continued
from eegtorch.training.run._scores import versions
from eegtorch.training.run._settings import Settings, settings_from
from eegtorch.training.run._uncertainty import intervals
from eegtorch.training.tasks._alarms import adapted_table, alarm_table
from eegtorch.training.tasks._task import HeldOut

__all__ = [
    "BatchedFolds",
    "Digest",
    "FitLog",
    "Fitter",
    "Group",
    "HeldOut",
    "PrefixCache",
    "Settings",
    "adaptation_in_words",
    "adapted_table",
    "alarm_table",
    "among_started_ranks",
    "announce",
    "certainty",
    "changed",
    "collapse_verdict",
    "continued",
    "holm_adjusted",
    "intervals",
    "is_closed_form",
    "launch_runs",
    "load_trials",
    "on_rank_zero",
    "paired_test",
    "paradigm_tables",
    "plan",
    "prepare",
    "run",
    "run_grid",
    "score_table",
    "score_titles",
    "settings_from",
    "task_for",
    "temporary_workspace",
    "versions",
]
