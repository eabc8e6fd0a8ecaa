"""Each entry by itself: its slope given the covariates, and a jackknife.

Random slopes are not used: weighting by them would adjust each entry for the others.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mmtr._likelihood.linear import LinearFit
from mmtr._model.rows import Rows
from mmtr._utils.limits import FLOAT_BYTES, check_memory
from mmtr._utils.linalg import svd
from mmtr._utils.typing import Array

from .effects import group_means
from .jackknife import ALONE, Coefficients, Moves, side_by_side
from .sample import EXPLAINED, Sample, Units

# Numbers of X that are worked on at a time.
_CHUNK = 2**21
# The arrays with a number for each unit and entry that are held at once.
_COPIES = 8


class _Adjustment:
    """Keeps the variation of columns that `effect` names, less the covariates' part.

    The rows are weighted.

    Attributes
    ----------
    basis : (N, s), orthonormal columns for that variation of the covariates.
    """

    def __init__(self, rows: Rows, weights: Array, effect: str) -> None:
        self._rows = rows
        self._weights = weights
        self._scale = np.sqrt(weights)[:, None]
        self._effect = effect
        U = np.column_stack([rows.ones, rows.U])
        lengths = self.lengths(U)
        vectors, values, _ = svd(self._variation(U) / np.where(lengths, lengths, 1))
        self.basis = vectors[:, values > EXPLAINED]

    def lengths(self, A: Array) -> Array:
        """Those (c,) of the weighted columns of A (N, c)."""
        return np.linalg.norm(self._scale * A, axis=0)

    def apply(self, A: Array) -> Array:
        """What is left (N, c) of A (N, c)."""
        variation = self._variation(A)
        return variation - self.basis @ (self.basis.T @ variation)

    def _variation(self, A: Array) -> Array:
        if self._effect == "both":
            return self._scale * A
        means = group_means(self._rows, A, self._weights)
        return self._scale * (means if self._effect == "between" else A - means)


class _LeaveOut:
    """Leaves out each unit, and fits the covariates again."""

    def __init__(self, units: Units, basis: Array) -> None:
        N = len(units.codes)
        places = (units.codes, np.arange(N))
        self._sums = sparse.csr_array((np.ones(N), places), shape=(units.size, N))
        self._has_rows = units.has_rows
        self._basis = basis
        left, vectors = np.linalg.eigh(np.eye(basis.shape[1]) - self._products(basis))
        gains = np.where(left > ALONE, 1 / np.sqrt(np.maximum(left, ALONE)), 0)
        self._root = gains[..., None] * vectors.swapaxes(1, 2)

    def moves(self, X: Array, residuals: Array) -> Moves:
        """For adjusted columns X (N, c) of length 1, each with its residuals (N, c)."""
        x_along = self._root @ self._products(X)
        along = self._root @ self._products(residuals)
        losses = self._sums @ np.square(X) + np.square(x_along).sum(axis=1)
        scores = self._sums @ (X * residuals) + (x_along * along).sum(axis=1)
        steps = scores / np.maximum(1 - losses, ALONE)
        return Moves(steps=steps, losses=losses, has_rows=self._has_rows)

    def _products(self, A: Array) -> Array:
        """Each unit's products (n, s, c) of the basis with A (N, c)."""
        products = np.empty((self._sums.shape[0], self._basis.shape[1], A.shape[1]))
        for place, column in enumerate(self._basis.T):
            products[:, place] = self._sums @ (column[:, None] * A)
        return products


def fit_each(sample: Sample, null: LinearFit, effect: str) -> Coefficients:
    """Of the entries of X that vary, by one Newton step from the fit without X."""
    rows = sample.rows
    n_units = sum(units.size for units in sample.units)
    check_memory(
        _COPIES * FLOAT_BYTES * n_units * len(rows.entries),
        what=f"Testing {len(rows.entries)} entries of X on {n_units} groups and levels",
        remedy="shrink X",
    )
    if effect == "both" and not sample.is_between:
        effect = "within"
    adjustment = _Adjustment(rows, _weights(null, effect), effect)
    working = null.rows.y[:, None]
    y = adjustment.apply(working)
    if np.linalg.norm(y) <= EXPLAINED * adjustment.lengths(working)[0]:
        raise ValueError(
            "y is fitted exactly by the groups and covariates; nothing is left for X."
        )
    each_row = Units(codes=np.arange(rows.n_obs), size=rows.n_obs)
    single_rows = [each_row] if sample.is_crossed else []
    factors = [_LeaveOut(own, adjustment.basis) for own in sample.units + single_rows]
    step = max(_CHUNK // (rows.n_obs * (1 + rows.n_free)), 1)
    parts = []
    for start in range(0, len(rows.entries), step):
        raw = rows.columns(rows.entries[start : start + step])
        X = adjustment.apply(raw)
        lengths = np.linalg.norm(X, axis=0)
        is_determined = lengths > EXPLAINED * adjustment.lengths(raw)
        lengths[~is_determined] = np.inf
        X /= lengths
        slopes = y[:, 0] @ X
        residuals = y - X * slopes
        moves = [own.moves(X, residuals) for own in factors]
        moves = [replace(own, steps=own.steps / lengths) for own in moves]
        row_variance = moves.pop().variance if single_rows else np.zeros(len(slopes))
        parts.append(
            Coefficients(
                values=slopes / lengths + 0.0,  # no -0
                is_determined=is_determined,
                jackknives=moves,
                row_variance=row_variance,
            )
        )
    return side_by_side(parts)


def _weights(null: LinearFit, effect: str) -> Array:
    """The rows' (N,). Between groups, they add up to each mean's precision."""
    rows = null.rows
    weights = rows.ones * rows.row_weights
    if effect != "between":
        return weights
    variance = np.square(null.parameters.covariance.intercept_design).sum()
    return weights / (1 + variance * rows.group_sums(weights))[rows.group_of_row]
