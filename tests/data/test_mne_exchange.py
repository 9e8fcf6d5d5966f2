"""MNE's objects and NumPy's arrays go in wherever ours do, and ours come back."""

import dataclasses

import mne
import numpy as np
import pytest
import torch

from eegtorch import cleaning, data, forward, inference, inverse, models, spatial, training
from eegtorch.errors import InputError
from tests.compare import assert_near

UNTUNED = ["trainer.max_epochs=0"]
# A model that sees offsets, slopes and the reference, so that a wrong window or baseline shows.
WAVEFORM = [
    {"_target_": "eegtorch.models.TimeAverage", "window": 0.5},
    {"_target_": "torch.nn.Flatten"},
    {"_target_": "eegtorch.classifiers.LDA"},
]


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def raw():
    """Simulated, with offsets, its own names for the cues, and a first sample that is not 0."""
    recording = data.simulate_motor_imagery(n_trials=24, effect=0.6)
    offsets = np.random.default_rng(0).normal(0, 3e-5, (len(recording.channels), 1))
    info = mne.create_info(recording.channels, recording.sfreq, "eeg").set_montage("colin27_1005")
    raw = mne.io.RawArray(recording.signal.numpy() + offsets, info, first_samp=321)
    onsets, durations, labels = zip(*recording.events, strict=True)
    cues = [{"left": "T1", "right": "T2"}[label] for label in labels]
    return raw.set_annotations(mne.Annotations(onsets, durations, cues))


def cut(raw, **options):
    events, _ = mne.events_from_annotations(raw, {"T1": 7, "T2": 3})
    return mne.Epochs(raw, events, {"left": 7, "right": 3}, -1, 2, **options)


@pytest.mark.parametrize("options", [{}, {"baseline": None}, {"detrend": 1, "baseline": (-0.5, 0)}])
@pytest.mark.parametrize("average", [False, True])
def test_an_estimator_fitted_on_epochs_answers_alike_on_their_raw(raw, options, average, tmp_path):
    epochs = cut(raw.set_eeg_reference(projection=True) if average else raw, **options)
    estimator = training.EEGClassifier(WAVEFORM, overrides=UNTUNED).fit(epochs)
    models.save(estimator.model_, tmp_path / "model")
    model, expected = models.load(tmp_path / "model"), estimator.predict_proba(epochs)
    assert estimator.classes_.tolist() == [3, 7]
    for source in (raw, data.from_mne(raw), epochs):
        found = inference.predict(model, source)
        assert found.classes == ["right", "left"]
        assert_near(found.probabilities, expected, 1e-3)
    assert expected.std() > 0.02


def test_cues_of_a_trigger_channel_are_found_by_their_codes(raw):
    events = cut(raw).events
    line = mne.io.RawArray(
        np.zeros((1, raw.n_times)),
        mne.create_info(["STI"], raw.info["sfreq"], "stim"),
        first_samp=321,
    )
    raw = raw.add_channels([line], force_update_info=True).set_annotations(None)
    raw.add_events(events, "STI")
    epochs = mne.Epochs(raw, mne.find_events(raw), {"left": 7, "right": 3}, -1, 2)
    estimator = training.EEGClassifier("csp_lda").fit(epochs)
    found = inference.predict(estimator.model_, raw)
    assert_near(found.probabilities, estimator.predict_proba(epochs), 1e-3)
    assert (
        inference.Stream(estimator.model_, allow_lookahead=True).push(raw.get_data("eeg")).onset[1]
        > 3
    )


def test_epochs_become_trials_and_go_wherever_those_do(raw):
    raw.info["bads"] = ["Fp1"]
    epochs = cut(raw)
    with pytest.warns(UserWarning, match="Fp1"):
        trials = data.from_mne(epochs)
    assert trials.channels == raw.ch_names[1:]
    assert_near(trials.x, epochs.get_data()[:, 1:], 1e-6)
    assert [trials.classes[k] for k in trials.y] == [
        {7: "left", 3: "right"}[c] for c in epochs.events[:, 2]
    ]
    folds = data.split_stratified(epochs, n_folds=3)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(24))
    assert len(training.EEGDataModule(epochs).validation) in (4, 5)
    model = training.EEGClassifier("csp_lda").fit(epochs).model_
    assert training.fine_tune(model, epochs, epochs=1).classes == ["right", "left"]
    with pytest.raises(InputError, match="cut them to hold that"):
        inference.predict(model, epochs.copy().load_data().crop(0, 2))


def test_epochs_of_an_array_do_not_count_as_overlapping():
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    events = np.stack([np.arange(20), np.zeros(20, int), np.arange(20) % 2], 1)
    epochs = mne.EpochsArray(1e-5 * np.random.default_rng(0).normal(size=(20, 2, 50)), info, events)
    assert {len(fold.train) for fold in data.split_stratified(epochs)} == {16}


def test_a_raw_goes_wherever_a_recording_does(raw):
    assert_near(
        data.cued_epochs(raw, ["T1", "T2"], -1, 2).read(),
        cut(raw, baseline=None).get_data()[..., :-1],
        1e-6,
    )
    assert_near(
        data.sliding_windows(raw, 2).read(), mne.make_fixed_length_epochs(raw, 2).get_data(), 1e-6
    )
    assert cleaning.clean(raw).recording.signal.equal(
        cleaning.clean(data.from_mne(raw)).recording.signal
    )
    with pytest.raises(InputError, match="For an array, make Recording"):
        data.sliding_windows(raw.get_data(), 2)


def test_a_recording_comes_back_with_its_events_and_its_own_positions(raw):
    raw.info["chs"][2]["loc"][:3] += 0.004
    back = data.to_mne(data.from_mne(raw))
    assert_near(back.get_data(), raw.get_data(), 1e-6)
    assert (
        mne.events_from_annotations(back)[0] + [321, 0, 0]
    ).tolist() == mne.events_from_annotations(raw)[0].tolist()
    assert_near(forward.electrodes_from_mne(back.info), forward.electrodes_from_mne(raw.info), 1e-6)


def test_trials_come_back_as_epochs_with_standard_positions():
    trials = data.load_simulated(n_subjects=2, n_runs=2, n_trials=4)
    epochs = data.to_mne(trials)
    assert_near(epochs["right"].get_data(), trials.x[trials.y == 1], 1e-7)
    assert epochs.tmin == 0.5
    positions = epochs.get_montage().get_positions()["ch_pos"]
    assert positions["C3"][0] < -0.05 < 0.05 < positions["C4"][0]
    again = data.from_mne(epochs)
    assert (again.subjects, again.classes) == (trials.subjects, trials.classes)
    assert again.run.tolist() == trials.run.tolist()
    assert again.y.equal(trials.y)


def test_covariances_convert_both_ways(raw):
    theirs = mne.compute_raw_covariance(raw, tstep=raw.times[-1] / 2)
    names = raw.ch_names[::-1]
    matrix = spatial.from_mne_covariance(theirs, names)
    assert_near(matrix, np.cov(raw.get_data(names)), 1e-2)
    ours = spatial.to_mne_covariance(matrix, names, raw.n_times)
    whitened = mne.cov.compute_whitener(ours, raw.info)[0] @ raw.get_data()
    assert_near(np.cov(whitened), np.eye(len(names)), 2e-2)
    assert spatial.from_mne_covariance(theirs.as_diag()).equal(matrix.diag().flip(0).diag())


def test_source_estimates_convert_both_ways(raw):
    positions = 0.03 * torch.randn(5, 3, dtype=torch.float64)
    gain = torch.randn(len(raw.ch_names), 5, 3, dtype=torch.float64)
    model, sources = forward.to_mne_forward(gain, raw.info, positions), 1e-8 * torch.randn(5, 3, 9)
    sources[3, :, 4] = 1e-7
    estimate = inverse.to_mne_estimate(sources, 100, tmin=-0.02, space=model)
    assert isinstance(estimate, mne.VolVectorSourceEstimate)
    assert estimate.magnitude().get_peak() == (3, pytest.approx(0.02))
    assert inverse.from_mne_estimate(estimate).equal(sources.double())
    assert type(inverse.to_mne_estimate(sources[:, 0], 100)) is mne.VolSourceEstimate
    with pytest.raises(InputError, match="space has 5 sources, not 4"):
        inverse.to_mne_estimate(sources[:4], 100, space=model)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x,
        lambda x: x.astype(">f8"),
        lambda x: np.asfortranarray(x),
        lambda x: x[:, ::-1].copy()[:, ::-1],
        lambda x: np.broadcast_to(x, x.shape),
    ],
)
def test_arrays_of_any_layout_are_taken(form):
    trials = data.load_simulated(n_subjects=1, n_runs=1, n_trials=8)
    listed = dataclasses.replace(
        trials, x=form(trials.x.numpy()), y=trials.y.tolist(), run=list(trials.run)
    )
    assert listed[np.arange(3)].x.equal(trials.x[:3])
    model = (
        training.EEGClassifier("csp_lda", sfreq=128, channels=trials.channels)
        .fit(listed.x, listed.y)
        .model_
    )
    recording = data.simulate_motor_imagery(n_trials=2)
    array, expected = (
        form(recording.signal.numpy()),
        inference.predict(model, recording).probabilities,
    )
    for found in (
        inference.predict(model, array),
        inference.predict(model, data.Recording(array, 128, recording.channels)),
        inference.Stream(model, allow_lookahead=True).push(array),
    ):
        assert_near(found.probabilities, expected, 1e-5)


@pytest.mark.parametrize(("fitted_on", "given"), [(1, 1e6), (1e6, 1), (1, 1e3)])
def test_another_unit_than_the_fitted_one_gets_a_warning(fitted_on, given, tmp_path):
    trials = data.load_simulated(n_subjects=1, n_runs=1, n_trials=8)
    estimator = training.EEGClassifier("csp_lda", sfreq=128).fit(fitted_on * trials.x, trials.y)
    models.save(estimator.model_, tmp_path)
    model, signal = models.load(tmp_path), data.simulate_motor_imagery(n_trials=2).signal
    inference.predict(model, 10 * fitted_on * signal)
    stream = inference.Stream(model, allow_lookahead=True)
    for use in (
        lambda: [stream.push(part) for part in (given * signal).split(50, 1)],
        lambda: inference.predict(model, given * signal),
        lambda: estimator.predict(given * trials.x),
    ):
        with pytest.warns(UserWarning, match="was fitted on an amplitude of") as caught:
            use()
        assert len(caught) == 1


def test_a_stream_of_microvolts_gets_a_warning_from_any_model(own_run):
    model, recording = models.load(own_run / "models/p0"), data.simulate_motor_imagery(n_trials=2)
    for message in ("was fitted on", "takes volts"):
        with pytest.warns(UserWarning, match=message):
            inference.Stream(model, step=1, allow_lookahead=True).push(1e6 * recording.signal)
        model.amplitude = None


def test_a_quantity_is_not_taken_for_classes():
    x = 1e-5 * torch.randn(40, 8, 128)
    estimator = training.EEGClassifier("csp_lda", sfreq=128)
    with pytest.raises(InputError, match=r"40 different floats.*regressor"):
        estimator.fit(x, np.linspace(0, 1, 40))
    assert estimator.fit(x, [8.5, 10.25] * 20).classes_.tolist() == [8.5, 10.25]
