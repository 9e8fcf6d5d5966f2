"""A GPU is asked for no more with a larger batch, and for little more with a longer signal."""

import dataclasses
import math

import pytest

from tests.compare import noise
from tests.contract.counting import EXPERIMENTS, count, count_default
from tests.contract.test_contract import CASES

RECURSIONS = {"filters.lms", "artifacts.AdaptiveCanceller", "spectral.time_varying_ar"}
# These loop over an order that is the square of the logarithm, unless it is given.
LONG_MODELS = {"spectral.arma", "spectral.ARCoefficients"}
# These do all their short levels in one product, so a short signal understates their count.
DENSE_IF_SHORT = {"spectral.DWT", "epilepsy.WaveletNorms"}
LONGER = 8


def check_growth(short, long, length, power=1):
    for before, after in zip(short, long, strict=True):
        assert after <= before * (math.log(LONGER * length) / math.log(length)) ** power


def count_at(case, length):
    shape = (*case.input.shape[:-1], length)
    resized = dataclasses.replace(case.input, shape=shape, structure=lambda: 0)
    return count(dataclasses.replace(case, input=resized).ready(), resized.make(2))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_operators(case):
    operator, x = case.ready(), case.input.make(2)
    few, length = count(operator, x), x.shape[-1]
    assert count(operator, case.input.make(7)) == few
    if case.input.matrices or length < 40 or case.name in RECURSIONS:
        return  # its last axis is not time, or it steps through time
    if case.name in DENSE_IF_SHORT:
        few = count_at(case, length := 8192)
    check_growth(few, count_at(case, LONGER * length), length, 1 + (case.name in LONG_MODELS))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_default_models(name):
    counts = [
        count_default(name, 1e-5 * noise(12, 5, length).float(), ["C3", "Cz", "C4", "Pz", "Fz"], n)
        for n, length in ((2, 1024), (5, 1024), (2, LONGER * 1024))
    ]
    assert counts[1] == counts[0]
    check_growth(counts[0], counts[2], 1024)
