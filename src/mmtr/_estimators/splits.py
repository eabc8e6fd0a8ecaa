"""The caller's cross-validation splits, turned into folds of the sorted rows."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from mmtr._solver.cv.folds import Fold
from mmtr._solver.data import GroupedData
from mmtr._typing import Index

from .inputs import Inputs, Training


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


def check_splits(splits: list[Fold], data: GroupedData) -> None:
    if not splits:
        raise ValueError("cv gave no splits.")
    least = data.U.shape[1] + 2
    for k, (train, test) in enumerate(splits):
        if len(train) < least or len(test) == 0:
            raise ValueError(
                f"cv: split {k} has {len(train)} training and {len(test)} test rows, "
                "but "
                f"needs at least {least} and 1."
            )
        if np.isin(test, train).any():
            raise ValueError(
                f"cv: split {k} has rows in both its training and its test set."
            )
