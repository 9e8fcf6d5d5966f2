"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.data._bad_channels import interpolated, without
from eegtorch.data._channel_map import ChannelMap, placed_channels
from eegtorch.data._channels import describe_channels, listed
from eegtorch.data._frames import RandomCrops, read_windows
from eegtorch.data._labels import (
    Labels,
    SeizureWords,
    check_labels,
    renamed,
    warn_of_background,
    with_spans,
)
from eegtorch.data._lazy import GAP, SKIP, long_gaps, with_channels
from eegtorch.data._montage import Derivation
from eegtorch.data._protocols import in_order_of_time
from eegtorch.data._recording import columns_of, match_label
from eegtorch.data._spilled import TrialStore
from eegtorch.data._splits import validation_split
from eegtorch.data._trials import Index, is_constant_within, labels_people, numbered
from eegtorch.data._windows import filling_a_window, window_grid
from eegtorch.data.datasets._seizure_labels import ictal_labels
from eegtorch.data.datasets._subjects import describe_subjects, find_subjects
from eegtorch.data.io._accepting import as_lazy, as_trials
from eegtorch.data.io._beside import events_beside
from eegtorch.data.io._edf import Layout as EdfLayout
from eegtorch.data.io._epochs import good_eeg, is_epochs, trials_from_epochs
from eegtorch.data.io._finding import survey
from eegtorch.data.io._many_files import (
    ChannelNotices,
    FailuresError,
    as_opened,
    failing_alone,
    printable,
    raise_failures,
    result_names,
    write_each,
)
from eegtorch.data.io._options import ReadOptions
from eegtorch.data.io._paths import events_tables
from eegtorch.data.io._reading import open_alone
from eegtorch.data.io._seizures import find_seizures, read_events_table
from eegtorch.data.io._verdicts import Reviewed, read_verdicts

__all__ = [
    "GAP",
    "SKIP",
    "ChannelMap",
    "ChannelNotices",
    "Derivation",
    "EdfLayout",
    "FailuresError",
    "Index",
    "Labels",
    "RandomCrops",
    "ReadOptions",
    "Reviewed",
    "SeizureWords",
    "TrialStore",
    "as_lazy",
    "as_opened",
    "as_trials",
    "check_labels",
    "columns_of",
    "describe_channels",
    "describe_subjects",
    "events_beside",
    "events_tables",
    "failing_alone",
    "filling_a_window",
    "find_seizures",
    "find_subjects",
    "good_eeg",
    "ictal_labels",
    "in_order_of_time",
    "interpolated",
    "is_constant_within",
    "is_epochs",
    "labels_people",
    "listed",
    "long_gaps",
    "match_label",
    "numbered",
    "open_alone",
    "placed_channels",
    "printable",
    "raise_failures",
    "read_events_table",
    "read_verdicts",
    "read_windows",
    "renamed",
    "result_names",
    "survey",
    "trials_from_epochs",
    "validation_split",
    "warn_of_background",
    "window_grid",
    "with_channels",
    "with_spans",
    "without",
    "write_each",
]
