"""Folds, and the errors by which a held-out row is scored."""

from typing import NamedTuple

import numpy as np

from mmtr._model.covariance import Covariance
from mmtr._model.engine import Engine
from mmtr._model.rows import GroupedData
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array, Index

# With fewer groups than this, leaving some out leaves too few to learn from.
FEW_GROUPS = 5


class Fold(NamedTuple):
    """Row numbers, in ascending order."""

    train: Index
    test: Index


def deal(
    data: GroupedData,
    keys: Array,
    n_folds: int,
    rng: np.random.Generator,
    whole_groups: bool = True,
) -> list[Fold]:
    """Random folds of whole groups; of rows within groups, if the groups are few.

    `keys` has a number for each row, and puts groups and rows in an order that does
    not depend on their labels or positions.
    """
    if whole_groups and data.n_groups >= max(n_folds, FEW_GROUPS):
        order = np.argsort(data.group_sums(keys), kind="stable")
        dealt = np.empty(data.n_groups, dtype=np.intp)
        dealt[order] = rng.permutation(data.n_groups) % n_folds
        fold_of_row = dealt[data.group_of_row]
    else:
        shuffled = np.empty(data.n_rows)
        shuffled[np.argsort(keys, kind="stable")] = rng.random(data.n_rows)
        order = np.lexsort((shuffled, data.group_sums(keys)[data.group_of_row]))
        fold_of_row = np.empty(data.n_rows, dtype=np.intp)
        fold_of_row[order] = np.arange(data.n_rows) % n_folds
    return [
        Fold(np.flatnonzero(fold_of_row != k), np.flatnonzero(fold_of_row == k))
        for k in range(n_folds)
    ]


def predictable(data: GroupedData, folds: list[Fold]) -> list[Fold]:
    """The folds without the test rows whose covariates training says nothing about.

    The only subject of a site is an example: its error would be the site's effect.
    """
    U, kept = data.U / np.linalg.norm(data.U, axis=0), []
    for train, test in folds:
        values, vectors = np.linalg.eigh(U[train].T @ U[train])
        unknown = np.linalg.norm(U[test] @ vectors[:, values < 1e-13], axis=1)
        if len(test := test[unknown <= 1e-6 * np.linalg.norm(U[test], axis=1)]):
            kept.append(Fold(train, test))
    return kept


def held_out_errors(
    white: Whitener, data: GroupedData, fold: Fold, residuals: Array
) -> Array:
    """Squared prediction errors of the test rows, for each column of residuals.

    `white` holds the training rows, and `residuals` all rows. A group with training
    rows is predicted from those. In any other, each row is predicted from the
    group's other rows: the error is (inv(Lambda) r)_j / inv(Lambda)_jj.
    """
    groups = data.group_of_row
    trained = np.unique(groups[fold.train])
    known = np.isin(groups[fold.test], trained)
    errors = residuals[fold.test]
    if known.any():
        rows = fold.test[known]
        means, _ = white.posterior(residuals[fold.train])
        W = white.covariance.latent_design(white.engine.kernels, data.Z[rows])
        errors[known] -= np.einsum(
            "jr,jrc->jc", W, means[np.searchsorted(trained, groups[rows])]
        )
    if not known.all():
        errors[~known] = _leave_one_out(
            white.engine, data, fold.test[~known], white.covariance, errors[~known]
        )
    return errors**2


def _leave_one_out(
    engine: Engine,
    data: GroupedData,
    rows: Index,
    covariance: Covariance,
    residuals: Array,
) -> Array:
    white = Whitener(engine, data.without_X().subset(rows), covariance)
    W = white.W
    diagonal = (
        1 - np.einsum("jr,jr->j", W, white.solve(W)) if W.size else np.ones(len(rows))
    )
    return white.solve(residuals) / np.maximum(diagonal, 1e-15)[:, None]


class Scores:
    """Squared errors of held-out rows, added up by group, as its rows are dependent.

    With few groups, rows stand on their own.
    """

    def __init__(self, data: GroupedData, folds: list[Fold]) -> None:
        rows = np.concatenate([fold.test for fold in folds])
        groups, units = np.unique(data.group_of_row[rows], return_inverse=True)
        self._units = units if len(groups) >= FEW_GROUPS else np.arange(len(rows))

    def beats(self, errors: Array, other: Array, margin: float) -> bool:
        """Whether `errors` are below the `other` ones by `margin` standard errors."""
        gains = np.bincount(self._units, other - errors)
        return bool(
            gains.mean()
            > margin * gains.std() / np.sqrt(len(gains)) + 1e-7 * other.mean()
        )
