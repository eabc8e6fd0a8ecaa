"""Plots that show whether to trust a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from mmtr._estimators.base import MixedModel, fitted, new_rows
from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._results import multinomial, prediction
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Array, Seed

from . import _residuals
from ._axes import labelled, legend_of_classes, relabelled
from ._residuals import Residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_BINS = 10
# So that rounding error is not drawn as a trend.
_LEAST_NLL_RANGE = 0.1
_GUIDE_GREY = "0.3"


def convergence(
    model: MixedModel,
    *,
    ax: Axes | None = None,
    xlabel: str = "Iteration",
    ylabel: str = "Negative log-likelihood",
) -> Axes:
    """Draw `history_`. It leaves the penalties out, so it need not always fall."""
    criteria = fitted(model).criteria
    title = "Converged" if criteria.converged else "Not converged"
    ax = labelled(ax, title, xlabel, ylabel)
    ax.plot(np.arange(1, len(criteria.history) + 1), criteria.history, marker=".")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    low, high = ax.get_ylim()
    margin = max(_LEAST_NLL_RANGE - (high - low), 0) / 2
    ax.set_ylim(low - margin, high + margin)
    return ax


def residuals(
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
    random_state: Seed = 0,
    ax: Axes | None = None,
    xlabel: str = "Prediction",
    ylabel: str = "Residual",
) -> Axes:
    """Draw the residuals against the predictions.

    For a normal y they are ``model.residuals(...)`` times the root of the weights. For
    classes and counts they are randomised quantile residuals (Dunn and Smyth 1996),
    which are standard normal if the model is right. Those of the fitted rows are a
    little narrower, the more so the fewer rows a group has.

    Parameters
    ----------
    model : fitted estimator
    X, y, groups, Z, covariates, weights, offset, extra_groups : array-like
        As in `fit`.
    kind : {"conditional", "marginal"}, default="conditional"
        Whether the predictions have the random effects of known groups and levels.
    random_state : int, Generator or None, default=0
        The seed of the quantile residuals.
    ax : matplotlib Axes, optional
    xlabel, ylabel : str, optional

    Returns
    -------
    matplotlib Axes
    """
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
    found = _residuals.compute(fitted(model), inputs, kind=kind, seed=random_state)
    return relabelled(draw_residuals(found, ax=ax), xlabel, ylabel)


def residual_quantiles(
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
    random_state: Seed = 0,
    ax: Axes | None = None,
    xlabel: str = "Normal quantile",
    ylabel: str = "Residual",
) -> Axes:
    """Draw the residuals of `residuals`, with its arguments, against normal quantiles.

    The line is the normal law with their mean and standard deviation; for classes and
    counts, the standard normal law.
    """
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
    found = _residuals.compute(fitted(model), inputs, kind=kind, seed=random_state)
    return relabelled(draw_quantiles(found, ax=ax), xlabel, ylabel)


def reliability(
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
    n_bins: int = _N_BINS,
    ax: Axes | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Axes:
    """Draw the mean of y against the mean prediction, in bins of the prediction.

    A calibrated model follows the diagonal. The fitted rows flatter it, so prefer
    held-out ones. The `n_bins` bins hold equally many rows, except that equal
    predictions stay together. Each of more than two classes has its curve. The other
    arguments are as in `residuals`.
    """
    n_bins = arguments.count("n_bins", n_bins, least=1)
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
    inputs = _residuals.rows_of_kind(inputs, kind)
    ax = draw_reliability(fitted(model), inputs, n_bins=n_bins, ax=ax)
    return relabelled(ax, xlabel, ylabel)


def draw_residuals(found: Residuals, *, ax: Axes | None) -> Axes:
    ax = labelled(ax, found.title, xlabel="Prediction", ylabel="Residual")
    _scatter(ax, found.predictions, found.values)
    if found.family.is_count:
        ax.set_xscale("log")
    ax.axhline(0, color=_GUIDE_GREY, linewidth=1)
    return ax


def draw_quantiles(found: Residuals, *, ax: Axes | None) -> Axes:
    errors = np.sort(found.values)
    normal = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    ax = labelled(ax, found.title, xlabel="Normal quantile", ylabel="Residual")
    _scatter(ax, normal, errors)
    ends = normal[[0, -1]]
    line = errors.mean() + errors.std() * ends if found.family.is_normal else ends
    ax.plot(ends, line, color=_GUIDE_GREY, linewidth=1)
    return ax


def draw_reliability(
    fit: FittedModel, inputs: Inputs, *, n_bins: int = _N_BINS, ax: Axes | None
) -> Axes:
    """`inputs` has no row of weight 0."""
    if fit.multinomial is None:
        fit.family.check(inputs.y, inputs.weights)
        predictions = prediction.predict(fit, inputs)[None]
        responses = inputs.y[None]
    else:
        predictions = multinomial.probabilities(fit, inputs).T
        responses = multinomial.indicators(fit, inputs).T
    curves = [
        _binned(own, y, weights=inputs.weights, n_bins=n_bins)
        for own, y in zip(predictions, responses, strict=True)
    ]
    if fit.family.is_proportion or fit.multinomial is not None:
        ax = labelled(ax, "Reliability", "Predicted probability", "Observed share")
        ends = np.array([0.0, 1.0])
    else:
        ax = labelled(ax, "Reliability", "Mean prediction", "Mean of y")
        ends = curves[0][0][[0, -1]]
    lines = [ax.plot(*curve, marker="o")[0] for curve in curves]
    if fit.multinomial is not None:
        legend_of_classes(ax, lines, fit.class_names)
    ax.plot(ends, ends, color=_GUIDE_GREY, linewidth=1, zorder=1)
    return ax


def _binned(
    predictions: Array, y: Array, *, weights: Array, n_bins: int
) -> tuple[Array, Array]:
    """The means of both in bins of the predictions."""
    n_below = np.searchsorted(np.sort(predictions), predictions)
    places = n_below * min(n_bins, len(n_below)) // len(n_below)
    _, bins = np.unique(places, return_inverse=True)
    totals = np.bincount(bins, weights=weights)
    predicted = np.bincount(bins, weights=weights * predictions) / totals
    return predicted, np.bincount(bins, weights=weights * y) / totals


def _scatter(ax: Axes, x: Array, y: Array) -> None:
    ax.scatter(x, y, s=8, alpha=0.5, linewidths=0, rasterized=True)
