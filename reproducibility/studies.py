"""The real studies, and how they are split."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

N_FOLDS = 4


class Rows(NamedTuple):
    """X (N, ...), y (N,), and each row's place among the sorted labels of the groups.

    `items` are those of a second factor. Parts that are not used are None.
    """

    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    covariates: np.ndarray | None = None
    items: np.ndarray | None = None
    time: np.ndarray | None = None

    def __call__(self, index: np.ndarray) -> "Rows":
        return Rows(*(None if part is None else part[index] for part in self))

    @property
    def flat(self) -> np.ndarray:
        """The entries of X, and then the covariates: (N, P + K)."""
        table = self.X.reshape(len(self.X), -1).astype(float)
        return table if self.covariates is None else np.c_[table, self.covariates]

    @property
    def factors(self) -> np.ndarray:
        """The groups, and then any items: (N, 1) or (N, 2)."""
        return np.column_stack(
            [self.groups, *([] if self.items is None else [self.items])]
        )

    @property
    def design(self) -> dict[str, np.ndarray | None]:
        """The arguments of mmtr's `predict`."""
        return {
            "X": self.X,
            "groups": self.groups,
            "covariates": self.covariates,
            "extra_groups": self.items,
        }


def load(name: str) -> dict[str, np.ndarray]:
    if "MMTR_DATA" not in os.environ:
        sys.exit("Set MMTR_DATA to the folder that holds the studies' files.")
    with np.load(Path(os.environ["MMTR_DATA"]) / f"{name}.npz") as file:
        return dict(file)


def study(name: str, **parts: str) -> tuple[Rows, np.ndarray]:
    """Its rows, and which are for testing. `parts` name the arrays of further fields.

    A missing entry is filled with its mean.
    """
    arrays = load(name)
    arrays["row"] = np.arange(len(arrays["y"]))
    X = arrays["X"].astype(float)
    X = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    others = {field: arrays[key] for field, key in parts.items() if key in arrays}
    for field in others.keys() - {"covariates"}:
        others[field] = _codes(others[field])
    rows = Rows(X, arrays["y"].astype(float), _codes(arrays["groups"]), **others)
    return rows, arrays["test"]


def by_folds(rows: Rows, predict: Callable[[Rows, Rows], object]) -> np.ndarray:
    """Predictions (..., N) of each fold of whole groups from the others."""
    tests = [rows.groups % N_FOLDS == k for k in range(N_FOLDS)]
    parts = [predict(rows(~test), rows(test)) for test in tests]
    order = np.concatenate([np.flatnonzero(test) for test in tests])
    return np.concatenate(parts, axis=-1)[..., np.argsort(order)]


def _codes(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]
