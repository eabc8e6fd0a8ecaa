"""Filling each NaN with its conditional mean, given the rest of its row.

The entries are taken as normal. Their mean and covariance are learnt by EM, and the
covariance is shrunk towards its diagonal (Ledoit and Wolf 2004). y plays no part.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from mmtr._utils.limits import check_memory
from mmtr._utils.threads import one_blas_thread
from mmtr._utils.typing import Array, Index, Mask

# The loadings hold at most this many numbers, which is all directions of 2048 entries.
_MOST_LOADINGS = 2**22
# EM stops when the filled values move by less than this, in standard deviations.
_TOL = 1e-2
_MAX_ITER = 50
# Each iteration is also a step of the power method for the leading directions.
_MIN_ITER = 3
_LEAST_SHRINKAGE = 1e-3
# Keeps the correlations of collinear entries positive definite.
_JITTER = 1e-6


class _Gap(NamedTuple):
    """Rows that lack the same entries."""

    rows: Index
    entries: Index


@dataclass(frozen=True, eq=False, kw_only=True)
class Imputer:
    """A normal law for the P entries of a row.

    Attributes
    ----------
    centre, scale : (P,). A constant entry has the scale 0.
    loadings : A, (P, R). The precision of the standardised entries is a multiple of
        I - A A'.
    """

    centre: Array
    scale: Array
    loadings: Array

    @classmethod
    def learn(cls, rows: np.ndarray) -> Self:
        """From (N, P), with NaN where a value is missing."""
        check_memory(3 * 8 * rows.size, "missing='impute'", "bin or shrink X")
        values = rows.astype(float)
        lowest = np.nan_to_num(np.fmin.reduce(values, axis=0))
        varies = np.fmax.reduce(values, axis=0) > lowest
        centre = lowest
        scale = np.zeros(len(centre))
        if not varies.any():
            return cls(centre=centre, scale=scale, loadings=np.zeros((len(centre), 0)))
        values = values[:, varies]
        centre[varies] = np.nanmean(values, axis=0)
        scale[varies] = np.nanstd(values, axis=0)
        values -= centre[varies]
        values /= scale[varies]
        with one_blas_thread():
            shift, found = _expectation_maximization(values)
        centre[varies] += shift * scale[varies]
        loadings = np.zeros((len(centre), found.shape[1]))
        loadings[varies] = found
        return cls(centre=centre, scale=scale, loadings=loadings)

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """(N, P) without NaN, in its own dtype. It is copied if it had any."""
        is_missing = np.isnan(rows)
        if not is_missing.any():
            return rows
        result = rows.copy()
        divisor = np.where(self.scale > 0, self.scale, np.inf)
        with one_blas_thread():
            for gap in _gaps(is_missing):
                values = (rows[gap.rows] - self.centre) / divisor
                values[:, gap.entries] = 0
                own = self.loadings[gap.entries]
                means = values @ self.loadings @ _solve(own, own).T
                result[np.ix_(*gap)] = (
                    self.centre[gap.entries] + self.scale[gap.entries] * means
                )
        return result


def _gaps(is_missing: Mask) -> list[_Gap]:
    """Each pattern of (N, P) that lacks something."""
    patterns = defaultdict(list)
    for row in np.flatnonzero(is_missing.any(axis=1)):
        patterns[np.packbits(is_missing[row]).tobytes()].append(row)
    return [
        _Gap(rows=np.array(rows), entries=np.flatnonzero(is_missing[rows[0]]))
        for rows in patterns.values()
    ]


def _solve(A: Array, right: Array) -> Array:
    """(I - A A')^-1 times `right` (M, K), through the shorter side of A (M, R)."""
    M, R = A.shape
    if M <= R:
        return np.linalg.inv(np.eye(M) - A @ A.T) @ right
    return right + A @ np.linalg.solve(np.eye(R) - A.T @ A, A.T @ right)


def _expectation_maximization(values: Array) -> tuple[Array, Array]:
    """The mean (P,) and loadings (P, R) of standardised rows (N, P), which it fills."""
    N, P = values.shape
    is_missing = np.isnan(values)
    gaps = _gaps(is_missing)
    values[is_missing] = 0
    rank = min(P, N, max(_MOST_LOADINGS // P, 1))
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((P, rank)))[0]
    weights = np.zeros(rank)
    floor = 1.0
    mean = np.zeros(P)
    for iteration in range(1, _MAX_ITER + 1):
        before = values[is_missing]
        unexplained = _expect(values, gaps, basis=basis, weights=weights)
        change = np.linalg.norm(values[is_missing] - before)
        shift = values.mean(axis=0)
        values -= shift
        mean += shift
        product = (values.T @ (values @ basis) + floor * unexplained) / N
        basis, variances = _leading_directions(basis, product)
        weights, floor = _shrunk(variances, values)
        is_exact = rank == P and not gaps
        if is_exact or (iteration >= _MIN_ITER and change**2 <= _TOL**2 * len(before)):
            break
    return mean, (basis * weights)[:, weights > 0]


def _expect(values: Array, gaps: list[_Gap], *, basis: Array, weights: Array) -> Array:
    """Fill the gaps of centred rows (N, P), under the loadings `basis * weights`.

    Returns the sum of the rows' conditional covariances, in units of the least
    variance, times the basis: (P, R).
    """
    for gap in gaps:
        values[np.ix_(*gap)] = 0
    scores = values @ basis * weights**2
    unexplained = np.zeros_like(basis)
    for gap in gaps:
        own = basis[gap.entries]
        solved = _solve(own * weights, own)
        values[np.ix_(*gap)] = scores[gap.rows] @ solved.T
        unexplained[gap.entries] += len(gap.rows) * solved
    return unexplained


def _leading_directions(basis: Array, product: Array) -> tuple[Array, Array]:
    """Eigenvectors (P, R) and eigenvalues (R,) of S, from `product` = S `basis`.

    This is Nyström's approximation, which is exact for R = P.
    """
    product = product + _JITTER * basis
    core = cholesky(basis.T @ product, lower=True)
    root = solve_triangular(core, product.T, lower=True)
    variances, turn = np.linalg.eigh(root @ root.T)
    return root.T @ turn / np.sqrt(variances), variances


def _shrunk(variances: Array, values: Array) -> tuple[Array, float]:
    """Each direction's weight (R,) in the loadings, and the least variance.

    The directions that are not kept share what is left of the variance equally.
    """
    N, P = values.shape
    n_others = P - len(variances)
    rest = max(P - variances.sum(), 0) / n_others if n_others else 0.0
    squares = variances @ variances + n_others * rest**2
    distance = np.square(variances - 1).sum() + n_others * (rest - 1) ** 2
    sizes = np.einsum("ij,ij->i", values, values)
    error = (sizes @ sizes / N - squares) / N
    shrinkage = max(error / distance, _LEAST_SHRINKAGE) if error < distance else 1.0
    floor = (1 - shrinkage) * rest + shrinkage
    shrunk = (1 - shrinkage) * variances + shrinkage
    return np.sqrt(np.maximum(1 - floor / shrunk, 0)), float(floor)
