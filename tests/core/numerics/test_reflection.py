import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegtorch.core.numerics.reflection import padded
from tests.compare import assert_near, noise


@given(st.integers(0, 8), st.integers(0, 8), st.booleans())
def test_padding_equals_numpys(before, after, reflect):
    x = noise(2, 3, 9)
    expected = np.pad(x, [(0, 0), (0, 0), (before, after)], "reflect" if reflect else "edge")
    assert_near(padded(x, before, after, reflect=reflect), expected, 0)
