"""Plots of a mean that need not be linear."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mmtr._estimators.base import MixedModel, fitted, x_alone
from mmtr._inputs.arguments import is_integer
from mmtr._inputs.inputs import Layout
from mmtr._results import prediction
from mmtr._results.summary import index_names

from ._axes import labelled, legend_of_classes, relabelled
from ._estimates import map_of_coef
from ._heat_map import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A curve has this many points, and leaves out this share of the rows at each end.
_POINTS = 40
_TAIL = 0.01
# It is averaged over at most so many rows, and drawn for a few of them too.
_AVERAGED_ROWS = 200
_DRAWN_ROWS = 20


def importance(
    model: MixedModel,
    *,
    ax: Axes | None = None,
    xlabel: str = "",
    ylabel: str = "",
    row_labels: Labels = None,
    column_labels: Labels = None,
) -> Axes:
    """Draw `importance_`, the root mean square slope of each entry.

    For a linear fit that is the size of B. The arguments are as in `coefficients`.
    """
    fit = fitted(model)
    picture = map_of_coef(fit).with_sides(row_labels, column_labels)
    ax = labelled(ax, "Root mean square slope", xlabel, ylabel)
    picture.draw(ax, fit.importance, is_signed=False)
    return ax


def response(
    model: MixedModel,
    X: ArrayLike,
    entry: Hashable | Sequence[Hashable],
    *,
    ax: Axes | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Axes:
    """Draw the population's prediction as one entry of X runs over its values.

    The thick curve is the mean over the rows, each with its other entries as they are
    (the partial dependence). Thin curves are single rows'. If those differ in shape,
    the entry interacts with others. The scale is that of the link, and covariates are
    at their means.

    Parameters
    ----------
    model : fitted estimator
    X : array-like of shape (N, P_1, ..., P_d)
        Rows like the training rows. At most 200 are averaged over.
    entry : tuple
        An index or a name for each mode, such as ``(2, 5)`` or ``("Cz", 0.3)``. An
        integer is always an index.
    ax : matplotlib Axes, optional
    xlabel, ylabel : str, optional

    Returns
    -------
    matplotlib Axes
    """
    fit = fitted(model)
    index = _index(fit.schema.x, entry)
    inputs = x_alone(model, X)
    column = int(np.ravel_multi_index(index, fit.schema.x.shape))
    values = np.asarray(inputs.X.reshape(len(inputs.y), -1)[:, column], dtype=float)
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    grid = np.linspace(low, high, _POINTS)
    count = min(len(values), _AVERAGED_ROWS)
    inputs = inputs.take(np.arange(count) * len(values) // count)
    moved = np.array(inputs.X, dtype=float, order="C")
    curves = []
    for value in grid:
        moved.reshape(count, -1)[:, column] = value
        rows = replace(inputs, X=moved, Z=moved)
        etas = [prediction.linear_predictor(own, rows).eta for own in fit.by_class]
        curves.append(etas)

    name = index_names(fit.schema.x, column)
    scale = "Prediction" if fit.is_normal else "Linear predictor"
    ax = labelled(ax, "Response to one entry", xlabel=f"X[{name}]", ylabel=scale)
    lines = ax.plot(grid, np.mean(curves, axis=2), linewidth=2.5, zorder=3)
    if fit.multinomial is None:
        some = np.array(curves)[:, 0, :: max(count // _DRAWN_ROWS, 1)]
        ax.plot(grid, some, color="0.75", linewidth=0.6)
    else:
        legend_of_classes(ax, lines, fit.class_names)
    return relabelled(ax, xlabel, ylabel)


def _index(layout: Layout, entry: Hashable | Sequence[Hashable]) -> tuple[int, ...]:
    parts = list(entry) if isinstance(entry, tuple | list | np.ndarray) else [entry]
    index = []
    for part, names, size in zip(parts, layout.labels, layout.shape, strict=False):
        if is_integer(part) and -size <= part < size:
            index.append(int(part) % size)
        elif not is_integer(part) and part in (names or []):
            index.append(list(names or []).index(part))
    if not len(index) == len(parts) == len(layout.shape):
        raise ValueError(
            "entry must have an index or a name for each mode of X, whose shape is "
            f"{layout.shape}, got {entry!r}."
        )
    if layout.mask[tuple(index)]:
        raise ValueError(f"entry {entry!r} is masked, so it has no effect.")
    return tuple(index)
