"""A tuned fit's `Study`: its rows, and each kind of folds that it needs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mmtr._selection.constants import FEW_GROUPS
from mmtr._selection.folds import (
    Fold,
    deal_by_keys,
    deal_within,
    entry_sds,
    fingerprints,
    folds_of,
    stretches,
)
from mmtr._selection.problem import SearchSpace, Study
from mmtr._utils.typing import Array, Index

from . import arguments
from .splits import (
    CHECKS,
    CrossValidation,
    group_folds,
    make_folds,
    stretch_folds,
    usable,
)
from .training import Training

# Rows at one time are near copies if the time explains this share of X's variance.
_NEAR_COPIES = 0.5
# X is seen through this many random sums of its standardised entries.
_PROJECTIONS = 32


def make_study(
    training: Training,
    space: SearchSpace,
    *,
    cv: CrossValidation,
    is_for_new: bool,
    is_nonlinear: bool,
    rng: np.random.Generator,
) -> Study:
    x_sd = entry_sds(training.rows, training.response.weights)
    study = Study(
        rows=training.rows,
        response=training.response,
        x_sd=x_sd,
        space=space,
        folds=make_folds(cv, training, x_sd, rng),
        is_pooled=training.is_pooled,
        is_nonlinear=is_nonlinear,
    )
    of_classes = training.response.y.ndim > 1
    # A pooled fit is chosen on whole groups in any case.
    if study.is_pooled and of_classes:
        return replace(study, new_groups=study.folds, is_for_new=True)
    if study.is_pooled:
        return replace(study, known_folds=study.folds)
    has_time = training.inputs.time is not None
    if is_for_new or has_time or (of_classes and training.has_groups):
        new_groups = group_folds(training, study.folds, x_sd, rng)
        if is_for_new and not new_groups:
            raise ValueError(
                "tune_for='new' holds out whole groups, but the rest cannot predict "
                "them: the groups are too small, or the covariates name them."
            )
        study = replace(
            study,
            stretches=stretch_folds(training, x_sd, rng),
            new_groups=new_groups,
            is_for_new=is_for_new,
        )
    if not (of_classes or (is_nonlinear and (has_time or not is_for_new))):
        return study
    is_given = not (arguments.is_integer(cv) or has_time or is_for_new)
    known = [] if is_given else _known_folds(training, study, rng)
    return replace(study, known_folds=known or study.folds)


def _known_folds(
    training: Training, study: Study, rng: np.random.Generator
) -> list[Fold]:
    """Of rows within groups, or of stretches of them.

    A flexible mean can tell a day by its weather, and recall that day's y from other
    stations. So if rows at one time are near copies, all groups hold out the same
    times. Without times, the rows that share an X are held out together.
    """
    rows = training.rows
    keys = fingerprints(rows, study.x_sd)
    signs = np.random.default_rng(0).choice([-1, 1], (rows.n_entries, _PROJECTIONS))
    sums = rows.times(signs / study.x_sd[:, None])
    if training.inputs.time is None:
        copies = np.unique(sums.astype(np.float32), axis=0, return_inverse=True)[1]
        copies = copies.ravel()
        if FEW_GROUPS <= copies.max() < len(copies) / 2:
            return usable(folds_of(deal_by_keys(copies, keys, CHECKS, rng)), rows)
        return usable(folds_of(deal_within(rows.group_of_row, keys, CHECKS, rng)), rows)
    time = training.inputs.time[training.grouping.order]
    if _explained_share(sums, time) < _NEAR_COPIES:
        return study.stretches
    return usable(stretches(np.zeros_like(time), time, keys, CHECKS, rng), rows)


def _explained_share(sums: Array, labels: Index) -> float:
    """The adjusted R², on some labels (N,), of random sums (N, k) of X's entries."""
    _, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(counts) == len(codes) or not sums.any():
        return 0.0
    averaging = sparse.csr_array((1 / counts[codes], (codes, np.arange(len(codes)))))
    left = np.square(sums - (averaging @ sums)[codes]).sum() / (
        len(codes) - len(counts)
    )
    return float(1 - left / sums.var(axis=0).sum())
