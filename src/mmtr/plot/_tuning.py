"""The scores over a tuned estimator's grid, with its choice."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mmtr._inputs import arguments
from mmtr._utils.optional import require
from mmtr._utils.typing import Array

from ._axes import labelled, name_ticks, note

_CHOICE = {"marker": "*", "s": 200, "c": "crimson", "edgecolors": "white", "zorder": 3}


def tuning(
    model: Any,
    *,
    stage: str = "mean",
    ax: Any = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Any:
    """Draw the scores over the grid of penalties, with a star on the choice.

    Parameters
    ----------
    model : MMTRIC or MMTRCV
        For `MMTRIC`, the EBIC over both penalties. Infinite scores are left blank.
    stage : {"mean", "covariance"}, default="mean"
        Which of the two searches of `MMTRCV` to draw: that over lambda_b and the
        relaxation, or that over lambda_l.
    ax : matplotlib Axes, optional
    xlabel, ylabel : str, optional

    Returns
    -------
    matplotlib Axes
    """
    check_is_fitted(model)
    arguments.choice("stage", stage, ["mean", "covariance"])

    def axes(title: str, x: str, y: str) -> Any:
        return labelled(
            ax, title, x if xlabel is None else xlabel, y if ylabel is None else ylabel
        )

    if hasattr(model, "ebic_grid_"):
        ax = axes("EBIC above its minimum", "lambda_b", "lambda_l")
        excess = model.ebic_grid_ - _least(model.ebic_grid_)
        _surface(ax, excess, model.lambdas_b_, model.lambdas_l_, linear_below=10)
        _star(
            ax, model.lambdas_b_ == model.lambda_b_, model.lambdas_l_ == model.lambda_l_
        )
    elif not hasattr(model, "cv_errors_b_"):
        raise ValueError(
            f"model must be an MMTRIC or an MMTRCV; {type(model).__name__} has no grid."
        )
    elif stage == "mean":
        title = "CV error relative to the best subset"
        if model.lambda_b_ == 0:
            title += "\n(the best subset was chosen)"
        ax = axes(title, "lambda_b", "relaxation")
        ratio = model.cv_errors_b_ / (_least(model.cv_error_subset_) or 1)
        _surface(ax, ratio, model.lambdas_b_, model.relaxations_)
        _star(
            ax,
            model.lambdas_b_ == model.lambda_b_,
            model.relaxations_ == model.relaxation_,
        )
    else:
        ax = axes("Tuning of the covariance", "lambda_l", "CV error")
        chosen = np.flatnonzero(model.lambdas_l_ == model.lambda_l_)
        ax.plot(model.cv_errors_l_, marker=".")
        ax.scatter(chosen, model.cv_errors_l_[chosen], **_CHOICE)
        _grid_ticks(ax.xaxis, model.lambdas_l_)
    return ax


def _least(scores: Any) -> float:
    finite = np.extract(np.isfinite(scores), scores)
    return float(finite.min()) if len(finite) else 0.0


def _surface(
    ax: Any, scores: Array, xs: Array, ys: Array, linear_below: float = 1.0
) -> None:
    """Scores span decades, and only the differences among the best ones matter."""
    if not np.isfinite(scores).any():
        note(ax, "No finite score")
        return
    norm = require("matplotlib.colors", "plot").SymLogNorm(linear_below)
    image = ax.imshow(scores.T, "viridis_r", norm, origin="lower", aspect="auto")
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
    marks = norm.inverse(np.linspace(0, 1, 5))
    bar.set_ticks(marks, labels=[f"{mark:.3g}" for mark in marks])
    bar.minorticks_off()
    _grid_ticks(ax.xaxis, xs)
    _grid_ticks(ax.yaxis, ys)


def _star(ax: Any, is_x: np.ndarray, is_y: np.ndarray) -> None:
    if is_x.any() and is_y.any():
        ax.scatter(is_x.argmax(), is_y.argmax(), **_CHOICE)


def _grid_ticks(axis: Any, grid: Array) -> None:
    if len(grid):
        name_ticks(axis, range(len(grid)), [f"{value:.3g}" for value in grid], 12)
