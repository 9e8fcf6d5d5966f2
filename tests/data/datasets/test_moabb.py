import warnings

import mne
import numpy as np
import pytest

from eegtorch import data
from eegtorch.errors import InputError
from tests.compare import assert_near, noise


def test_trials_equal_moabbs_when_classes_are_named_like_other_trigger_codes(tmp_path, monkeypatch):
    """As in Wang2016, whose classes are frequencies. The signal is simulated."""
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    with warnings.catch_warnings(action="ignore"):
        from moabb import datasets
        from moabb.datasets.base import BaseDataset
        from moabb.paradigms import SSVEP

    class Flicker(BaseDataset):
        def __init__(self):
            codes = {str(8 + k): 1 + k for k in range(12)}
            super().__init__([1], 1, codes, "Flicker", [0.505, 2.505], "ssvep")

        def _get_single_subject_data(self, subject):
            codes = np.zeros(4000)
            codes[100:3700:300] = np.arange(1, 13)
            info = mne.create_info(["O1", "O2", "stim"], 100, ["eeg", "eeg", "stim"])
            raw = mne.io.RawArray([*2e-5 * noise(2, 4000).numpy(), codes], info)
            return {"0": {"0": raw.set_annotations(mne.Annotations(8, 1, "BAD_blink"))}}

        def data_path(self, *arguments, **options):
            return []

    monkeypatch.setattr(datasets, "Flicker", Flicker, raising=False)
    with warnings.catch_warnings(action="ignore"):
        raw = Flicker().get_data()[1]["0"]["0"]
        _, labels, _ = SSVEP(n_classes=None).get_data(Flicker())
        names = [name for name in Flicker().event_id if name != "10"]  # its one trial is bad
        trials = data.load_moabb("Flicker", events=names)
    assert [trials.classes[k] for k in trials.y] == list(labels) == names
    starts = [
        round(100 * note["onset"]) for note in raw.annotations if note["description"] in names
    ]
    assert_near(trials.x, [raw.get_data("eeg")[:, a : a + 200] for a in starts], 1e-6)
    with pytest.raises(InputError, match="left for 10, 1 trials that touch a span marked BAD"):
        data.load_moabb("Flicker")
