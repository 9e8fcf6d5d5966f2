import dataclasses
import json
import warnings

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from eegtorch import data, inference, models, spatial, training
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.training.engine._matching import aligned
from tests.compare import assert_near, noise
from tests.files import read_table


def train(folder, *options):
    assert main(["train", *options, f"output={folder}", "trainer.progress=false"]) == 0
    return json.loads((folder / "metrics.json").read_bytes())


def test_p300_on_real_files(recordings, tmp_path):
    metrics = train(
        tmp_path, "experiment=p300", f"data.root={recordings / 'muse_p300'}", "split.n_folds=2"
    )
    assert metrics["roc_auc"] > 0.74
    assert metrics["speller"][0]["accuracy"] < 0.4 < 0.85 < metrics["speller"][-1]["accuracy"]
    assert "six by six speller" in (tmp_path / "report.html").read_text("utf-8")
    file = data.find_recordings(recordings / "muse_p300")[0]
    assert (
        main(
            [
                "predict",
                f"model={tmp_path}/models/subject1",
                f"input={file}",
                f"output={tmp_path}/p",
            ]
        )
        == 0
    )
    assert len(read_table(tmp_path / f"p/{file.stem}_predictions.tsv")) == 197


@pytest.mark.parametrize(
    ("model", "least"), [("flicker", 0.85), ("flicker_cca", 0.85), ("flicker_peaks", 0.7)]
)
@pytest.mark.filterwarnings("ignore:.*implausible for EEG")  # its volts are not true ones
def test_ssvep_on_real_files(model, least, recordings, tmp_path):
    root = recordings / "ssvep_exo/subject03"
    metrics = train(
        tmp_path, "experiment=ssvep", f"model={model}", f"data.root={root}", "trainer.max_epochs=0"
    )
    assert metrics["accuracy"] > least
    assert 0 < metrics["itr"]["bits_per_minute"] <= 24  # two bits in 5 s
    found = inference.predict(
        models.load(tmp_path / "models/subject03"),
        data.open_recording(data.find_recordings(root)[0]),
    )
    assert len(found.labels) == 32


def test_tapping_has_its_table_and_streams(tmp_path):
    small = ["data.n_subjects=1", "data.n_runs=2", "report.windows=[[0,0.5],[1,4]]"]
    metrics = train(tmp_path, "experiment=ssmrp", *small)
    table = metrics["variants"]
    assert metrics["simulated"]
    assert table["0 to 0.5 s"]["pair"] < 0.75 < table["1 to 4 s"]["pair"]
    model, new = (
        models.load(tmp_path / "models/simulated-1"),
        data.simulate_tapping(n_trials=2, seed=9),
    )
    found = inference.Stream(model).push(new.signal)
    assert found.onset[:3] == [0, 0.25, 0.5]
    assert [found.labels[found.onset.index(e.onset + 2)] for e in new.events] == [
        e.label for e in new.events
    ]


def test_readiness_decodes_the_hand_before_it_moves(tmp_path):
    assert train(tmp_path, "experiment=readiness", "data.n_subjects=1")["roc_auc"] > 0.75


def test_the_cursor_gets_ten_values_a_second(recordings, tmp_path):
    options = [f"data.root={recordings / 'eegmmidb'}", "data.subjects=[1]", "data.runs=[3,7]"]
    assert train(tmp_path, "experiment=cursor", *options)["roc_auc"] > 0.65
    new = data.read_recording(next(recordings.rglob("S001R11.edf")))
    found = inference.Stream(models.load(tmp_path / "models/S001")).push(new.signal)
    assert np.allclose(np.diff(found.onset), 0.1)
    pushes = {
        label: np.mean(
            [
                found.control[round(10 * e.onset) + 5 :][:25].mean()
                for e in new.events
                if e.label == label
            ]
        )
        for label in ("T1", "T2")
    }
    assert pushes["T1"] < pushes["T2"] - 0.2


@pytest.fixture(scope="module")
def trials():
    return data.load_simulated(n_subjects=1, n_runs=2, effect=0.75)


@pytest.mark.parametrize("method", ["euclidean", "riemann"])
def test_alignment_whitens_and_never_uses_its_own_recording(method, trials):
    x = noise(4, 4, seed=1) @ noise(30, 4, 200)
    each = spatial.covariance(models.Alignment(method).matrix(x, 100) @ x)
    assert_near(
        1e10 * (each.mean(0) if method == "euclidean" else spatial.riemannian_mean(each)),
        np.eye(4),
        0.1,
    )
    rule, louder = models.Alignment(method, 8, 32), trials.x.clone()
    louder[0] *= 50
    assert (
        aligned(dataclasses.replace(trials, x=louder), rule)
        .x[1:20]
        .equal(aligned(trials, rule).x[1:20])
    )
    with pytest.raises(InputError, match="second recording"):
        aligned(trials[np.arange(20)], rule)


def test_an_aligned_model_ignores_a_new_gain_and_can_be_fine_tuned(tmp_path):
    small = ["data.n_runs=2", "data.effect=0.6", "data.n_trials=12"]
    assert (
        train(tmp_path / "a", *small, "split=subject", "model=tangent", "align=riemann")["roc_auc"]
        > 0.8
    )
    model, new = (
        models.load(tmp_path / "a/models/all"),
        data.simulate_motor_imagery(subject=5, effect=0.6),
    )
    louder = dataclasses.replace(new, signal=7 * new.signal)
    assert_near(
        inference.predict(model, louder).probabilities,
        inference.predict(model, new).probabilities,
        1e-3,
    )
    tuning = ["trainer.max_epochs=1", "trainer.validation_fraction=0", "data.n_subjects=1"]
    metrics = train(tmp_path / "b", *small, *tuning, f"init={tmp_path}/a/models/all")
    assert metrics["before_tuning"]["roc_auc"] > 0.8
    assert models.load(tmp_path / "b/models/simulated-1").alignment == model.alignment


def test_fine_tuning_learns_a_person_who_is_the_other_way_round(trials):
    first, second = (trials[trials.run == run] for run in ("run-1", "run-2"))
    model = (
        training.EEGClassifier("csp_lda", sfreq=128, channels=trials.channels)
        .fit(first.x, np.array(trials.classes)[first.y])
        .model_
    )
    reordered = dataclasses.replace(
        first, x=first.x.flip(1), channels=first.channels[::-1], classes=["right", "left"]
    )
    tuned = training.fine_tune(model, reordered, epochs=60, lr=0.1)  # one step an epoch
    assert (model(second.x).argmax(-1) == second.y).float().mean() > 0.8
    assert (tuned(second.x).argmax(-1) == 1 - second.y).float().mean() > 0.8


def test_the_estimator_takes_arrays_and_epochs(trials):
    labels, estimator = np.array(["left", "right"])[trials.y], training.EEGClassifier("csp_lda")
    epochs = mne.EpochsArray(
        trials.x.double().numpy(), mne.create_info(trials.channels, 128, "eeg"), verbose="error"
    )
    from_epochs = cross_val_score(
        estimator, epochs, labels, cv=2, scoring="roc_auc", error_score="raise"
    )
    from_arrays = cross_val_score(
        clone(estimator).set_params(sfreq=128), trials.x.numpy(), labels, cv=2, scoring="roc_auc"
    )
    assert from_epochs.min() > 0.9
    assert_near(from_arrays, from_epochs, 1e-6)
    own = models.Pipeline([spatial.LogVariance(), {"_target_": "eegtorch.classifiers.LDA"}])
    fitted = training.EEGClassifier(own, sfreq=128, overrides=["trainer.max_epochs=0"]).fit(
        trials.x, labels
    )
    assert set(fitted.predict(trials.x)) == {"left", "right"}
    with pytest.raises(InputError, match="pass sfreq"):
        estimator.fit(trials.x, labels)


def test_moabb_on_its_fake_set(tmp_path, monkeypatch):
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    with warnings.catch_warnings(action="ignore"):
        from moabb.datasets.fake import FakeDataset
        from moabb.evaluations import CrossSessionEvaluation
        from moabb.paradigms import LeftRightImagery
        from moabb.pipelines.features import AugmentedDataset

        options = {
            "event_list": ["left_hand", "right_hand"],
            "n_subjects": 1,
            "n_sessions": 2,
            "n_runs": 1,
            "seed": 0,
        }
        evaluation = CrossSessionEvaluation(
            paradigm=LeftRightImagery(),
            datasets=[FakeDataset(**options)],
            hdf5_path=tmp_path,
            return_epochs=True,
        )
        results = evaluation.process({"ours": training.EEGClassifier("tangent")})
        assert len(results) == 2
        assert results["score"].between(0.1, 0.9).all()  # it is noise

        trials = data.load_moabb("FakeDataset", options=options)
        peer, labels, about = LeftRightImagery(fmin=None, fmax=None, tmin=0, tmax=3).get_data(
            FakeDataset(**options), return_epochs=True
        )
        assert np.array(trials.classes)[trials.y].tolist() == labels.tolist()
        assert_near(trials.x, peer.get_data()[..., :-1], 1e-6)
        assert trials.session.tolist() == about["session"].tolist()
        augmented = AugmentedDataset(order=3, lag=2).transform(trials.x.numpy())
        assert_near(spatial.DelayEmbedding(3, lag=2)(trials.x)[..., :-2], augmented, 1e-9)
        metrics = train(
            tmp_path / "run",
            "data=moabb",
            "data.dataset=FakeDataset",
            "data.subjects=[1]",
            "model=tangent",
        )
    assert metrics["simulated"]
    assert metrics["n_folds"] == 4
