"""The stand-in as Apple's GPUs are: with no float64 and no eigensolver."""

import pytest
import torch
from torch import nn

from eegtorch import data, filters, inference, models, spectral, training
from eegtorch.cli import main
from eegtorch.core.numerics import hosting
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.contract.test_contract import CASES, parameters, total
from tests.devices.check_commands import SMALL, column
from tests.devices.stand_in import LEDGER
from tests.files import write_edf

REFUSED = {
    "artifacts": "robust_beamformer semi_blind_filter regress_out constrained_ica_filter",
    "connectivity": (
        "MVARChangeScore "
        "synchronization_likelihood SynchronizationLikelihood mvar MVARCoefficients dtf "
        "pdc DirectedFlow "
    ),
    "decomposition": "pca fastica infomax core_consistency MovementFactor multiway_pls",
    "evoked": "manova FlickerPower FilterBankCCA",
    "fmri": "HRF",
    "inverse": "minimum_norm sloreta music lcmv synchrony_prior SourcePower",
    "spectral": (
        "ar ARCoefficients arma ar_spectrum ARSpectrum TimeVaryingAR time_varying_ar Prony prony "
    ),
}


@pytest.fixture(autouse=True)
def like_mps():
    hosting._takes_float64.cache_clear()
    with LEDGER.fresh(is_like_mps=True):
        yield
    hosting._takes_float64.cache_clear()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_an_operator_gives_the_cpus_result_or_is_refused_by_name(case, device, monkeypatch):
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    operator, x = case.build(), case.input.make(2)
    x = x.to(torch.complex64 if x.is_complex() else torch.float32)
    if case.fitted:
        operator.fit(*case.training_set())

    def run(where):
        if isinstance(operator, nn.Module):
            operator.float().to(where)
        y = operator(leaf := x.to(where).requires_grad_())
        slopes = torch.autograd.grad(total(y**2), [leaf, *parameters(operator).values()])
        assert all(slope.device == leaf.device for slope in (y, *slopes))
        return y.detach()

    expected = run("cpu")
    package, name = case.name.split(".")
    if name in REFUSED.get(package, "").split():
        with pytest.raises(InputError, match=r"^[\w.]+ needs .* does not have; .* the CPU"):
            run(device)
    else:
        assert_near(run(device), expected, 1e-4)


@pytest.mark.parametrize(
    "build",
    [
        lambda: filters.Butterworth([0.5, 8], [4, 30], 128, learnable=True),
        lambda: filters.FIR(8, 30, 128, n_taps=31, learnable=True),
        lambda: spectral.Morlet([15, 25], 128, output="power", learnable=True),
    ],
)
def test_a_filter_is_designed_on_the_host_and_its_gradient_comes_back(build, device):
    found = []
    for where, dtype in ((device, torch.float32), ("cpu", torch.float64)):
        stage = build().to(where, dtype)
        y = stage(noise(2, 300).to(dtype).to(where))
        found.append([y, *torch.autograd.grad(y.square().sum(), list(stage.parameters()))])
    for ours, theirs in zip(*found, strict=True):
        assert_near(ours, theirs, 1e-4)


def test_a_fit_is_refused_with_its_remedy(device):
    with pytest.raises(InputError, match=r"Pipeline\.fit needs float64.*fit it on the CPU"):
        models.Pipeline([models.Standardize()]).fit(torch.randn(4, 3).to(device))
    with pytest.raises(InputError, match=r"Standardize\.fit needs float64"):
        models.Standardize().fit(torch.randn(4, 3).to(device))


@pytest.mark.usefixtures("as_auto")
def test_train_tunes_there_and_its_model_predicts_there(tmp_path, capsys):
    options = ["split=fixed", "split.within_subject=true", "split.test=[run-2]", "align=riemann"]
    options += ["trainer.max_epochs=1", "trainer.lr=1e-4", "data.n_subjects=1"]
    file = write_edf(tmp_path / "day.edf", data.simulate_motor_imagery(n_trials=12, effect=0.7))
    found = []
    for name in ("auto", "cpu"):
        out, LEDGER.kernels = tmp_path / name, type(LEDGER.kernels)()
        assert (
            main(["train", *SMALL, *options, f"trainer.accelerator={name}", f"output={out}"]) == 0
        )
        assert bool(LEDGER.kernels) == (name == "auto")
        model = next((out / "models").iterdir())
        given = [f"model={model}", f"input={file}", f"device={name}", f"output={out / 'new'}"]
        assert main(["predict", *given]) == 0
        found.append(column(out / "new" / "day_predictions.tsv", "right"))
    assert_near(*found, 0.01)
    assert main(["analyze", f"input={file}", f"output={tmp_path / 'seen'}"]) == 2
    assert "analyze needs float64" in capsys.readouterr().err


def test_the_shipped_detector(device):
    recording, detector = data.simulate_motor_imagery(n_trials=4), models.load("builtin:seizure")
    found = [inference.predict(detector.to(at), recording).probabilities for at in (device, "cpu")]
    assert_near(*found, 1e-3)


def test_every_augmentation_runs_there(device):
    names = training.compose_config([]).trainer.augment
    amounts = dict.fromkeys(names, 0.5) | {"recombine": 2, "transforms": None}
    augment = training.Augment(128, channels=["C3", "C4", "Cz"], **amounts)
    x, y = 1e-5 * torch.randn(16, 3, 384), torch.arange(16) % 2
    changed = augment.mix(augment(x.to(device), y.to(device)), y.to(device))[0].cpu()
    assert changed.isfinite().all()
    assert not changed.equal(x)
