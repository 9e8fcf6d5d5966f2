import pytest
import torch

from eegtorch.errors import InputError
from eegtorch.spatial import Bipolar, Locality, electrode_positions
from tests.compare import assert_near, noise

OLD_NAMES = "FP1 FP2 F7 F3 FZ F4 F8 T3 C3 CZ C4 T4 T5 P3 PZ P4 T6 O1 O2"


@pytest.mark.parametrize(("montage", "pair"), [("longitudinal", "F7-T7"), ("transverse", "T7-C3")])
def test_named_montages_from_old_names(montage, pair):
    names = OLD_NAMES.split()
    x, stage = noise(19, 10), Bipolar(montage, [f"EEG {name}-REF" for name in names])
    anode, cathode = (names.index(end) for end in pair.replace("T7", "T3").split("-"))
    assert stage(x).shape == (18, 10)
    assert stage(x)[stage.output_channels(None).index(pair)].equal(x[anode] - x[cathode])


def test_missing_channels_are_all_named():
    with pytest.raises(InputError, match="no channel O1, O2 among"):
        Bipolar("longitudinal", OLD_NAMES.split()[:-2])
    with pytest.raises(InputError, match="not a montage"):
        Bipolar("banana", OLD_NAMES.split())


def test_positions_are_in_metres_with_x_right_and_y_front():
    c3, c4, fz, oz, t3, t7, other = electrode_positions(["C3", "c4", "Fz", "Oz", "T3", "T7", "X"])
    assert c3[0] < -0.05 < 0.05 < c4[0] < 0.08
    assert fz[1] > 0 > oz[1]
    assert t3.equal(t7)
    assert other.isnan().all()


def test_locality_without_positions():
    x = noise(3, 3)
    assert Locality(["a", "b", "c"])(x).equal(x)
    weights = Locality(["C3", "Cz", "b"])(torch.ones(3, 3))
    assert weights[0, 1] < 0.9
    assert_near(weights[2], [weights[0, 1], weights[0, 1], 1], 1e-6)
