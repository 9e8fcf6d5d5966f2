"""A stream gives the answers of one pass, however its samples are cut into chunks."""

import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import classifiers, data, filters, inference, models, spatial
from tests.compare import assert_near, noise

CHANNELS = ["C3", "C4"]


def causal_model():
    band = filters.Butterworth(5, 20, 64, zero_phase=False)
    pipeline = models.Pipeline([band, spatial.LogVariance(), classifiers.LDA()])
    pipeline.fit(1e-5 * noise(20, 2, 64).float(), torch.arange(20) % 2)
    windowing = models.Windowing(1.0)
    return models.Model(
        pipeline, channels=CHANNELS, sfreq=64, classes=["a", "b"], windowing=windowing
    )


@given(
    sfreq=st.sampled_from([64, 50, 100, 128, 173.6, 500]),
    seconds=st.floats(1.1, 8),
    step=st.floats(0.05, 3),
    cuts=st.lists(st.floats(0, 1), max_size=20),
)
def test_any_chunks_at_any_rate_and_step_equal_the_whole(sfreq, seconds, step, cuts):
    model, signal = causal_model(), 1e-5 * noise(2, round(seconds * sfreq), seed=1).float()
    expected = inference.predict(model, data.Recording(signal, sfreq, CHANNELS[::-1]), step=step)
    stream = inference.Stream(model, channels=CHANNELS[::-1], sfreq=sfreq, step=step)
    chunks = signal.tensor_split(sorted(round(cut * signal.shape[1]) for cut in cuts), 1)
    answers = [*map(stream.push, chunks), stream.finish()]
    assert [onset for answer in answers for onset in answer.onset] == expected.onset
    assert_near(torch.cat([a.probabilities for a in answers]), expected.probabilities, 1e-4)
