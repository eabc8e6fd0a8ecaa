"""The errors by which a held-out row is scored.

`trained` is the whitener of a fold's training rows, and a (K, c) and b (P, c) are c
means that were fitted to them. A crossed level has the effect that those rows give it.
"""

from dataclasses import replace

import numpy as np

from mmtr._model.rows import Rows
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array, Index

from .folds import Fold

# A row with this share of its weight says nothing about the others.
SILENT = 1e-20
_LEAST_PRECISION = 1e-15


def held_out_errors(
    observations: Rows, fold: Fold, trained: Whitener, *, a: Array, b: Array
) -> Array:
    """The test rows' errors (len(test), c), times the roots of their weights.

    A group with training rows is predicted from those. In any other, each row is
    predicted from the group's other rows, with the error (inv(Lambda) r)_j over
    inv(Lambda)_jj (Sundararajan and Keerthi 2001).
    """
    groups = observations.group_of_row
    is_test = np.bincount(fold.test, minlength=len(groups)) > 0
    is_train = np.bincount(fold.train, minlength=len(groups)) > 0
    is_known = np.bincount(groups, is_test) * np.bincount(groups, is_train) > 0
    places = np.flatnonzero(is_test | (is_train & is_known[groups]))
    rows, residuals = _residuals(observations, places, trained, a=a, b=b)
    shares = np.where(is_test & is_known[groups], SILENT, 1.0)[places]
    whitener = Whitener(rows.weighted(shares), trained.covariance)
    precisions = np.maximum(1 - whitener.leverages, _LEAST_PRECISION) * shares
    scale = precisions * np.sqrt(rows.row_weights)
    return (whitener.solve(residuals) / scale[:, None])[is_test[places]]


def whitened_errors(
    observations: Rows, fold: Fold, trained: Whitener, *, a: Array, b: Array
) -> Array:
    """The test rows' whitened residuals (len(test), c), whose squares are their nll."""
    rows, residuals = _residuals(observations, fold.test, trained, a=a, b=b)
    return Whitener(rows, trained.covariance).whiten(residuals)


def _residuals(
    observations: Rows, places: Index, trained: Whitener, *, a: Array, b: Array
) -> tuple[Rows, Array]:
    """Those rows without their crossed factors, and their residuals (m, c)."""
    rows = observations.subset(places)
    residuals = rows.residuals(a, b)
    if rows.levels is None or not rows.levels.crossed:
        return rows, residuals
    effects = trained.crossed_effects(trained.rows.residuals(a, b))
    residuals -= rows.levels.indicators @ effects
    return replace(rows, levels=rows.levels.without_crossed()), residuals
