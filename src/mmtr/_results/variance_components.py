"""Every variance and correlation of the random effects, as lme4 lists them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mmtr._utils.limits import check_memory
from mmtr._utils.optional import require
from mmtr._utils.typing import Array

from .fitted import FittedModel
from .summary import index_names

if TYPE_CHECKING:
    import pandas

_INTERCEPT = "(Intercept)"
# What a row of the table takes while it is built.
_ROW_BYTES = 300


class _Row(NamedTuple):
    grp: str
    var1: str | None
    var2: str | None
    vcov: float
    sdcor: float

    @classmethod
    def of_variance(cls, factor: str, effect: str | None, variance: float) -> "_Row":
        return cls(factor, effect, None, vcov=variance, sdcor=math.sqrt(variance))


def variance_components(model: FittedModel) -> "pandas.DataFrame":
    """The table that `MixedModel.variance_components` describes."""
    pandas = require("pandas", extra="io")
    rows = list(_of_groups(model))
    variances = model.extra_variances.tolist()
    factors = model.schema.extra_names or [
        f"extra_groups[{f}]" for f in range(len(variances))
    ]
    for factor, variance in zip(factors, variances, strict=True):
        rows.append(_Row.of_variance(factor, _INTERCEPT, variance))
    if model.is_normal:
        rows.append(_Row.of_variance("Residual", None, model.tau2))
    return pandas.DataFrame(rows, columns=_Row._fields)


def _of_groups(model: FittedModel) -> Iterator[_Row]:
    """The variances, and then the covariances that are not 0."""
    names, root = _effects(model)
    covariance = model.tau2 * root @ root.T
    for name, variance in zip(names, covariance.diagonal().tolist(), strict=True):
        yield _Row.of_variance("groups", name, variance)
    first, second = np.nonzero(np.triu(covariance, k=1))
    check_memory(
        _ROW_BYTES * len(first), f"A table of {len(first)} covariances", "use factors_"
    )
    sds = np.sqrt(covariance.diagonal())
    values = covariance[first, second]
    correlations = np.clip(values / sds[first] / sds[second], -1, 1)
    for i, j, value, own in zip(first, second, values, correlations, strict=True):
        yield _Row("groups", names[i], names[j], vcov=value, sdcor=own)


def _effects(model: FittedModel) -> tuple[list[str], Array]:
    """The q effects of a group, and a root (q, R) of their covariance over tau2."""
    covariance = model.covariance
    layout = model.schema.z_layout
    intercept = covariance.intercept_design
    slopes = np.empty((0, covariance.width))
    names = []
    if model.has_slopes:
        size = layout.mask.size
        what = f"The covariance of {size} entries of Z"
        check_memory(5 * 8 * size**2, what, "use factors_")
        entries = np.flatnonzero(~layout.mask)
        slopes = model.slopes_of(np.eye(covariance.width)).T[entries]
        intercept = intercept - model.scaling.centre[entries] @ slopes
        letter = "X" if model.schema.z is None else "Z"
        names = [
            f"{letter}[{index_names(layout, entry)}]" for entry in entries.tolist()
        ]
    if covariance.intercept_sd is None and not intercept.any():
        return names, slopes
    return [_INTERCEPT, *names], np.vstack([intercept, slopes])
