"""Every build of the small product that this processor can run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmtr._ext._kernels import multiply, processor_lanes

SIDES = st.integers(1, 70)


@pytest.fixture(params=[1, 4, 8], scope="module")
def lanes(request):
    if request.param > processor_lanes():
        pytest.skip("this processor has no registers so wide")
    return request.param


def test_every_size_of_tile_writes_its_own_entries_alone(lanes):
    rng = np.random.default_rng(0)
    for m in range(1, 15):
        for n in range(1, 70):
            A = rng.standard_normal((1, m, 3))
            B = rng.standard_normal((1, 3, n))
            frame = np.full((1, m + 2, n + 9), np.nan)
            C = frame[:, 1:-1, 1:-8]
            multiply(A, B, C, alpha=2, beta=0, lanes=lanes)
            np.testing.assert_allclose(C, 2 * A @ B, rtol=0, atol=1e-13)
            assert np.isfinite(frame).sum() == m * n


@given(st.integers(1, 3), SIDES, SIDES, SIDES, st.booleans())
def test_products_match_numpy(lanes, count, m, n, k, transposed):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((count, m, k))
    A = A.swapaxes(1, 2).copy().swapaxes(1, 2) if transposed else A
    B = rng.standard_normal((count, k, n))
    C = rng.standard_normal((count, m, n))
    expected = 0.5 * C - 3 * A @ B
    multiply(A, B, C, alpha=-3, beta=0.5, lanes=lanes)
    np.testing.assert_allclose(C, expected, rtol=0, atol=1e-12)
