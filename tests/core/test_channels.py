import pytest

from eegtorch.data import (
    match_channels,
    standard_name,
)
from eegtorch.errors import InputError


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Fc5.", "FC5"),
        ("Cz..", "Cz"),
        ("EEG FP1-REF", "Fp1"),
        (" afz ", "AFz"),
        ("FP1-F7", "Fp1-F7"),
        ("EEG C3-A2", "C3-A2"),
        ("Fp1-Avg", "Fp1"),
        ("fcc3H", "FCC3h"),
        ("E12", "E12"),
    ],
)
def test_standard_names(name, expected):
    assert standard_name(name) == expected


def test_matching():
    available = ["EEG T3-REF", "Fc5.", "FP1-F7", "C3-A2"]
    assert match_channels(["FC5", "T7", "Fp1-F7"], available) == [1, 0, 2]
    with pytest.raises(InputError, match="no channel C3, Fp1 among"):
        match_channels(["C3", "T7", "Fp1"], available)
    assert match_channels(["T7", "T3"], ["T3", "T7"]) == [1, 0]
    with pytest.raises(InputError, match="could be any of T3, T7"):
        match_channels(["t7"], ["T3", "T7"])
