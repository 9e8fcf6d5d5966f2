"""What is EEG, and what becomes of bad channels."""

import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch

from eegtorch import classifiers, data, forward, inference, models, spatial
from eegtorch.cli import main
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.files import as_raw, read_table, simulated, write_csv, write_edf, write_fif

TEN = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
EPOC = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]


def numbered(prefix, count):
    return [f"{prefix}{k + 1}" for k in range(count)]


@pytest.mark.parametrize(
    ("eeg", "others"),
    [
        ([f"EEG {n}-Ref" for n in TEN], "POL $A1,POL DC01,IBI,BURSTS,SUPPR,MK,1,2"),
        (["EEG C3-Ref", "EEG C4-Ref"], ",".join(numbered("POL X", 7))),
        (
            EPOC,
            "COUNTER,SYNC,TIME_STAMP_s," + ",".join(f"{q}_{n}" for q in ("CQ", "EQ") for n in EPOC),
        ),
        ([f"EEG {n}-REF" for n in (*TEN, "T1", "SP1")], "EEG EKG1-REF,EEG 26-REF,EEG 27-REF,IBI"),
        (["C3-M2", "C4-M1"], "Leg L,Leg R,Position,Light,Nasal"),
        (["EEG", "EEG(sec)"], "H.R.,THOR RES,POSITION,LIGHT,NEW AIR,OX stat,SOUND"),
        (["Fp1"], "Attention,Meditation"),
        (["C3", "C4"], "C3 impedance,C4 impedance,C3-theta"),
        (numbered("A", 32) + numbered("B", 32), "EXG1,GSR1,Plet"),
        ([*numbered("E", 32), "Cz"], "DIN1,Vertex Ref"),
        ([*numbered("LA", 10), *numbered("RH", 8), "Fz", "Cz"], "DC01,DC02,DC03,OSAT"),
        (numbered("", 16), "Photo"),
        (["left ear", "right ear", "forehead"], "ECG"),
        (["Fz", "Cz", *(f"{a}{b}" for a in "GHJK" for b in "xyw")], "ECG"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_eeg_is_told_by_what_the_channels_are_called(eeg, others, tmp_path):
    names = others.split(",")[:1] + eeg + others.split(",")[1:]
    written = simulated(names, 2)
    found = data.read_recording(write_edf(tmp_path / "a.edf", written))
    assert found.channels == list(map(data.standard_name, eeg))
    assert list(found.left_out) == list(map(data.standard_name, others.split(",")))
    assert_near(found.signal, written.signal[1 : 1 + len(eeg)], 1e-3)
    assert data.read_recording(tmp_path / "a.edf", channels=names[:1]).left_out.keys() >= {
        *found.channels
    }


def test_unknown_names_are_told_by_their_units_and_values(tmp_path):
    x, count = 20 * noise(5, 500).numpy(), np.arange(500)
    columns = [*x[:3], 1e5 * x[3], 1e6 + 7 * count, count // 100 % 2, x[4]]
    names = ["north", "south", "east", "line", "ticks", "eyes", "warmth (degC)"]
    found = data.read_recording(write_csv(tmp_path / "a.csv", names, columns), sfreq=100)
    assert found.channels == names[:3]
    assert [tuple(event) for event in found.events] == [(k, 1, str(k % 2)) for k in range(5)]


def test_o1_typed_with_a_zero_gives_its_pairs(tmp_path):
    written = simulated(
        ["F7", "T7", "P7", "01", "P3", "02", "P8"], 8, 256.0, events=[data.Event(0, 4, "sz")]
    )
    write_edf(tmp_path / "chb12_28.edf", written)
    trials = data.load_seizures(tmp_path)
    for pair, (a, b) in {"P7-O1": (2, 3), "P3-O1": (4, 3), "P8-O2": (6, 5)}.items():
        expected = (written.signal[a] - written.signal[b])[:1024]
        assert_near(trials.x[0, trials.channels.index(pair)], expected, 1e-3)
    assert data.read_recording(tmp_path / "chb12_28.edf", channels=["01"]).channels == ["01"]


def test_a_model_that_was_trained_on_a_dc_line_still_predicts(tmp_path, capsys):
    written = simulated([*TEN[:3], "POL DC01"])
    path, x = (
        write_edf(tmp_path / "a.edf", written),
        data.cued_epochs(written, ["a", "b"], 0, 2).read(),
    )
    pipeline = models.Pipeline([spatial.LogVariance(), classifiers.LDA()]).fit(
        x, torch.arange(4) % 2
    )
    about = {"channels": written.channels, "sfreq": 100, "classes": ["a", "b"]}
    model = models.Model(pipeline, **about, windowing=models.Windowing(2, ["a", "b"]))
    expected, recording = model(x).softmax(-1), data.read_recording(path)
    for given in (recording, pickle.loads(pickle.dumps(recording)), data.open_recording(path)):
        assert_near(inference.predict(model, given).probabilities, expected, 1e-2)
    with pytest.raises(InputError, match="no channel POL DC01"):  # the file's would not match these
        inference.predict(model, replace(recording, signal=2 * recording.signal))
    models.save(model, tmp_path / "model")
    assert (
        main(["predict", f"model={tmp_path}/model", f"input={path}", f"output={tmp_path}/o"]) == 0
    )
    assert "4 channels: Fp1, Fp2, F3, POL DC01" in capsys.readouterr().err
    rows = read_table(tmp_path / "o/a_predictions.tsv")
    assert_near([float(row["b"]) for row in rows], expected[:, 1], 1e-2)


def test_train_and_analyze_say_whom_and_what_they_read(tmp_path, capsys):
    for k in range(4):
        write_edf(tmp_path / f"in/p{k // 2}/{k}.edf", simulated([*TEN[:3], "IBI"], 40, seed=k))
    options = ["data=folder", f"data.root={tmp_path}/in", "data.events=[a,b]", "model=csp_lda"]
    assert main(["train", *options, f"output={tmp_path}/run"]) == 0
    said = "3 channels: Fp1, Fp2, F3\n  left out, not named like the electrodes: IBI\n"
    assert capsys.readouterr().err.startswith("2 subjects (recordings): p0 (2), p1 (2)\n" + said)
    assert main(["analyze", f"input={tmp_path}/in/p0", f"output={tmp_path}/out"]) == 0
    assert capsys.readouterr().err.count(said) == 1


def with_bad(path, recording, bad):
    raw = as_raw(recording)
    raw.info["bads"] = bad
    raw.save(path, verbose="error")
    return path


def test_a_bad_channel_is_dropped_with_a_warning_unless_it_is_to_be_kept(tmp_path):
    path = with_bad(tmp_path / "a_raw.fif", simulated(TEN), ["C3"])
    for read in (data.read_recording, lambda p: data.from_mne(mne.io.read_raw(p, verbose="error"))):
        with pytest.warns(UserWarning, match="marked bad: C3; dropped"):
            assert read(path).left_out == {"C3": "marked bad"}
    assert data.read_recording(path, bad_channels="keep").channels == TEN


@pytest.mark.parametrize("montage", ["colin27_1005", "GSN-HydroCel-32"])
def test_interpolation_equals_mnes(montage, tmp_path):
    standard = mne.channels.make_standard_montage(montage)
    names = forward.template_channels("10-20") if "colin" in montage else standard.ch_names
    raw = as_raw(simulated(names, 2)).set_montage(standard)
    raw.info["bads"] = [names[4], names[9]]
    raw.apply_function(lambda row: row * np.nan, raw.info["bads"][:1])
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    places = np.array([record["loc"][:3] for record in raw.info["chs"]])
    centre = np.linalg.lstsq(np.c_[2 * places, np.ones(len(places))], (places**2).sum(1))[0][:3]
    expected = raw.interpolate_bads(origin=centre, verbose="error").get_data()
    for options, rows in (
        ({"bad_channels": "interpolate"}, slice(None)),
        ({"channels": names[4:5]}, [4]),
    ):
        with pytest.warns(UserWarning, match=f"marked bad: {names[4]}.*; interpolated"):
            assert_near(
                data.read_recording(tmp_path / "a_raw.fif", **options).signal, expected[rows], 1e-4
            )


def test_interpolation_by_name_gives_back_real_eeg(recordings, tmp_path):
    real = data.read_recording(recordings / "eegmmidb/S001/S001R01.edf")
    path, row = with_bad(tmp_path / "a_raw.fif", real, ["C3"]), real.channels.index("C3")
    with pytest.warns(UserWarning, match="interpolated"):
        found = data.read_recording(path, bad_channels="interpolate")
    assert torch.corrcoef(torch.stack([found.signal[row], real.signal[row]]))[0, 1] > 0.95


def test_what_has_no_position_is_not_interpolated(tmp_path):
    path = with_bad(tmp_path / "a_raw.fif", simulated(numbered("ch", 6)), ["ch2"])
    with pytest.raises(InputError, match=r"ch2 cannot be interpolated.*bad_channels=drop"):
        data.read_recording(path, bad_channels="interpolate")
    with pytest.warns(UserWarning, match="used as recorded"):
        assert data.read_recording(path, channels=["ch2"]).channels == ["ch2"]


def test_a_channel_that_is_bad_in_a_later_file_is_dropped_from_all(tmp_path):
    first = simulated(TEN)
    write_fif(tmp_path / "1_raw.fif", first)
    with_bad(tmp_path / "2_raw.fif", simulated(TEN, seed=1), ["Fp1"])
    with pytest.warns(UserWarning, match="marked bad: Fp1"):
        trials = data.load_folder(tmp_path, ["a", "b"])
    assert (trials.channels, trials.left_out) == (TEN[1:], {"Fp1": "marked bad"})
    assert trials.x[0].equal(first.signal[1:, 150:450])


def test_a_channel_with_a_position_is_an_electrode_whatever_its_name(tmp_path):
    raw = as_raw(simulated([*TEN, "Nose", "Cart"]))
    raw.info["chs"][10]["loc"][:3] = 0, 0.11, -0.02
    assert data.from_mne(raw).channels == [*TEN, "Nose"]


def test_a_numbered_line_of_volts_is_left_out_of_every_recording(tmp_path):
    for k in range(2):
        recording = simulated(numbered("ch", 6), seed=k)
        recording.signal[4] *= 1e4**k
        write_fif(tmp_path / f"{k}_raw.fif", recording)
    trials = data.load_folder(tmp_path, ["a", "b"])
    assert (len(trials.channels), trials.left_out) == (
        5,
        {"ch5": "an amplitude unlike the others'"},
    )
