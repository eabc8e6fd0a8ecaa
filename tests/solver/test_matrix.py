"""A matrix that is worked out as it is read, against the same steps done at once."""

from functools import reduce
from unittest import mock

import numpy as np
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from problems import seeds
from scipy.linalg import block_diag

from mmtr import _ext, _reference
from mmtr._model import matrix
from mmtr._model.matrix import Matrix, Rotation
from mmtr._model.segments import by_size

SHAPE = (3, 4)
STARTS = np.array([0, 3, 4, 7, 12])


@st.composite
def pairs(draw):
    """A matrix with any of the steps, and its values."""
    rng = np.random.default_rng(draw(seeds))
    dtype = draw(st.sampled_from([np.float64, np.float32, np.uint8]))
    stored = rng.uniform(0, 200, (12, 12)).astype(dtype)
    fill = draw(st.sampled_from([7, 7 if dtype is np.uint8 else 1e20]))
    is_standardized = draw(st.booleans())
    stored[:, 2] = fill if is_standardized else 7
    lazy = Matrix(stored=stored)
    values = stored.astype(float)
    if is_standardized:
        centre = rng.uniform(50, 150, 12)
        centre[2] = stored[0, 2]
        divisors = tuple(rng.uniform(2, 9, Q) for Q in SHAPE)
        lazy = lazy.standardized(centre, divisors)
        values = (values - centre) / np.kron(*divisors)
    for _ in range(draw(st.integers(0, 2))):
        scale = rng.uniform(0.5, 2, 12)
        lazy = lazy.scaled(scale)
        values = values * scale[:, None]
    if draw(st.booleans()):
        turns = [np.linalg.qr(rng.normal(size=(m, m)))[0] for m in np.diff(STARTS)]
        rotations = tuple(
            Rotation(rows=rows, matrices=np.array([turns[i] for i in groups]))
            for groups, rows in by_size(STARTS)
        )
        lazy = lazy.rotated(rotations)
        values = block_diag(*turns) @ values
    return lazy, values, rng


@given(pairs(), st.sampled_from([7, 40, 2**16]))
def test_every_product_is_that_of_its_values(pair, chunk):
    lazy, values, rng = pair
    before = lazy.stored.copy()
    B = rng.normal(size=(12, 2))
    factors = tuple(rng.normal(size=(Q, 2)) for Q in SHAPE)
    dW = rng.normal(size=(12, 4))
    columns = np.array([1, 5, 6])
    with mock.patch.multiple(matrix, _CHUNK=chunk, _TILE_ROWS=5):
        assert_close(lazy.whole(), values, 1e-12)
        assert_close(lazy.take(columns), values[:, columns], 1e-12)
        for A in (B, B[:, 0]):
            assert_close(lazy.times(A), values @ A, 1e-12)
            assert_close(lazy.transposed_times(A), values.T @ A, 1e-12)
        assert_close(lazy.map(lambda A: A @ B), values @ B, 1e-12)
        W = lazy.project(factors, _ext)
        gradients = lazy.project_gradient(dW, factors, _ext)
    assert_close(W, values @ reduce(np.kron, factors), 1e-12)
    expected = _reference.project_gradient(values, factors, dW)
    for found, wanted in zip(gradients, expected, strict=True):
        assert_close(found, wanted, 1e-11)
    assert np.array_equal(lazy.stored, before)


@given(pairs())
def test_whole_groups_can_be_taken_and_a_copy_is_no_wider_than_needed(pair):
    lazy, values, _ = pair
    rows = np.arange(3, 12)
    assert_close(lazy.subset(rows).whole(), values[rows], 1e-12)
    copy = lazy.computed()
    assert copy.stored.itemsize <= max(lazy.stored.itemsize, 4)
    assert_close(copy.whole(), values, 1e-6)
