"""A task of one's own: classes that have an order, so that a near miss costs less."""

import dataclasses

import numpy as np
import torch
from sklearn.metrics import cohen_kappa_score

from eegtorch import training


class Ordinal(training.Classification):
    def __init__(self, order, strength=1.0):
        self.order, self.strength = list(order), strength
        self.scores = {
            "weighted_kappa": training.Score("weighted kappa", low=-1),
            "distance": training.Score("mean distance", high=len(order) - 1, is_error=True),
            **super().scores,
        }

    def prepare(self, trials):
        """Number the classes in their order."""
        ranks = torch.tensor([self.order.index(name) for name in trials.classes])
        return dataclasses.replace(trials, y=ranks[trials.y], classes=self.order)

    def loss(self, output, y, weights):
        """Cross-entropy, plus the expected squared distance from the true class."""
        distance = torch.arange(output.shape[1], device=y.device) - y[:, None]
        expected = (output.softmax(1) * distance**2).sum(1).mean()
        return super().loss(output, y, weights) + self.strength * expected

    def score(self, y, answers):
        chosen, levels = answers.argmax(1), range(len(self.order))
        is_defined = len(set(y)) > 1
        kappa = (
            cohen_kappa_score(y, chosen, labels=levels, weights="quadratic") if is_defined else None
        )
        own = {"weighted_kappa": kappa, "distance": np.abs(chosen - y).mean()}
        return own | super().score(y, answers)

    def report(self, trials, index, answers):
        counts = np.bincount(np.abs(answers.argmax(1) - trials.y.numpy()[index]))
        rows = [["levels off", "trials"], *([str(k), str(n)] for k, n in enumerate(counts))]
        own = training.Section("How far the answers miss", rows=rows)
        return [*super().report(trials, index, answers), own]
