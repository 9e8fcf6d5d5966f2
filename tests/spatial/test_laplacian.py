import mne
import pytest
import torch

from eegtorch.errors import InputError
from eegtorch.spatial import Laplacian, electrode_positions
from tests.compare import assert_near

CAP = mne.channels.make_standard_montage("biosemi64").ch_names


@pytest.mark.parametrize(
    ("kind", "centre", "ring"),
    [
        ("small", "C3", "FC3 CP3 C5 C1"),
        ("small", "CP4", "C4 P4 CP2 CP6"),
        ("large", "C3", "F3 P3 T7 Cz"),
        ("large", "Cz", "Fz Pz C3 C4"),
    ],
)
def test_the_textbook_neighbours(kind, centre, ring):
    expected = [1 if name == centre else -0.25 * (name in ring.split()) for name in CAP]
    assert Laplacian(CAP, kind=kind).matrix[CAP.index(centre)].tolist() == expected


@pytest.mark.parametrize("kind", ["small", "large", "spline"])
def test_the_reference_does_not_matter(kind):
    matrix = Laplacian(CAP, kind=kind).matrix
    assert matrix.sum(1).abs().max() < 1e-9 * matrix.abs().max()


def test_the_spline_gives_the_laplacian_of_a_spherical_harmonic():
    directions = torch.nn.functional.normalize(torch.randn(150, 3, dtype=torch.float64))
    harmonic = directions[:, :1] * directions[:, 1:2]  # degree 2
    stage = Laplacian(
        [f"E{i}" for i in range(150)], kind="spline", positions=0.1 * directions + 0.02
    )
    assert_near(stage(harmonic), 2 * 3 * harmonic / 0.1**2, 0.01)


def test_bad_positions():
    with pytest.raises(InputError, match="no position is known for X1"):
        Laplacian([*CAP, "X1"])
    with pytest.raises(InputError, match="in metres"):
        Laplacian(CAP, positions=1000 * electrode_positions(CAP))
    with pytest.raises(InputError, match="T7 and T3 lie at one place"):
        Laplacian([*CAP, "T3"])
