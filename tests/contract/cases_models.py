from functools import partial

import numpy as np

from eegtorch import models
from tests.contract.case import Case, Input


def standardized(axes):
    return lambda x, train, y: (
        (x - train.mean(axes, keepdims=True)) / train.std(axes, keepdims=True)
    )[0]


def block_scaled(x, train, y):
    return (x - train.mean(0)) * np.sqrt(2 / 4 / train.var(0).sum(-1, keepdims=True))


CASES = [
    Case(
        "models.TimeWindows",
        partial(models.TimeWindows, 100, window=0.4, step=0.2),
        lambda x: np.stack([x[:, :40], x[:, 20:60], x[:, 40:80]]),
    ),
    Case("models.BandsFirst", models.BandsFirst, lambda x: x.swapaxes(0, 1), Input((4, 2, 9))),
    *(
        Case(
            "models.Standardize",
            partial(models.Standardize, per=per),
            standardized(axes),
            degree=0,
            fitted=True,
            variant=per,
        )
        for per, axes in {"feature": 0, "channel": (0, 2), "all": None}.items()
    ),
    Case("models.BlockScale", partial(models.BlockScale, 2), block_scaled, degree=0, fitted=True),
    Case(
        "models.Log",
        lambda: lambda x: models.Log()(x.diagonal(0, -2, -1)),
        lambda x: np.log(x.diagonal()),
        Input(matrices=True),
        degree=None,
    ),
    Case(
        "models.TimeAverage",
        partial(models.TimeAverage, 100, window=0.4),
        lambda x: np.stack([x[:, :40].mean(-1), x[:, 40:80].mean(-1)], -1),
    ),
]

EXCEPTIONS = {
    "models.Alignment": "a rule for whole recordings; see tests/inference/test_adaptation.py",
    "models.Adaptation": "a rule for whole recordings; see tests/inference/test_adaptation.py",
    "models.export": "it traces a model; see tests/models/test_export.py",
    **{
        f"models.{name}": "holds other stages"
        for name in ("Pipeline", "Branches", "Ensemble", "Model")
    },
    **{f"models.{name}": "storage" for name in ("Windowing", "load", "save")},
}
