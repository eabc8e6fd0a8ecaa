"""Folds: dealing them, and comparing candidates on them."""

from typing import NamedTuple

import numpy as np

from mmtr._model.block import Block
from mmtr._model.rows import Rows
from mmtr._model.segments import starts_of_sizes
from mmtr._utils.typing import Array, Index

from .constants import FEW_GROUPS, GAP

# Training says nothing about a direction of the covariates with less of its squares.
_UNSEEN = 1e-13
# A test row may have this share of its length in such directions.
_ROUNDING = 1e-6
# Losses that differ by less than this share are equal.
_TIED = 1e-7


class Fold(NamedTuple):
    """Row numbers, in ascending order."""

    train: Index
    test: Index


def entry_sds(rows: Rows, weights: Array) -> Array:
    """Each column of X's standard deviation (P,) under weights (N,); 1 if constant."""
    (squares,) = rows.sum(Block.squares, weights, centre=rows.centre, of_z=False)
    return np.where(squares > 0, np.sqrt(squares / weights.sum()), 1.0)


def fingerprints(rows: Rows, x_sd: Array) -> Array:
    """A number for each row (N,) that tells rows apart, whatever their order and units.

    Folds are dealt in the order of these numbers. Squares make them blind to signs.
    """
    y = rows.y - rows.y.mean()
    y /= y.std() or 1
    weights = (2 + np.sin(np.arange(len(x_sd)))) / x_sd**2
    x = rows.stack(Block.row_squares, centre=rows.centre, weights=weights)
    return np.log1p(y**2) + np.log1p(x / len(x_sd)) * (1 + np.cos(y) / 2)


def deal(units: Index, n_folds: int, rng: np.random.Generator) -> Index:
    """The fold (N,) of each row, for units (N,) that are dealt out whole at random.

    The units are numbered from 0, and the folds get as equal numbers of them as can be.
    """
    return (rng.permutation(units.max() + 1) % n_folds)[units]


def can_hold_out(n_groups: int, n_folds: int) -> bool:
    """Whether there are enough groups to make folds of whole ones."""
    return n_groups >= max(n_folds, FEW_GROUPS)


def deal_by_keys(
    units: Index, keys: Array, n_folds: int, rng: np.random.Generator
) -> Index:
    """As `deal`, in an order that comes from the rows' keys (N,), not from labels."""
    return deal(_ranks(np.bincount(units, keys))[units], n_folds, rng)


def deal_within(
    groups: Index, keys: Array, n_folds: int, rng: np.random.Generator
) -> Index:
    """The fold (N,) of each row, such that each of the groups (N,) is spread evenly."""
    shuffled = rng.random(len(keys))[_ranks(keys)]
    order = np.lexsort((shuffled, np.bincount(groups, keys)[groups]))
    return np.argsort(order) % n_folds


def stretches(
    series: Index, time: Index, keys: Array, n_folds: int, rng: np.random.Generator
) -> list[Fold]:
    """Folds that each test one stretch in time (N,) of every series (N,).

    The series start their turns at different folds, so that the others cover the part
    of a recording that one of them leaves out. Rows at one time stay together. Those
    next to a tested stretch are not trained on, as in Racine's (2000) hv-blocks.
    """
    moment = np.unique(series * len(time) + time, return_inverse=True)[1]
    sizes = np.bincount(series)
    earlier = starts_of_sizes(np.bincount(moment))[moment]
    place = (earlier - starts_of_sizes(sizes)[series]) * n_folds / sizes[series]
    first = deal_by_keys(series, keys, n_folds, rng)
    folds = []
    for k in range(n_folds):
        along = place - (first + k) % n_folds
        train = np.flatnonzero((along < -GAP) | (along >= 1 + GAP))
        is_tested = (along >= 0) & (along < 1) & np.isin(series, series[train])
        folds.append(Fold(train=train, test=np.flatnonzero(is_tested)))
    return folds


def folds_of(fold_of_row: Index) -> list[Fold]:
    """From the number (N,) of the fold that tests each row."""
    tested = [fold_of_row == k for k in range(fold_of_row.max() + 1)]
    return [
        Fold(train=np.flatnonzero(~own), test=np.flatnonzero(own)) for own in tested
    ]


def _ranks(values: np.ndarray) -> Index:
    return np.argsort(values, kind="stable").argsort()


def predictable(rows: Rows, folds: list[Fold]) -> list[Fold]:
    """The folds without the test rows whose covariates training says nothing about.

    The only subject of a site is an example: its error would be the site's effect.
    """
    U = rows.U / np.linalg.norm(rows.U, axis=0)
    kept = []
    for train, test in folds:
        values, vectors = np.linalg.eigh(U[train].T @ U[train])
        unknown = np.linalg.norm(U[test] @ vectors[:, values < _UNSEEN], axis=1)
        if len(test := test[unknown <= _ROUNDING * np.linalg.norm(U[test], axis=1)]):
            kept.append(Fold(train=train, test=test))
    return kept


class Scores:
    """Losses of held-out rows, added up by group, as its rows are dependent.

    With few groups, rows stand on their own.
    """

    def __init__(self, rows: Rows, folds: list[Fold]) -> None:
        tested = np.concatenate([fold.test for fold in folds])
        groups, units = np.unique(rows.group_of_row[tested], return_inverse=True)
        self._units = units if len(groups) >= FEW_GROUPS else np.arange(len(tested))

    def beats(self, losses: Array, other: Array, margin: float) -> bool:
        """Whether `losses` are below the `other` ones by `margin` standard errors."""
        gains = np.bincount(self._units, other - losses)
        error = gains.std() / np.sqrt(len(gains))
        return bool(gains.mean() > margin * error + _TIED * other.mean())
