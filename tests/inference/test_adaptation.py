"""Alignment and re-centring: by a whole recording, running, and in a stream."""

import dataclasses

import numpy as np
import pytest
import torch
from pyriemann.geometry.geodesic import geodesic_riemann
from scipy import linalg

from eegtorch import classifiers, data, inference, models, spatial
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.models.internal import Recentring, RunningAlignment, Shares
from tests.compare import assert_near, noise
from tests.files import read_table, write_fif


@pytest.fixture(scope="module")
def recording():
    return data.simulate_motor_imagery(n_trials=12, effect=0.6, subject=3)


@pytest.fixture(scope="module")
def pipeline():
    trials = data.load_simulated(n_subjects=1, n_runs=1, effect=0.6)
    x = models.Alignment("euclidean").matrix(trials.x, 128) @ trials.x
    return models.Pipeline([spatial.LogVariance(), classifiers.LogisticRegression()]).fit(
        x, trials.y
    )


@pytest.fixture
def make(pipeline, recording):
    def model(method="euclidean", mode="recording", centre=(0.3, -0.3)):
        return models.Model(
            pipeline,
            channels=recording.channels,
            sfreq=128,
            classes=["left", "right"],
            windowing=models.Windowing(3.0, ["left", "right"], 0.5),
            alignment=method and models.Alignment(method),
            adaptation=models.Adaptation(mode, centre),
        )

    return model


@pytest.mark.parametrize("method", ["euclidean", "riemann"])
def test_running_alignment_whitens_by_the_mean_so_far(method):
    x = noise(3, 3, seed=1) @ noise(6, 3, 200)
    each = spatial.covariance(x, shrinkage=1e-3).numpy()
    means = list(each.cumsum(0) / np.arange(1, 7)[:, None, None])
    for k in range(1, 6) if method == "riemann" else ():
        means[k] = geodesic_riemann(means[k - 1], each[k], 1 / (k + 1))
    expected = [1e-5 * linalg.solve(linalg.sqrtm(m), own) for m, own in zip(means, x, strict=True)]
    running, shares = RunningAlignment(models.Alignment(method), 100), Shares(2.0, 200)
    found = [running(x[part], shares(2.0 * np.arange(6)[part])) for part in np.s_[:2, 2:]]
    assert_near(torch.cat(found), np.array(expected), 1e-9)


def test_overlapping_windows_count_by_their_new_part_and_old_ones_are_forgotten():
    assert Shares(4.0, 200)([0, 1, 2, 10]) == pytest.approx([1, 0.2, 1 / 6, 0.4])
    assert Shares(1.0, 3)(range(5)) == pytest.approx([1, 1 / 2, 1 / 3, 1 / 3, 1 / 3])


def test_running_recentring_removes_a_planted_offset_and_follows_its_change():
    logits, offset = noise(600, 2), torch.tensor([[4.0, -4.0]] * 300 + [[-2.0, 2.0]] * 300)
    found = Recentring(models.Adaptation("running", [0, 0], 30), 1.0)(logits + offset, range(600))
    for settled in (slice(150, 300), slice(450, 600)):
        assert (found - logits)[settled].abs().max() < 0.5


def test_recentring_gives_the_recording_its_training_mean_and_keeps_the_order(make, recording):
    plain, shifted = (
        inference.predict(make(centre=centre), recording).probabilities.log().diff()[:, 0]
        for centre in (None, (0.3, -0.3))
    )
    assert_near(shifted, plain - plain.mean() - 0.6, 1e-6)


@pytest.mark.parametrize("method", ["euclidean", "riemann", None])
def test_a_stream_gives_the_running_answers_whatever_its_chunks(method, make, recording):
    signal = recording.signal[:, : 30 * 128].clone()
    signal[2, 1500] = torch.nan
    model, spoilt = make(method), dataclasses.replace(recording, signal=signal, events=[])
    with pytest.warns(UserWarning, match="touch a gap"):
        offline = inference.predict(model, spoilt, step=1.0, batch_size=5, adaptation="running")
    stream = inference.Stream(model, step=1.0)
    live = torch.cat([stream.push(chunk).probabilities for chunk in signal.split(173, 1)])
    assert live.isnan().any(1).sum() == 3
    torch.testing.assert_close(live, offline.probabilities, equal_nan=True, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("mode", "is_causal"), [("running", True), ("recording", False)])
def test_only_the_running_mode_ignores_the_future(mode, is_causal, make, recording):
    later = recording.signal.clone()
    later[8, 40 * 128 :] *= 3
    before, after = (
        inference.predict(make(mode=mode), one).probabilities[:6]
        for one in (recording, dataclasses.replace(recording, signal=later))
    )
    assert before.equal(after) == is_causal


def test_trials_of_two_recordings_adapt_apart(make):
    trials = data.load_simulated(n_subjects=2, n_runs=1, n_trials=8)
    mixed = trials[np.random.default_rng(0).permutation(16)]
    for mode in ("recording", "running"):
        alone = inference.predict(make(mode=mode), trials[np.arange(8)]).probabilities
        own = mixed.subject == "simulated-1"
        together = inference.predict(make(mode=mode), mixed).probabilities[own]
        assert_near(together[mixed.onset[own].argsort()], alone, 1e-5)


def test_the_command_keeps_the_adaptation_and_says_which(make, recording, tmp_path, capsys):
    models.save(make(), tmp_path / "model")
    file = write_fif(tmp_path / "day_raw.fif", recording)
    command = ["predict", f"model={tmp_path}/model", f"input={file}", f"output={tmp_path}/out"]
    assert main([*command, "adaptation=running"]) == 0
    assert "Euclidean alignment and re-centred scores, running" in capsys.readouterr().out
    (table,) = tmp_path.glob("out/*.tsv")
    expected = inference.predict(make(mode="running"), recording).probabilities[:, 1]
    assert_near([float(row["right"]) for row in read_table(table)], expected, 1e-4)
    assert main(command) == 2  # the table is of the other mode


def test_what_cannot_adapt_is_refused(make, recording):
    short = dataclasses.replace(recording, events=recording.events[:4])
    with pytest.raises(InputError, match=r"re-centres each recording.* needs 5"):
        inference.predict(make(None), short)
    with pytest.raises(InputError, match="neither aligns nor re-centres"):
        inference.predict(make(None, centre=None), recording, adaptation="running")
    with pytest.raises(InputError, match="3 values for 2 classes"):
        make(centre=[0, 0, 0])
