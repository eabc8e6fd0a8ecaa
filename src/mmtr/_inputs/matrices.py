"""X or Z: converted, lined up with a fit's names, masked, and with its gaps filled."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mmtr._utils.typing import Mask, Shape

from . import arrays, axes, epochs
from .axes import AxisLabels
from .imputation import Imputer


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """What the entries of X or Z are: their names, and those that are left out.

    `mask` has the shape of one observation. With missing="impute" there is an
    `imputer`, which filled the `filled_share` of the values that are not masked.
    """

    labels: AxisLabels
    mask: Mask
    imputer: Imputer | None = None
    filled_share: float = 0.0

    @property
    def shape(self) -> Shape:
        return self.mask.shape


def to_fit(
    name: str, value: ArrayLike, *, weights: ArrayLike | None, impute: bool
) -> tuple[np.ndarray, Layout]:
    """Finite observations (N, ...). Rows of weight 0 teach the imputer nothing."""
    if recordings := epochs.recordings_in(name, value):
        value, names = epochs.to_fit(name, recordings, may_fill=impute)
        array = arrays.observations(name, value)
    else:
        array = arrays.observations(name, value)
        names = axes.own_labels(value, array.shape[1:])
    _refuse_lazy(name, array, impute=impute)
    array, mask = arrays.masked(name, array, mask=None, allow_nan=impute)
    layout = Layout(labels=names, mask=mask)
    if not impute:
        return array, layout
    rows = array.reshape(len(array), -1)
    kept = arrays.weights(weights, len(rows)) > 0
    imputer = Imputer.learn(rows if kept.all() else rows[kept])
    return _filled(array, replace(layout, imputer=imputer))


def as_fitted(
    name: str, value: ArrayLike, like: Layout, estimator: str
) -> tuple[np.ndarray, Layout]:
    """New observations (N, ...), held to those of a fit."""
    impute = like.imputer is not None
    if recordings := epochs.recordings_in(name, value):
        value = epochs.as_fitted(
            name, recordings, labels=like.labels, mask=like.mask, may_fill=impute
        )
    array = arrays.observations(name, value)
    if not hasattr(value, "columns"):  # scikit-learn refuses a table in another order
        names = axes.own_labels(value, array.shape[1:])
        array = axes.aligned(name, array, now=names, then=like.labels)
    arrays.check_shape(name, array, like.shape, estimator)
    _refuse_lazy(name, array, impute=impute)
    array, _ = arrays.masked(name, array, mask=like.mask, allow_nan=impute)
    return _filled(array, like)


def _refuse_lazy(name: str, array: np.ndarray, *, impute: bool) -> None:
    if impute and arrays.is_lazy(array):
        raise ValueError(
            f"missing='impute' needs {name} in memory, not as a Dask array; pass "
            f"{name}.compute()."
        )


def _filled(array: np.ndarray, layout: Layout) -> tuple[np.ndarray, Layout]:
    if layout.imputer is None:
        return array, layout
    n_values = len(array) * np.count_nonzero(~layout.mask)
    share = float(np.count_nonzero(np.isnan(array)) / n_values)
    if share:
        rows = layout.imputer.filled(array.reshape(len(array), -1))
        array = rows.reshape(array.shape)
    return array, replace(layout, filled_share=share)
