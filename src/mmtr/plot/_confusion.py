"""Which classes are taken for which."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mmtr._estimators.base import MixedModel, fitted, new_rows
from mmtr._inputs.inputs import Inputs
from mmtr._results import multinomial, prediction
from mmtr._results.fitted import FittedModel

from ._axes import labelled, relabelled
from ._heat_map import HeatMap
from ._residuals import rows_of_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this many classes, each cell has room for its number.
_MAX_WRITTEN = 8


def confusion(
    model: MixedModel,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    extra_groups: ArrayLike | None = None,
    kind: str = "conditional",
    ax: Axes | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Axes:
    """Draw the share of each true class that a classifier predicts as each class.

    The fitted rows flatter a model, so prefer held-out ones. A class that y lacks is
    grey. The arguments are as in `residuals`.
    """
    fit = fitted(model)
    if fit.classes is None:
        raise ValueError(f"model must be an MMTRClassifierCV, got {fit.estimator}.")
    inputs = new_rows(
        model,
        X,
        y,
        groups=groups,
        Z=Z,
        covariates=covariates,
        weights=weights,
        offset=offset,
        extra_groups=extra_groups,
    )
    ax = draw_confusion(fit, rows_of_kind(inputs, kind), ax=ax)
    return relabelled(ax, xlabel, ylabel)


def draw_confusion(fit: FittedModel, inputs: Inputs, *, ax: Axes | None) -> Axes:
    if fit.multinomial is None:
        predicted = (prediction.predict(fit, inputs) > 0.5).astype(int)
    else:
        predicted = multinomial.logits(fit, inputs).argmax(axis=1)
    names = fit.class_names
    table = np.zeros((len(names), len(names)))
    np.add.at(table, (inputs.y.astype(int), predicted), inputs.weights)
    totals = table.sum(axis=1, keepdims=True)
    shares = table / np.where(totals > 0, totals, 1)
    is_absent = np.broadcast_to(totals == 0, table.shape)

    title = f"Confusion: accuracy {table.trace() / table.sum():.1%}"
    ax = labelled(ax, title, xlabel="Predicted class", ylabel="True class")
    picture = HeatMap(names=[names, names], mask=is_absent)
    picture.draw(ax, shares, is_signed=False)
    if len(names) <= _MAX_WRITTEN:
        for row, column in np.argwhere(~is_absent).tolist():
            share = shares[row, column]
            colour = "white" if share > 0.6 * shares.max() else "black"
            ax.text(column, row, f"{share:.2f}", color=colour, ha="center", va="center")
    return ax
