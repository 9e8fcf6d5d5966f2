"""pyRiemann and braindecode on new days and new people. No eegtorch code runs here."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import torch
from braindecode.models import EEGNet, ShallowFBCSPNet
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

EPOCHS = {"graz": 150, "graz_transfer": 30, "errp": 20}
BANDS = [(8, 12), (12, 16), (16, 20), (20, 24), (24, 30)]


class Set(NamedTuple):
    x: np.ndarray  # microvolts
    y: np.ndarray
    person: np.ndarray
    session: np.ndarray
    sfreq: float


def read(folder: Path) -> Set:
    parts = []
    for file in sorted(folder.glob("sub-*/*-epo.fif")):
        epochs = mne.read_epochs(file, verbose="error")
        names = file.parent.name, int(file.name.split("ses-")[1][:2])
        labels = epochs.events[:, 2] - 1
        parts.append([1e6 * epochs.get_data(), labels, *(np.full(len(labels), n) for n in names)])
    return Set(*map(np.concatenate, zip(*parts, strict=True)), epochs.info["sfreq"])


def sessions(data: Set) -> list[np.ndarray]:
    pairs = dict.fromkeys(zip(data.person, data.session, strict=True))
    return [(data.person == person) & (data.session == session) for person, session in pairs]


def aligned(data: Set) -> Set:
    """Euclidean alignment of each session by its own trials."""
    x = data.x.copy()
    for rows in sessions(data):
        mean = Covariances("scm").transform(x[rows]).mean(0)
        values, vectors = np.linalg.eigh(
            0.999 * mean + 0.001 * mean.diagonal().mean() * np.eye(len(mean))
        )
        x[rows] = vectors / np.sqrt(values) @ vectors.T @ x[rows]
    return data._replace(x=x)


def folds(task: str, data: Set) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for person in dict.fromkeys(data.person):
        own = data.person == person
        yield (
            (own & (data.session <= 3), own & (data.session > 3)) if task == "graz" else (~own, own)
        )


def pyriemann(task: str, data: Set, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    classifier = LogisticRegression(class_weight="balanced", max_iter=2000)
    if task == "errp":
        steps = [(data.x, make_pipeline(XdawnCovariances(4, estimator="oas"), TangentSpace()))]
    else:
        cut = slice(round(0.5 * data.sfreq), None)
        steps = [
            (
                sosfiltfilt(butter(4, band, "band", fs=data.sfreq, output="sos"), data.x)[..., cut],
                make_pipeline(Covariances("oas"), TangentSpace()),
            )
            for band in BANDS
        ]
    fitted = [step.fit_transform(x[train], data.y[train]) for x, step in steps]
    classifier.fit(np.hstack(fitted), data.y[train])
    return classifier.decision_function(np.hstack([step.transform(x[test]) for x, step in steps]))


def network(make: Callable[..., torch.nn.Module], lr: float) -> Callable[..., np.ndarray]:
    """Braindecode's recipe: standardised channels, AdamW, batches of 64 and a cosine schedule."""

    def run(task: str, data: Set, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        torch.manual_seed(0)
        known = data.x[train]
        x = (data.x - known.mean((0, 2))[:, None]) / known.std((0, 2))[:, None]
        x, y = torch.tensor(x, dtype=torch.float32), torch.tensor(data.y).long()
        with warnings.catch_warnings(action="ignore"):
            model = make(x.shape[1], x.shape[2], data.sfreq)
        index, weights = torch.tensor(np.flatnonzero(train)), 1 / y[train].bincount()
        optimizer = torch.optim.AdamW(model.parameters(), lr, weight_decay=0)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, EPOCHS[task])
        for _ in range(EPOCHS[task]):
            for batch in index[torch.randperm(len(index))].tensor_split(-(-len(index) // 64)):
                optimizer.zero_grad()
                torch.nn.functional.cross_entropy(model(x[batch]), y[batch], weights).backward()
                optimizer.step()
            schedule.step()
        with torch.no_grad():
            return model.eval()(x[test]).diff()[:, 0].numpy()

    return run


def eegnet(n_chans: int, n_times: int, sfreq: float) -> torch.nn.Module:
    return EEGNet(n_chans=n_chans, n_outputs=2, n_times=n_times, kernel_length=round(sfreq / 2))


def shallow(n_chans: int, n_times: int, sfreq: float) -> torch.nn.Module:
    """Its lengths are meant for 250 Hz, so they are scaled to the rate."""
    taps, pool, stride = (round(count * sfreq / 250) for count in (25, 75, 15))
    return ShallowFBCSPNet(
        n_chans=n_chans,
        n_outputs=2,
        n_times=n_times,
        filter_time_length=taps,
        pool_time_length=pool,
        pool_time_stride=stride,
        final_conv_length="auto",
    )


PEERS = {
    "pyRiemann": pyriemann,
    "EEGNet": network(eegnet, 1e-3),
    "ShallowFBCSPNet": network(shallow, 6.25e-4),
}


def held_out(peer: str, task: str, data: Set) -> np.ndarray:
    """The log-odds of each tested trial; NaN for the others."""
    odds = np.full(len(data.y), np.nan)
    for train, test in folds(task, data):
        odds[test] = PEERS[peer](task, data, train, test)
    return odds


def scores(task: str, data: Set, odds: np.ndarray, *, recentred: bool = False) -> list[float]:
    """Each person's ROC AUC for ``errp``, and otherwise their accuracy."""
    odds = odds.copy()
    for rows in sessions(data) if recentred else ():
        odds[rows] -= odds[rows].mean()
    measure = roc_auc_score if task == "errp" else lambda y, found: np.mean((found > 0) == y)
    return [measure(data.y[test], odds[test]) for _, test in folds(task, data)]
