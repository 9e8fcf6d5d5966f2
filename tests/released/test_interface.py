"""Programs written against a release keep working. Never edit a frozen file to pass these."""

from pathlib import Path

import pytest

from eegtorch import core, epilepsy, spatial
from tests.released import interface

FROZEN = sorted(Path(__file__).parent.glob("*/interface.txt"))
FIRST = interface.read(Path(__file__).parent / "289cd97/interface.txt")


@pytest.fixture(scope="module")
def present():
    return interface.python_interface() | interface.command_interface()


@pytest.mark.parametrize("file", FROZEN, ids=lambda file: file.parent.name)
def test_every_released_name_argument_default_flag_and_key_still_holds(file, present):
    assert interface.breaks(interface.read(file), present) == []


def test_a_changed_default_in_the_code_is_caught(present, monkeypatch):
    monkeypatch.setattr(spatial.CSP.__init__, "__defaults__", (4,))
    assert interface.breaks(FIRST, present | interface.python_interface()) == [
        "spatial.CSP: the default of n_components was 6, and is 4"
    ]


def test_a_renamed_argument_in_the_code_is_caught(present, monkeypatch):
    monkeypatch.setattr(spatial, "log_variance", lambda x, *, normalized=False: x)
    assert interface.breaks(FIRST, present | interface.python_interface()) == [
        "spatial.log_variance: the argument relative is gone"
    ]


@pytest.mark.parametrize(
    ("name", "before", "now", "holds"),
    [
        ("f", "(a, b=1)", "(a, b=1, c=2, *, d=3)", True),
        ("f", "(a, *, b=1)", "(a=0, b=1)", True),
        ("f", "(a, b=1)", "(a, c=2, b=1)", False),
        ("f", "(a, b=1)", "(a, *, b=1)", False),
        ("f", "(a, b=1)", "(a, b)", False),
        ("f", "(a, b=None)", "(a, b=1)", False),
        ("f", "(a)", "(a, *, b)", False),
        ("f", "(a, **options)", "(a)", False),
        ("f", "(a)", "an attribute", False),
        ("f", "(a)", None, False),
        ("BANDS", "= (8, 13)", "= (8, 12)", False),
        ("Peak unpacks to", "height time", "height time width", False),
        ("eegtorch train has the keys", "seed output", "output seed share", True),
        ("eegtorch train has the keys", "seed output", "seed outputs", False),
    ],
)
def test_additions_pass_and_nothing_else(name, before, now, holds):
    assert (interface.breaks({name: before}, {name: now}) == []) == holds


def test_the_two_classes_once_called_significance_keep_that_name_too():
    assert core.Significance is core.HypothesisTest
    assert epilepsy.Significance is epilepsy.BaselineDeviation
