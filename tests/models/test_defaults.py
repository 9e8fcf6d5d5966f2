"""A saved model stays the same when a default changes."""

import inspect
import json
from pathlib import Path

import pytest
import torch
from torch import nn

from eegtorch import filters, models, simulate, spatial
from tests.compare import noise
from tests.released import interface, stages

RELEASE = Path(stages.__file__).parent / "289cd97"
X = noise(4, 2, 128)


def saved(folder, *parts):
    pipeline = models.Pipeline(parts, sfreq=128).fit(X, torch.arange(4) % 2)
    about = {"channels": ["C3", "C4"], "sfreq": 128, "classes": ["a", "b"]}
    models.save(models.Model(pipeline, **about, windowing=models.Windowing(1)), folder)
    return pipeline


def stored(folder):
    return json.loads((folder / "model.json").read_bytes())["pipeline"]["stages"][0]


def test_every_argument_is_written(tmp_path):
    saved(tmp_path, spatial.CSP())
    expected = {"n_components": 6, "shrinkage": None, "normalize": False, "learnable": False}
    assert stored(tmp_path)["arguments"] == expected


@pytest.mark.parametrize(
    ("stage", "defaults", "changed"),
    [
        (filters.Butterworth(8, 30, 128), filters.Butterworth.__init__.__kwdefaults__, "order"),
        (
            {"_target_": "eegtorch.filters.Notch", "freq": 50},
            filters.Notch.__init__.__kwdefaults__,
            "width",
        ),
        (simulate.Balloon(128), simulate.Balloon.defaults, "decay"),
    ],
)
def test_a_changed_default_changes_no_saved_model(stage, defaults, changed, tmp_path, monkeypatch):
    expected = saved(tmp_path / "a", stage)(X)
    monkeypatch.setitem(defaults, changed, 2 * defaults[changed])
    models.save(models.load(tmp_path / "a"), tmp_path / "b")
    assert all(models.load(tmp_path / name).pipeline(X).equal(expected) for name in "ab")


def test_nor_does_one_of_torch(tmp_path, monkeypatch):
    expected = saved(tmp_path, {"_target_": "torch.nn.LeakyReLU"})(X)
    monkeypatch.setattr(nn.LeakyReLU.__init__, "__defaults__", (0.5, False))
    assert models.load(tmp_path).pipeline(X).equal(expected)


def test_a_default_that_this_version_of_a_class_lacks_is_passed_over(tmp_path, monkeypatch):
    expected = saved(tmp_path, {"_target_": "torch.nn.ReLU"})(X)
    assert stored(tmp_path)["arguments"] == {"inplace": False}
    original = nn.ReLU.__init__
    monkeypatch.setattr(nn.ReLU, "__init__", lambda self: original(self))
    assert models.load(tmp_path).pipeline(X).equal(expected)


@pytest.mark.parametrize("folder", sorted(RELEASE.glob("stages/*")), ids=lambda folder: folder.name)
def test_a_file_without_defaults_gets_those_of_its_release(folder, tmp_path, monkeypatch):
    """With every default of the stage spoilt, it is still built from the released ones."""
    cls = interface.public_names()[folder.name]
    model = models.load(folder)
    models.save(model, tmp_path / "before")
    written = stored(tmp_path / "before")["arguments"]
    if cls not in (models.Pipeline, models.Branches) and cls.__init__ is not nn.Module.__init__:
        parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
        assert {p.name for p in parameters if p.kind is not p.VAR_KEYWORD} <= written.keys()
        spoil(cls, interface.read(RELEASE / "interface.txt")[folder.name], monkeypatch)
    models.save(models.load(folder), tmp_path / "after")
    assert stored(tmp_path / "after")["arguments"] == written


def spoil(cls, released, monkeypatch):
    init = cls.__init__
    monkeypatch.setattr(init, "__defaults__", ("spoilt",) * len(init.__defaults__ or ()))
    for name in init.__kwdefaults__ or ():
        if f"{name}=" in released:
            monkeypatch.setitem(init.__kwdefaults__, name, "spoilt")
    for name in getattr(cls, "defaults", ()):
        monkeypatch.setitem(cls.defaults, name, "spoilt")
