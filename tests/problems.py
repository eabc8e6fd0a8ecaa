"""Random small problems of every shape, and the dense formulas to check them by."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import softmax

from mmtr._inputs.inputs import Inputs
from mmtr._inputs.training import prepare
from mmtr._likelihood.linear import LinearMixedModel
from mmtr._mean.terms import Covariates, Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.families import Gaussian
from mmtr._model.rows import Rows
from mmtr._model.terms import Isotropic

seeds = st.integers(0, 2**32 - 1)


@dataclass
class Problem:
    """Weighted rows, whose `ones` are not 1; X, centred, and Z are theirs."""

    data: Rows
    X: np.ndarray
    Z: np.ndarray
    covariance: Covariance
    rng: np.random.Generator

    @property
    def groups(self):
        return [slice(a, b) for a, b in pairwise(self.data.starts)]

    @property
    def W(self):
        covariance = self.covariance
        columns = [self.Z @ reduce(np.kron, covariance.factors)]
        if covariance.matrix.loadings is not None:
            columns[0] += np.outer(self.data.ones, covariance.matrix.loadings)
        if covariance.intercept_sd is not None:
            columns.append(covariance.intercept_sd * self.data.ones)
        for term in covariance.terms:
            if isinstance(term, Isotropic):
                columns.append(self.Z * term.sd / np.sqrt(self.Z.shape[1]))
        return np.column_stack(columns)

    @property
    def Lambda(self):
        W = self.W
        blocks = [W[rows] @ W[rows].T for rows in self.groups]
        return np.eye(len(W)) + block_diag(*blocks)


def training(X, y, groups, *, fit_intercept=True, family=None, **others):
    inputs = Inputs.check(X, groups=groups, **others).with_y(y)
    return prepare(inputs, fit_intercept=fit_intercept, family=family or Gaussian())


def unpenalized(rows, **options):
    """The model with every entry of B, under a flat prior unless the options say."""
    columns = np.arange(rows.n_entries)
    subspace = Subspace(n_entries=rows.n_entries, columns=columns, **options)
    return LinearMixedModel.of(rows, Covariates(), subspace)


def make_problem(seed, sizes, shape, ranks, n_columns=4, intercept_sd=None):
    """Data with an intercept and a real group effect, and some other covariance."""
    rng = np.random.default_rng(seed)
    sizes = [2] if sum(sizes) == 1 else sizes
    N = sum(sizes)
    X = rng.standard_normal((N, n_columns))
    Z = rng.standard_normal((N, int(np.prod(shape))))
    groups = np.repeat(np.arange(len(sizes)), sizes)
    effects = rng.standard_normal((len(sizes), Z.shape[1] + 1))[groups]
    y = X[:, 0] + (Z * effects[:, 1:]).sum(axis=1) + effects[:, 0]
    y += rng.standard_normal(N)
    weights = rng.uniform(0.5, 2, N)
    rows = training(X, y, groups, Z=Z.reshape(N, *shape), weights=weights).rows
    rows = replace(rows, z_shape=tuple(shape)).weighted(weights).absorbed()
    factors = tuple(
        0.7 * rng.standard_normal((Q, S)) for Q, S in zip(shape, ranks, strict=True)
    )
    scale = np.sqrt(weights)[:, None]
    return Problem(
        data=rows,
        X=(X - np.average(X, axis=0, weights=weights)) * scale,
        Z=Z * scale,
        covariance=Covariance.of(factors, intercept_sd),
        rng=rng,
    )


@st.composite
def problems(draw, least_groups=1):
    """One to four modes; groups from one row to more rows than latent effects."""
    d = draw(st.integers(1, 4))
    shape = draw(st.lists(st.integers(1, [8, 7, 4, 3][d - 1]), min_size=d, max_size=d))
    ranks = [draw(st.integers(1, Q)) for Q in shape]
    size = st.integers(1, 8) | st.sampled_from([1, 40, 150])
    sizes = draw(st.lists(size, min_size=least_groups, max_size=least_groups + 5))
    # Dense answers are cubic in the rows, so only the first groups may be long.
    sizes[6:] = [min(later, 8) for later in sizes[6:]]
    intercept_sd = draw(st.sampled_from([None, 0.0, 1.3]))
    n_columns = draw(st.integers(1, 6))
    return make_problem(draw(seeds), sizes, shape, ranks, n_columns, intercept_sd)


class ClassStudy(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    covariates: np.ndarray
    B: np.ndarray
    probabilities: np.ndarray


def class_study(*, n_groups=30, rows=40, intercepts=(0, 0, 0), slope_sd=0.5, seed=0):
    """From a multinomial mixed model. Class k raises row k of a 4 x 3 X."""
    rng = np.random.default_rng(seed)
    K = len(intercepts)
    groups = np.repeat(np.arange(n_groups), rows)
    X = rng.standard_normal((len(groups), 4, 3))
    covariates = rng.standard_normal((len(groups), 1))
    B = np.zeros((K, 4, 3))
    B[np.arange(K), np.arange(K) % 4, :2] = 1.0
    B -= B.mean(axis=0)
    eta = np.einsum("jpq,kpq->jk", X, B) + intercepts
    eta[:, 0] += covariates[:, 0]
    eta += 0.5 * rng.standard_normal((n_groups, K))[groups]
    eta += slope_sd * rng.standard_normal((n_groups, K))[groups] * X[:, 0, :1]
    y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    return ClassStudy(X, y, groups, covariates, B, softmax(eta, axis=1))
