"""``Tuner`` and ``Trials`` under a user's own Trainer and loader."""

import copy

import lightning
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

from eegtorch import classifiers, data, models, spatial, training
from tests.compare import assert_near

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


def trainer():
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(accelerator="cpu", max_epochs=1, enable_model_summary=False, **quiet)


def test_fit_test_and_predict_with_or_without_indices():
    trials = data.load_simulated(n_subjects=1, n_runs=1, n_trials=9)
    start = models.Pipeline([spatial.LogVariance(), classifiers.LogisticRegression(C=0.01)])
    start.fit(trials.x, trials.y)
    plain, indexed = (training.Tuner(copy.deepcopy(start), lr=0.1) for _ in range(2))
    loader = DataLoader(trials, batch_size=4)  # the last batch has one trial
    trainer().fit(plain, loader)
    trainer().fit(indexed, DataLoader(TensorDataset(trials.x, trials.y, torch.arange(9)), 4))
    logits = plain(trials.x).detach()
    assert indexed(trials.x).equal(logits)
    assert not start(trials.x).equal(logits)
    (scores,) = trainer().test(plain, loader, verbose=False)
    assert scores["test_accuracy"] == pytest.approx(
        (logits.argmax(-1) == trials.y).float().mean().item()
    )
    assert scores["test_loss"] == pytest.approx(
        torch.nn.functional.cross_entropy(logits, trials.y).item(), abs=1e-5
    )
    for batches in (loader, DataLoader(trials.x, batch_size=4)):
        assert_near(torch.cat(trainer().predict(plain, batches)), logits.softmax(-1), 1e-4)


def test_a_corpus_that_stays_in_its_files_goes_to_spawned_workers(corpus):
    trials = data.load_seizures(corpus, pattern="*run-1*", memory=0, sfreq=100)
    loader = DataLoader(trials, batch_size=7, num_workers=1, multiprocessing_context="spawn")
    x, y = map(torch.cat, zip(*loader, strict=True))
    assert_near(x, trials.read(), 1e-5)
    assert y.equal(trials.y)
