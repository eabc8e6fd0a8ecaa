"""Random small problems of every shape, and the dense formulas to check them by."""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag

from mmtr._model.covariance import Covariance
from mmtr._model.rows import GroupedData

seeds = st.integers(0, 2**32 - 1)


@dataclass
class Problem:
    data: GroupedData
    covariance: Covariance
    rng: np.random.Generator

    @property
    def groups(self):
        return [slice(a, b) for a, b in pairwise(self.data.starts)]

    @property
    def W(self):
        W = self.data.Z @ reduce(np.kron, self.covariance.factors)
        theta = self.covariance.theta
        return W if theta is None else np.column_stack([W, np.full(len(W), theta)])

    @property
    def Lambda(self):
        W = self.W
        return np.eye(len(W)) + block_diag(
            *(W[rows] @ W[rows].T for rows in self.groups)
        )


def make_problem(seed, sizes, shape, ranks, n_columns=4, theta=None):
    """Data with an intercept and a real group effect, and some other covariance."""
    rng = np.random.default_rng(seed)
    N, Q = sum(sizes), int(np.prod(shape))
    X, Z = rng.standard_normal((N, n_columns)), rng.standard_normal((N, Q))
    effects = np.repeat(rng.standard_normal((len(sizes), Q + 1)), sizes, axis=0)
    y = (
        X[:, 0]
        + (Z * effects[:, 1:]).sum(axis=1)
        + effects[:, 0]
        + rng.standard_normal(N)
    )
    starts = np.cumsum([0, *sizes], dtype=np.intp)
    data = GroupedData(
        y, X, (n_columns,), X.mean(axis=0), np.ones((N, 1)), Z, tuple(shape), starts
    )
    factors = tuple(
        0.7 * rng.standard_normal((q, s)) for q, s in zip(shape, ranks, strict=True)
    )
    return Problem(data, Covariance(factors, theta), rng)


@st.composite
def problems(draw, least_groups=1):
    """One to four modes; groups from one row to more rows than latent effects."""
    d = draw(st.integers(1, 4))
    shape = draw(st.lists(st.integers(1, [8, 7, 4, 3][d - 1]), min_size=d, max_size=d))
    ranks = [draw(st.integers(1, Q)) for Q in shape]
    size = st.integers(1, 8) | st.sampled_from([1, 40, 150])
    sizes = draw(st.lists(size, min_size=least_groups, max_size=least_groups + 5))
    theta = draw(st.sampled_from([None, 0.0, 1.3]))
    return make_problem(
        draw(seeds), sizes, shape, ranks, draw(st.integers(1, 6)), theta
    )
