"""Plots that show whether to trust a fit."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from mmtr._inputs import arrays

from ._axes import labelled

_POINTS = {"s": 8, "alpha": 0.5, "linewidths": 0, "rasterized": True}
_GUIDE = {"color": "0.3", "linewidth": 1}


def convergence(
    model: Any,
    *,
    ax: Any = None,
    xlabel: str = "Iteration",
    ylabel: str = "Negative log-likelihood",
) -> Any:
    """Draw `history_`. It leaves the penalties out, so it need not always fall."""
    check_is_fitted(model)
    title = "Converged" if model.converged_ else "Not converged"
    ax = labelled(ax, title, xlabel, ylabel)
    ax.plot(np.arange(1, model.n_iter_ + 1), model.history_, marker=".")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def residuals(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    *,
    kind: str = "conditional",
    ax: Any = None,
    xlabel: str = "Prediction",
    ylabel: str = "Residual",
) -> Any:
    """Draw ``model.residuals(...)`` against the predictions."""
    errors = model.residuals(X, y, groups, Z, covariates, kind=kind)
    ax = labelled(ax, _title(kind, groups), xlabel, ylabel)
    ax.scatter(arrays.numeric("y", y).ravel() - errors, errors, **_POINTS)
    ax.axhline(0, **_GUIDE)
    return ax


def residual_quantiles(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    *,
    kind: str = "conditional",
    ax: Any = None,
    xlabel: str = "Normal quantile",
    ylabel: str = "Residual",
) -> Any:
    """Draw ``model.residuals(...)`` against normal quantiles.

    The line is the normal law with their mean and standard deviation.
    """
    errors = np.sort(model.residuals(X, y, groups, Z, covariates, kind=kind))
    normal = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    ax = labelled(ax, _title(kind, groups), xlabel, ylabel)
    ax.scatter(normal, errors, **_POINTS)
    ends = normal[[0, -1]]
    ax.plot(ends, errors.mean() + errors.std() * ends, **_GUIDE)
    return ax


def _title(kind: str, groups: Any) -> str:
    return f"{'Marginal' if groups is None else kind.capitalize()} residuals"
