"""The argument `cv`, turned into folds of the sorted rows."""

import warnings
from collections.abc import Iterable
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mmtr._model.rows import Rows
from mmtr._selection.folds import (
    Fold,
    can_hold_out,
    deal_by_keys,
    deal_within,
    fingerprints,
    folds_of,
    predictable,
    stretches,
)
from mmtr._utils.typing import Array, Index

from . import arguments, labels
from .inputs import Inputs
from .training import Training

Splits: TypeAlias = Iterable[tuple[ArrayLike, ArrayLike]]

# The number of folds that check the chosen model.
CHECKS = 5
# A fold trains on at least this many rows, beyond the unpenalised coefficients.
_SPARE_ROWS = 2


@runtime_checkable
class Splitter(Protocol):
    def split(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None) -> Splits: ...


CrossValidation: TypeAlias = int | Splitter | Splits


def make_folds(
    cv: CrossValidation, training: Training, x_sd: Array, rng: np.random.Generator
) -> list[Fold]:
    """The folds that `cv` asks for, less the test rows that cannot be predicted."""
    rows = training.rows
    if arguments.is_integer(cv):
        folds = _deal(training, arguments.count("cv", cv, least=2), x_sd, rng)
    else:
        folds = make_splits(cv, training.inputs, training.grouping.order)
    _check(folds, rows)
    if not (folds := predictable(rows, folds)):
        raise ValueError(
            "cv leaves no test row whose covariates its training rows cover."
        )
    return folds


def _deal(
    training: Training, n_folds: int, x_sd: Array, rng: np.random.Generator
) -> list[Fold]:
    """Folds of whole groups where that can be done, and else of rows within groups."""
    rows = training.rows
    keys = fingerprints(rows, x_sd)
    if training.pooled_by is not None:
        units = training.codes[:, training.pooled_by]
        return folds_of(deal_by_keys(units, keys, n_folds, rng))
    if can_hold_out(rows.n_groups, min(n_folds, rows.n_obs)):
        folds = folds_of(deal_by_keys(rows.group_of_row, keys, n_folds, rng))
        # This fails if the covariates name the groups, or nearly so.
        if 2 * sum(len(fold.test) for fold in predictable(rows, folds)) >= rows.n_obs:
            return folds
    return folds_of(deal_within(rows.group_of_row, keys, n_folds, rng))


def stretch_folds(
    training: Training, x_sd: Array, rng: np.random.Generator
) -> list[Fold]:
    """Folds that hold out a stretch of each group's time; none without `time`.

    Without groups, all rows are one recording.
    """
    rows = training.rows
    if training.inputs.time is None:
        return []
    time = training.inputs.time[training.grouping.order]
    series = rows.group_of_row * (training.inputs.groups is not None)
    keys = fingerprints(rows, x_sd)
    if not (folds := usable(stretches(series, time, keys, CHECKS, rng), rows)):
        raise ValueError(
            "time must put each group's rows in order, but it hardly varies within "
            "groups, or the covariates name the times. Leave it out."
        )
    return folds


def group_folds(
    training: Training, given: list[Fold], x_sd: Array, rng: np.random.Generator
) -> list[Fold]:
    """Folds of whole groups: the `given` ones if they are such. There may be none."""
    rows = training.rows
    groups = rows.group_of_row
    if not any(np.isin(groups[test], groups[train]).any() for train, test in given):
        return given
    keys = fingerprints(rows, x_sd)
    return usable(folds_of(deal_by_keys(groups, keys, CHECKS, rng)), rows)


def usable(folds: list[Fold], rows: Rows) -> list[Fold]:
    """Those that train on enough rows, with the test rows that they can predict."""
    least = rows.n_free + _SPARE_ROWS
    return predictable(rows, [fold for fold in folds if len(fold.train) >= least])


def make_splits(cv: CrossValidation, inputs: Inputs, order: Index) -> list[Fold]:
    """Ask a splitter, or read a list of (train, test) row numbers or masks.

    The folds hold places in `order` (M,), the caller's rows that are fitted.
    """
    position = np.full(len(inputs.y), -1)
    position[order] = np.arange(len(order))
    if isinstance(cv, str | bytes) or not isinstance(cv, Splitter | Iterable):
        raise ValueError(
            f"cv must be an integer, a splitter or a list of splits, got {cv!r}."
        )
    groups = None if inputs.groups is None else labels.encode(inputs.groups)[1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        try:
            pairs = (
                cv.split(inputs.X, inputs.y, groups) if isinstance(cv, Splitter) else cv
            )
            return [
                Fold(train=_places(train, position), test=_places(test, position))
                for train, test in pairs
            ]
        except (ValueError, TypeError, IndexError) as error:
            raise ValueError(
                f"cv did not give pairs of train and test rows: {error}"
            ) from error


def _places(rows: ArrayLike, position: Index) -> Index:
    places = np.unique(position[np.asarray(rows)]) if np.size(rows) else position[:0]
    return places[places >= 0]


def _check(splits: list[Fold], rows: Rows) -> None:
    if not splits:
        raise ValueError("cv gave no splits.")
    least = rows.n_free + _SPARE_ROWS
    for k, (train, test) in enumerate(splits):
        if len(train) < least or len(test) == 0:
            raise ValueError(
                f"cv: split {k} has {len(train)} training and {len(test)} test rows, "
                f"but needs at least {least} and 1."
            )
        if np.isin(test, train).any():
            raise ValueError(
                f"cv: split {k} has rows in both its training and its test set."
            )
