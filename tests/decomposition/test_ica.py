from functools import partial

import mne
import numpy as np
import pytest
import torch

from eegtorch import data, decomposition
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine

METHODS = [decomposition.fastica, decomposition.infomax]


def planted(n=3000):
    sources = torch.stack([noise(n) ** 3, noise(n, seed=1) * noise(n, seed=2), sine(50, 256, n)])
    return sources / sources.std(-1, keepdim=True), noise(6, 3, seed=3)


def match(found, sources):
    """For each source, its best correlation with a found one, and which that is."""
    return torch.cat([sources, found]).corrcoef()[: len(sources), len(sources) :].abs().max(1)


@pytest.mark.parametrize("method", METHODS)
def test_sources_come_back_at_the_true_rank_and_can_be_removed(method):
    sources, mixing = planted()
    x = (1e-5 * mixing @ sources).float()
    found = method(x)
    assert (found.variance > 0).tolist() == [True] * 3 + [False] * 3
    best, which = match(found.sources(x)[:3], sources)
    assert best.min() > 0.995
    assert_near(found.remove(x, which[2:]), 1e-5 * mixing[:, :2] @ sources[:2], 0.03)
    assert_near(found.remove(x, found.variance > 0), found.mean.expand_as(x), 1e-3)


def test_extended_infomax_equals_mnes():
    sources, mixing = planted()
    x = mixing[:3] @ sources
    white = decomposition.pca(x).sources(x)
    peer = mne.preprocessing.infomax(white.T.numpy(), extended=True, rng=0, verbose="error")
    assert (
        match(decomposition.infomax(x).sources(x), torch.from_numpy(peer) @ white)[0].min() > 0.9995
    )


@pytest.mark.parametrize(
    "method", [partial(decomposition.fastica, tol=1e-24), partial(decomposition.infomax, tol=1e-12)]
)
def test_gradients_with_a_flat_topped_source(method):
    sources, mixing = planted(300)
    x = (mixing[:4] @ sources + 0.01 * noise(4, 300, seed=9)).requires_grad_()
    assert torch.autograd.gradcheck(lambda v: method(v, 3).mixing, x, fast_mode=True)


def test_a_stage_takes_the_blinks_out_of_real_eeg(recordings):
    recording = data.read_recording(next(recordings.rglob("S001R01.edf")))
    names = ["Fp1", "Fp2", "F7", "Fz", "F8", "C3", "C4", "Pz", "O1", "O2"]
    x = recording.pick(names).signal[:, :9600].unflatten(1, (10, -1)).transpose(0, 1)
    stage = decomposition.ICA(exclude=[0]).fit(x[:5])
    assert names[stage.components.mixing[:, 0].argmax()] in ("Fp1", "Fp2")
    kept = stage(x[5:]).var((0, 2)) / x[5:].var((0, 2))
    assert kept[0] < 0.4
    assert kept[-1] > 0.85


def test_pca_of_features_and_bad_input():
    x = noise(200, 5) * torch.arange(1, 6)
    assert_near(decomposition.PCA(2, features=True).fit(x)(x).T.cov(correction=0), np.eye(2), 1e-10)
    with pytest.raises(InputError, match="more than the 5 channels"):
        decomposition.pca(x.T, 6)
    with pytest.raises(InputError, match="from 0 to 4"):
        decomposition.pca(x.T).remove(x.T, [5])
    with pytest.warns(UserWarning, match="did not converge"):
        decomposition.fastica(x.T, max_iter=2)
