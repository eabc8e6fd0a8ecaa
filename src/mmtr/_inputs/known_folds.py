"""The folds that hold out rows like those that a fit is meant to predict."""

import numpy as np
from scipy import sparse

from mmtr._model.rows import Rows
from mmtr._selection.folds import (
    Fold,
    deal_within,
    fingerprints,
    folds_of,
    stretches,
)
from mmtr._selection.problem import Study
from mmtr._utils.typing import Array, Index

from .splits import CHECKS, usable
from .training import Training

# Rows at one time are near copies if the time explains this share of X's variance.
_NEAR_COPIES = 0.5
# X is seen through this many random sums of its standardised entries.
_PROJECTIONS = 32


def known_folds(
    training: Training, study: Study, rng: np.random.Generator
) -> list[Fold]:
    """Of rows within groups, or of stretches of them.

    A flexible mean can tell a day by its weather, and recall that day's y from other
    stations. So if rows at one time are near copies, all groups hold out the same
    times.
    """
    rows = training.rows
    keys = fingerprints(rows, study.x_sd)
    if training.inputs.time is None:
        return usable(folds_of(deal_within(rows.group_of_row, keys, CHECKS, rng)), rows)
    time = training.inputs.time[training.grouping.order]
    if _explained_share(rows, study.x_sd, time) < _NEAR_COPIES:
        return study.stretches
    return usable(stretches(np.zeros_like(time), time, keys, CHECKS, rng), rows)


def _explained_share(rows: Rows, x_sd: Array, labels: Index) -> float:
    """The adjusted R² of the standardised X on some labels (N,)."""
    _, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    signs = np.random.default_rng(0).choice([-1, 1], (rows.n_entries, _PROJECTIONS))
    sums = rows.times(signs / x_sd[:, None])
    if len(counts) == len(codes) or not sums.any():
        return 0.0
    averaging = sparse.csr_array((1 / counts[codes], (codes, np.arange(len(codes)))))
    left = np.square(sums - (averaging @ sums)[codes]).sum() / (
        len(codes) - len(counts)
    )
    return float(1 - left / sums.var(axis=0).sum())
