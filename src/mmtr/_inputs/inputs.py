"""The door: the caller's data is checked, grouped and converted here, once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import qr

from mmtr._model.rows import GroupedData, column_means, group_starts
from mmtr._utils.typing import Array, Index

from . import arrays, labels


@dataclass(frozen=True, eq=False)
class Inputs:
    """Checked rows, in the caller's order. X and Z keep their dtype and shape."""

    X: np.ndarray
    y: Array
    groups: np.ndarray | None
    Z: np.ndarray
    covariates: Array
    covariate_names: list[str] | None
    z_names: list[str] | None = None

    @classmethod
    def check(
        cls, X: Any, y: Any, groups: Any, Z: Any, covariates: Any, has_y: bool = True
    ) -> "Inputs":
        same = Z is None or Z is X
        X = arrays.observations("X", X)
        return cls(
            X,
            arrays.response(y, X) if has_y else np.zeros(len(X)),
            None if groups is None else labels.label_array(groups, len(X)),
            X if same else arrays.observations("Z", Z, len(X)),
            *arrays.covariate_table(covariates, len(X)),
            arrays.column_names(Z),
        )

    @property
    def z_shape(self) -> tuple[int, ...]:
        return arrays.as_matrix_shape(self.Z.shape[1:])


@dataclass(frozen=True, eq=False)
class Training:
    """The solver's data, and what is needed to name its results.

    Row j of the data is the caller's row order[j]. With an intercept, U is a column
    of ones and then the covariates less their centre.
    """

    data: GroupedData
    order: Index
    labels: np.ndarray
    has_intercept: bool
    covariate_centre: Array


def group_rows(inputs: Inputs, fit_intercept: bool) -> Training:
    """Sort the rows by group. Without groups, each row is its own."""
    N = len(inputs.y)
    if N < 2:
        raise ValueError("X has 1 sample, and a fit needs at least 2.")
    distinct, codes = np.empty(0, dtype=np.intp), np.arange(N)
    if inputs.groups is not None:
        distinct, codes = labels.encode(inputs.groups)
    order = np.argsort(codes, kind="stable")
    moved = order if (np.diff(codes) < 0).any() else None
    X = arrays.flat_rows("X", inputs.X, moved)
    Z = X if inputs.Z is inputs.X else arrays.flat_rows("Z", inputs.Z, moved)
    centre, covariate_centre = (
        np.zeros(X.shape[1]),
        np.zeros(inputs.covariates.shape[1]),
    )
    U = inputs.covariates[order]
    if fit_intercept:
        centre, covariate_centre = column_means(X), column_means(U)
        U = np.column_stack([np.ones(N), U - covariate_centre])
    _check_independent(U, inputs, fit_intercept)
    data = GroupedData(
        inputs.y[order],
        X,
        inputs.X.shape[1:],
        centre,
        np.ascontiguousarray(U),
        Z,
        inputs.z_shape,
        group_starts(codes[order]),
    )
    return Training(data, order, distinct, fit_intercept, covariate_centre)


def _check_independent(U: Array, inputs: Inputs, fit_intercept: bool) -> None:
    N, K = U.shape
    if fit_intercept == K:
        return
    if K >= N:
        raise ValueError(
            f"covariates has {K - fit_intercept} columns, too many for {N} rows."
        )
    outside_span = np.abs(np.diag(qr(U, mode="r")[0]))
    dependent = np.flatnonzero(outside_span <= 1e-6 * np.linalg.norm(U, axis=0))
    if len(dependent):
        column = int(dependent[0]) - fit_intercept
        name = (
            repr(inputs.covariate_names[column]) if inputs.covariate_names else column
        )
        others = (
            "the intercept and earlier columns" if fit_intercept else "earlier columns"
        )
        raise ValueError(
            f"covariates: column {name} is collinear with {others}; drop it."
        )
