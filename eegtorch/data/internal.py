"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.data._lazy import as_lazy
from eegtorch.data._montage import Derivation
from eegtorch.data._splits import validation_split
from eegtorch.data._trials import Index
from eegtorch.data._windows import window_grid
from eegtorch.data.datasets._folder import find_subjects
from eegtorch.data.datasets._seizure_labels import ictal_labels
from eegtorch.data.io._many_files import failure_message, raise_failures, result_names
from eegtorch.data.io._options import ReadOptions
from eegtorch.data.io._paths import events_tables
from eegtorch.data.io._seizures import find_seizures, read_events_table

__all__ = [
    "Derivation",
    "Index",
    "ReadOptions",
    "as_lazy",
    "events_tables",
    "failure_message",
    "find_seizures",
    "find_subjects",
    "ictal_labels",
    "raise_failures",
    "read_events_table",
    "result_names",
    "validation_split",
    "window_grid",
]
