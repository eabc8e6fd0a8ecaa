"""The argument `cv`, turned into folds of the sorted rows."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from mmtr._model.rows import GroupedData
from mmtr._selection.folds import Fold, deal, predictable
from mmtr._selection.units import fingerprints
from mmtr._utils.typing import Array, Index

from . import arguments
from .inputs import Inputs, Training


def make_folds(
    cv: Any, inputs: Inputs, training: Training, spread: Array, rng: np.random.Generator
) -> list[Fold]:
    """The folds that `cv` asks for, less the test rows that cannot be predicted."""
    data = training.data
    if arguments.is_integer(cv):
        count = min(arguments.count("cv", cv, least=2), data.n_rows)
        keys = fingerprints(data, spread)
        folds = deal(data, keys, count, rng)
        if 2 * sum(len(fold.test) for fold in predictable(data, folds)) < data.n_rows:
            # The covariates name the groups, or nearly so.
            folds = deal(data, keys, count, rng, whole_groups=False)
    else:
        folds = make_splits(cv, inputs, training)
    _check(folds, data)
    if not (folds := predictable(data, folds)):
        raise ValueError(
            "cv leaves no test row whose covariates its training rows cover."
        )
    return folds


def make_splits(cv: Any, inputs: Inputs, training: Training) -> list[Fold]:
    """Ask a splitter, or read a list of (train, test) row numbers or masks."""
    position = np.argsort(training.order)
    if isinstance(cv, str | bytes) or not (
        hasattr(cv, "split") or isinstance(cv, Iterable)
    ):
        raise ValueError(
            f"cv must be an integer, a splitter or a list of splits, got {cv!r}."
        )
    groups = None if inputs.groups is None else training.data.group_of_row[position]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        try:
            pairs = cv.split(inputs.X, inputs.y, groups) if hasattr(cv, "split") else cv
            return [
                Fold(_rows(train, position), _rows(test, position))
                for train, test in pairs
            ]
        except (ValueError, TypeError, IndexError) as error:
            raise ValueError(
                f"cv did not give pairs of train and test rows: {error}"
            ) from error


def _rows(rows: Any, position: Index) -> Index:
    return np.unique(position[np.asarray(rows)]) if len(rows) else position[:0]


def _check(splits: list[Fold], data: GroupedData) -> None:
    if not splits:
        raise ValueError("cv gave no splits.")
    least = data.U.shape[1] + 2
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
