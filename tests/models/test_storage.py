import json
import sys
from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf
from safetensors.torch import load_file, save_file
from torch import nn

from eegtorch import filters, forward, models, spatial
from eegtorch._runtime.config import options
from eegtorch.errors import InputError
from eegtorch.training import compose_config
from tests.compare import assert_near, noise, sine
from tests.models.custom import Power

X, Y = 1e-5 * noise(20, 4, 256).float(), torch.arange(20) % 2
CHANNELS = ["C3", "Cz", "C4", "Pz"]
SCALP = forward.template_channels("10-20")


def fitted(stages, x=X, channels=CHANNELS, sfreq=128, regression=False):
    y = Y.float() if regression else Y
    pipeline = models.Pipeline(stages, sfreq=sfreq, channels=channels).fit(x, y)
    for parameter in pipeline.parameters():  # as tuning would
        parameter.data += 0.01 * torch.randn_like(parameter)
    windowing = models.Windowing(2.0, ["T1", "T2"], 0.5)
    return models.Model(
        pipeline,
        channels=channels,
        sfreq=sfreq,
        classes=["left", "é"][regression:],
        windowing=windowing,
        regression=regression,
    )


def shipped(name):
    return fitted(compose_config([f"model={name}"]).model.stages)


def edit(folder, change):
    content = json.loads((folder / "model.json").read_text())
    change(content)
    (folder / "model.json").write_text(json.dumps(content))


@pytest.fixture
def saved(tmp_path):
    models.save(shipped("csp_lda"), tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.parametrize("name", options("model"))
def test_every_shipped_model_comes_back_exactly(name, tmp_path, request):
    more = []
    if name in ("eegnet", "pretrained"):
        request.getfixturevalue("braindecode")
    if name == "pretrained":
        more = ["model.stages.network.source=null", "+model.stages.network.config={num_layers:1}"]
    seconds = 32 if name == "rhythm" else 4  # it compares with a background of its own
    x = 1e-5 * noise(20, len(SCALP), 192 * seconds).float()
    x[1::2, ..., -512:] *= 2
    experiment = {"pooled": "seizure", "slow_wave": "readiness", "waveform": "bonn"}.get(name)
    config = compose_config([f"experiment={experiment or 'demo'}", f"model={name}", *more])
    model = fitted(config.model.stages, x, SCALP, 192, regression=name == "spoc")
    if name.startswith("unet"):
        model.windowing = models.Windowing(4.0, frame=1 / 192)
    if name == "seizure_dense":
        model.windowing = models.Windowing(4.0, frame=1.0)
    models.save(model, tmp_path)
    loaded = models.load(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "weights.safetensors"]
    assert not any(module.training for module in loaded.modules())
    assert model(x).std(0).min() > 0
    assert loaded(x).equal(model(x))
    if name == "tsmnet":
        with pytest.raises(InputError, match="all of its trials at once"):
            loaded(x[0])
    else:
        assert_near(loaded(x[0]), model(x)[0], 1e-4)
    assert (loaded.channels, loaded.classes, loaded.windowing) == (
        SCALP,
        model.classes,
        model.windowing,
    )
    assert len(list(loaded.parameters())) == len(list(model.parameters()))


def test_modules_made_in_python_come_back_in_their_precision(tmp_path):
    head = nn.Sequential(nn.BatchNorm1d(8), nn.Dropout(0.3), nn.Linear(8, 2, bias=False)).double()
    bank = filters.FIR(torch.tensor([4.0, 8.0]), (8, 30), 128, n_taps=31, learnable=True)
    model = fitted([bank, spatial.LogVariance(), nn.Flatten(), head], X.double())
    models.save(model, tmp_path)
    assert models.load(tmp_path)(X.double()).equal(model(X.double()))


@pytest.mark.parametrize("name", ["filter_bank", "csp_lda", "pooled", "xdawn", "flicker"])
def test_format_1_still_loads_with_the_same_predictions(name):
    folder = Path(__file__).parent / "format_1"
    x = torch.stack([sine(f, 128, 256, f) for f in range(5, 45)])
    x = 1e-5 * torch.cos(torch.arange(480.0, dtype=torch.float64) ** 2).view(3, 4, 40) @ x / 4
    expected = OmegaConf.load(folder / "logits.yaml")[name]
    assert_near(
        models.load(folder / name)(x.float(), adapted=True), OmegaConf.to_container(expected), 1e-3
    )


def test_a_class_that_a_file_names_by_a_private_module_is_found_after_that_has_moved(saved):
    expected, name = models.load(saved)(X), "eegtorch.spatial._gone.CSP"
    edit(saved, lambda content: content["pipeline"]["stages"][1].update({"class": name}))
    assert models.load(saved)(X).equal(expected)


def test_a_users_class_needs_an_opt_in(tmp_path):
    model = fitted([{"_target_": "tests.models.custom.Power", "exponent": 1}, nn.Linear(4, 2)])
    models.save(model, tmp_path)
    with pytest.raises(InputError, match=r"trust=\['tests'\]"):
        models.load(tmp_path)
    with pytest.raises(InputError, match="would run its code"):
        models.load(tmp_path, trust=["test"])
    assert models.load(tmp_path, trust=["tests.models"])(X).equal(model(X))


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="does not keep its argument n_channels"):
        models.save(fitted([Power(4, 128), nn.Linear(4, 2)]), tmp_path / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "entry",
    [
        {"class": "planted.Net", "arguments": {}},
        {"class": "eegtorch.models.load", "arguments": {}},
        {"class": "eegtorch.models._storage.Path", "arguments": {}},
        {"class": "eegtorch.__main__.main", "arguments": {}},
        {
            "class": "eegtorch.models.Pipeline",
            "arguments": {"stages": [{"_target_": "planted.Net"}]},
        },
        {
            "class": "eegtorch.models.Pipeline",
            "arguments": {"stages": [{"_target_": "planted.Net"}]},
            "stages": [],
        },
    ],
)
def test_a_file_cannot_make_foreign_code_run(entry, saved, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("Net = None\n")
    monkeypatch.syspath_prepend(tmp_path)
    edit(saved, lambda content: content["pipeline"]["stages"].append({"name": "extra", **entry}))
    with pytest.raises(InputError):
        models.load(saved)
    assert "planted" not in sys.modules


def test_nothing_is_overwritten_unasked(saved):
    model = shipped("tangent")
    with pytest.raises(InputError, match="overwrite=True"):
        models.save(model, saved)
    models.save(model, saved, overwrite=True)
    assert models.load(saved)(X).equal(model(X))
    with pytest.raises(InputError, match="something other than a model"):
        models.save(model, saved.parent, overwrite=True)


def test_missing_damaged_and_newer_models(saved):
    with pytest.raises(FileNotFoundError, match=r"such as .*model$"):
        models.load(saved.parent)
    weights = saved / "weights.safetensors"
    weights.write_bytes(weights.read_bytes()[:-20])
    with pytest.raises(InputError, match="is damaged"):
        models.load(saved)
    edit(saved, lambda content: content.update(format_version=2))
    with pytest.raises(InputError, match=r"format version 2.*upgrade"):
        models.load(saved)


def endless(content):
    arguments = {"input_size": 2, "hidden_size": 2, "num_layers": 10**8}
    content["pipeline"]["stages"][0] |= {"class": "torch.nn.LSTM", "arguments": arguments}


def huge(content):
    arguments = {"in_features": 30_000, "out_features": 30_000}
    content["pipeline"]["stages"][0] |= {"class": "torch.nn.Linear", "arguments": arguments}


def copied(content):
    content["pipeline"] |= {"class": "eegtorch.models.Ensemble", "arguments": {"copies": 10**8}}


def at_another_rate(content):
    content["sfreq"] = content["pipeline"]["arguments"]["sfreq"] = 250


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (endless, "far larger than its weights"),
        (huge, "far larger than its weights"),
        (copied, "damaged"),
        (lambda content: content.update(sfreq=250), "built for 128 Hz"),
        (at_another_rate, "Butterworth 250 Hz, but that was built for 128 Hz"),
    ],
)
def test_an_unsound_description_is_refused_by_name(change, cause, saved):
    edit(saved, change)
    with pytest.raises(InputError, match=cause) as error:
        models.load(saved)
    assert str(saved) in str(error.value)


def test_nan_weights_are_neither_loaded_nor_saved(saved, tmp_path):
    model, weights = models.load(saved), load_file(saved / "weights.safetensors")
    name = next(key for key in weights if "classifier" in key and weights[key].numel() > 1)
    weights[name].view(-1)[0] = torch.nan
    model.load_state_dict(weights)
    with pytest.raises(InputError, match="holds NaN"):
        models.save(model, tmp_path / "other")
    save_file(weights, saved / "weights.safetensors")
    with pytest.raises(InputError, match=f"{saved}: {name} holds NaN"):
        models.load(saved)
