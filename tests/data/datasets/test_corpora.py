import datetime
import shutil

import edfio
import numpy as np
import pytest
import torch

from eegtorch import data, spatial
from eegtorch.data._montage import Derivation
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.files import write_edf
from tests.seizures import ELECTRODES, simulated, write_szcore


def long_edf(path, seconds, start=datetime.time(0)):
    """Hours in a few kilobytes."""
    edfio.Edf([edfio.EdfSignal(noise(seconds).numpy(), 1, label="Cz")], starttime=start).write(path)
    return path


@pytest.mark.parametrize("sfreq", [128, 256, 100, 173.61])
def test_any_part_of_a_lazy_recording_equals_that_of_the_whole(corpus, sfreq):
    path, names = corpus / "sub-1/eeg/sub-1_run-1_eeg.edf", ["O2", "T7"]
    whole, lazy = (
        read(path).pick(names).resample(sfreq)
        for read in (data.read_recording, data.open_recording)
    )
    n = lazy.n_samples
    assert n == whole.n_samples
    for start, stop in [(0, 9), (n - 9, n), *torch.randint(n, (5, 2)).sort().values.tolist()]:
        assert_near(lazy.read(start, stop), whole.signal[:, start:stop], 1e-4)
    order = [7, 0, 1, 30]
    assert_near(*(data.sliding_windows(r, 2, 0.7).read(order) for r in (lazy, whole)), 1e-4)


def test_eeg_at_a_lower_rate_than_another_channel_reads_alike_in_parts(tmp_path):
    signals = [
        edfio.EdfSignal(noise(20 * n).numpy(), n, label=name)
        for name, n in (("Cz", 50), ("ECG", 100))
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert (
        data.open_recording(tmp_path / "a.edf")
        .read(333, 777)
        .equal(data.read_recording(tmp_path / "a.edf").signal[:, 333:777])
    )


def test_a_montage_comes_from_any_reference_or_from_other_pairs():
    x, pairs = 1e-5 * noise(2, 4, 50), ["Fp1-F7", "F7-T7", "Fp1-T7", "Fz-Cz"]
    expected = torch.cat(
        [spatial.bipolar(x, pairs[:3], ["Fp1", "F7", "T7", "CS2"]), 0 * x[:, :1]], 1
    )
    for names, given in (
        (["EEG FP1-REF", "F7", "T3"], x[:, :3]),
        (["Fp1-CS2", "F7-CS2", "T7-CS2"], x[:, :3] - x[:, 3:]),
        (["F7-Fp1", "F7-T7#2"], x[:, 1:2] - x[:, [0, 2]]),
    ):
        assert_near(Derivation(pairs, names)(given), expected, 1e-12)
    x[0, 0] = 1e-3
    assert Derivation(pairs, ["Fp1", "F7", "T7"])(x[:, :3]).any(-1).tolist() == [
        [0, 1, 0, 0],
        [1, 1, 1, 0],
    ]


def test_windows_are_labelled_by_their_larger_part_and_read_alike_from_disk(corpus):
    held, stored = (data.load_seizures(corpus, sfreq=128, memory=memory) for memory in (1, 0))
    assert (torch.is_tensor(held.x), torch.is_tensor(stored.x), stored.x.shape) == (
        True,
        False,
        (344, 18, 512),
    )
    first = held[held.run == "sub-1/eeg/sub-1_run-0_eeg.edf"]
    assert first.onset[first.y == 1].tolist() == [*range(100, 140, 4), *range(400, 460, 4)]
    index = np.array([300, 2, 151, 3])
    assert stored[index].read().equal(held.x[index])
    raw = simulated(600, [(100, 140), (401, 460)], 10).signal
    assert_near(first.x[25, 1], (raw[1] - raw[2])[12_800:13_312], 1e-3)
    folds = data.split_by_seizure(own := held[held.subject == "sub-1"])
    assert [len(set(own.run[fold.test])) for fold in folds] == [2, 1]


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\n2.5\t3\tseizure\n8\t1\tnon-seizure\n",
        '"Onset";"Duration";"eventType"\r\n2,5;3;sz_gen\r\n;;\r\n',
        "# made by hand\rduration, onset, eventType\r1, 3, SZ\r3, 2.5, sz",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_events_tables_as_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "a_events.tsv").write_bytes(text.encode(encoding))
    assert data.read_seizures(long_edf(tmp_path / "a_eeg.edf", 10)) == [(2.5, 5.5)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2\tn/a\tsz", "without an onset and a duration"),
        ("20\t5\tsz", "lasts 10 s"),
        ("2\t5", "no eventType"),
        ("2\t0\tseizure onset", "without its other end: 'seizure onset' at 2 s"),
        ("#REF!\t5\tsz", "without an onset"),
    ],
)
def test_a_doubtful_seizure_is_an_error(tmp_path, row, message):
    (tmp_path / "a_events.tsv").write_text(f"onset\tduration\teventType\n{row}")
    with pytest.raises(InputError, match=message):
        data.read_seizures(long_edf(tmp_path / "a.edf", 10))


def test_the_published_annotation_files(recordings, tmp_path):
    def seizures(annotations, name, *more):
        folder = tmp_path / annotations
        folder.mkdir(exist_ok=True)
        shutil.copy(recordings / "annotations" / annotations, folder)
        return data.read_seizures(long_edf(folder / name, *more))

    assert seizures("chb05-summary.txt", "chb05_06.edf", 3600) == [(417, 532)]
    assert seizures("chb08-summary.txt", "chb08_02.edf", 3600) == [(2670, 2841)]
    assert seizures("chb08-summary.txt", "chb08_03.edf", 3600) == []
    assert seizures(
        "sub-chb01_task-rest_run-3_events.tsv", "sub-chb01_task-rest_run-3_eeg.edf", 3600
    ) == [(2996, 3036)]
    assert len(seizures("szcore_events.tsv", "szcore.edf", 3600)) == 3
    assert seizures("Seizures-list-PN00.txt", "PN00-1.edf", 2625) == [(1143, 1213)]
    with pytest.warns(UserWarning, match="cut at the end"):
        assert seizures("Seizures-list-PN00.txt", "PN00-1.edf", 1200) == [(1143, 1200)]


def test_the_slips_of_sienas_lists(tmp_path):
    (tmp_path / "Seizures-list-PN06.txt").write_text(
        "File name: PNO6-1.edf\nRegistration start time:2 0.50.00\nRegistration end time: "
        "00.50.00\nSeizure n 1\nStart time: 23:59:50\nEnd time: 00.00.20 opure 00.00.25\nSeizure "
        "n 2\nSeizure start time: 00.10.00 (CLINICAL ONSET); 00.10.06 (ELECTRIC ONSET)\nSeizure "
        "end time: 00.11.00"
    )
    path = long_edf(tmp_path / "PN06-1.edf", 14_400, datetime.time(23, 50))
    assert data.read_seizures(path) == [(590, 620), (1206, 1260)]


def test_chb_mit_by_its_summaries_with_one_person_under_two_names(tmp_path):
    montage = spatial.Bipolar(["Fp1-F7", "F7-T7"], ELECTRODES)
    for seed, case in enumerate(["chb01", "chb21", "chb24"]):
        for k in (1, 2):
            signal = montage(simulated(16, seed=2 * seed + k).signal)
            write_edf(
                tmp_path / case / f"{case}_0{k}.edf",
                data.Recording(signal, 128, ["FP1-F7", "F7-T7"]),
            )
        summary = f"File Name: {case}_01.edf\nNumber of Seizures in File: 1\n"
        summary += "Seizure Start Time:  4 seconds\nSeizure End Time: 8 seconds"
        (tmp_path / case / f"{case}-summary.txt").write_text(summary)
    trials = data.load_seizures(tmp_path)
    assert (trials.subjects, trials.y.tolist()) == (
        ["chb01", "chb24"],
        [0, 1, 0, 0, 0, 0, 0, 0] * 3,
    )
    (tmp_path / "chb24/chb24-summary.txt").unlink()
    with pytest.warns(UserWarning, match="2 recordings, such as chb24_01.edf"):
        assert data.load_seizures(tmp_path).subjects == ["chb01"]
    assert len(data.load_seizures(tmp_path, unlabelled="background")) == 24
    shutil.copy(tmp_path / "chb01/chb01_02.edf", tmp_path / "chb24/chb24_02.edf")
    with pytest.raises(InputError, match="holds the same signal"):
        data.load_seizures(tmp_path, unlabelled="background")


def test_a_preictal_period_runs_across_files_and_is_held_out_whole(tmp_path):
    for run, seizures in enumerate([[], [(20, 30)], []]):
        write_szcore(tmp_path, 1, run, 60, seizures, starttime=datetime.time(9, run))
    trials = data.load_seizures(tmp_path, window=10, preictal=30, horizon=10, clearance=60)
    assert trials.classes == ["interictal", "preictal"]
    assert list(zip(trials.onset, trials.y.tolist(), strict=True)) == [
        *((t, 0) for t in (0, 10)),
        *((t, 1) for t in (40, 50, 60)),
        *((t, 0) for t in (30, 40, 50)),
    ]
    assert len(set(trials.run[trials.y == 1])) == 1


def test_siena_and_bonn(recordings):
    siena = data.load_seizures(recordings / "siena", subjects=[1, 7])
    assert (siena.y.bincount().tolist(), int(siena.x[0].any(-1).sum())) == ([30, 27], 14)
    bonn = data.load_bonn(
        recordings / "bonn", sets={"Z": "healthy", "O": "healthy", "S": "seizure"}
    )
    assert bonn.y.bincount().tolist() == [200, 100]
    assert_near(bonn.x[0, 0], 1e-6 * np.loadtxt(recordings / "bonn/Z/Z001.txt"), 1e-6)
