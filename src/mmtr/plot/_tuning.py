"""The scores over a tuned estimator's grid, with its choice."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mmtr._estimators.base import MixedModel, fitted
from mmtr._inputs import arguments
from mmtr._results.fitted import FittedModel
from mmtr._utils.optional import require
from mmtr._utils.typing import Array, Mask

from ._axes import colour_bar, labelled, name_ticks, note, relabelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import XAxis, YAxis

# A fit's `tuning`, with every value as an array.
Search: TypeAlias = dict[str, np.ndarray]

_MAX_TICKS = 12
_BAR_TICKS = 5
# Differences of EBIC below this are drawn on a linear scale.
_SMALL_EBIC = 10


def tuning(
    model: MixedModel,
    *,
    stage: str = "mean",
    ax: Axes | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Axes:
    """Draw the scores over the grid of penalties, with a star on the choice.

    Parameters
    ----------
    model : MMTRIC, MMTRCV or MMTRClassifierCV
        For `MMTRIC`, the EBIC over both penalties. Infinite scores are left blank.
    stage : {"mean", "covariance"}, default="mean"
        Which of the two cross-validated searches to draw: that over lambda_b and the
        relaxation, which a dense B has not, or that over lambda_l.
    ax : matplotlib Axes, optional
    xlabel, ylabel : str, optional

    Returns
    -------
    matplotlib Axes
    """
    fit = fitted(model)
    arguments.choice("stage", stage, ["mean", "covariance"])
    if "lambdas_l_" not in fit.tuning:
        raise ValueError(
            "model must be an MMTRIC, an MMTRCV or an MMTRClassifierCV; "
            f"{fit.estimator} has no grid."
        )
    search = {name: np.asarray(value) for name, value in fit.tuning.items()}
    if "ebic_grid_" in search:
        ax = _draw_ebic(search, ax)
    elif stage not in searched_stages(fit):
        ax = labelled(ax, f"Tuning of the {stage}", xlabel="", ylabel="")
        is_dense = stage == "mean" and fit.tuning["mean_"] in ("ridge", "smooth")
        note(ax, "B is dense: no lasso grid" if is_dense else "No grid was searched")
    elif stage == "mean":
        ax = _draw_lassos(search, ax)
    else:
        ax = _draw_ridges(search, ax)
    return relabelled(ax, xlabel, ylabel)


def searched_stages(fit: FittedModel) -> list[str]:
    """The values of `stage` that have a grid to draw."""
    grids = {"covariance": "cv_errors_l_", "mean": "lambdas_b_"}
    return [stage for stage, name in grids.items() if np.size(fit.tuning.get(name, []))]


def _draw_ebic(search: Search, ax: Axes | None) -> Axes:
    ax = labelled(ax, "EBIC above its minimum", xlabel="lambda_b", ylabel="lambda_l")
    xs = search["lambdas_b_"]
    ys = search["lambdas_l_"]
    excess = search["ebic_grid_"] - _least(search["ebic_grid_"])
    _surface(ax, excess, xs, ys, linear_below=_SMALL_EBIC)
    _star_cell(ax, is_x=xs == search["lambda_b_"], is_y=ys == search["lambda_l_"])
    return ax


def _draw_lassos(search: Search, ax: Axes | None) -> Axes:
    title = "CV error relative to the best subset"
    if search["lambda_b_"] == 0:
        title += "\n(the best subset was chosen)"
    ax = labelled(ax, title, xlabel="lambda_b", ylabel="relaxation")
    xs = search["lambdas_b_"]
    ys = search["relaxations_"]
    ratio = search["cv_errors_b_"] / (_least(search["cv_error_subset_"]) or 1)
    _surface(ax, ratio, xs, ys, linear_below=1)
    _star_cell(ax, is_x=xs == search["lambda_b_"], is_y=ys == search["relaxation_"])
    return ax


def _draw_ridges(search: Search, ax: Axes | None) -> Axes:
    ax = labelled(ax, "Tuning of the covariance", xlabel="lambda_l", ylabel="CV error")
    errors = search["cv_errors_l_"]
    chosen = np.flatnonzero(search["lambdas_l_"] == search["lambda_l_"])
    ax.plot(errors, marker=".")
    _star(ax, chosen, errors[chosen])
    _grid_ticks(ax.xaxis, search["lambdas_l_"])
    return ax


def _least(scores: Array) -> float:
    finite = np.extract(np.isfinite(scores), scores)
    return float(finite.min()) if len(finite) else 0.0


def _surface(
    ax: Axes, scores: Array, xs: Array, ys: Array, linear_below: float
) -> None:
    """Scores (len(xs), len(ys)) span decades, and only the best ones matter."""
    if not np.isfinite(scores).any():
        note(ax, "No finite score")
        return
    norm = require("matplotlib.colors", "plot").SymLogNorm(linear_below)
    image = ax.imshow(scores.T, "viridis_r", norm, origin="lower", aspect="auto")
    bar = colour_bar(ax, image)
    marks = norm.inverse(np.linspace(0, 1, _BAR_TICKS))
    bar.set_ticks(marks, labels=[f"{mark:.3g}" for mark in marks])
    bar.minorticks_off()
    _grid_ticks(ax.xaxis, xs)
    _grid_ticks(ax.yaxis, ys)


def _star_cell(ax: Axes, is_x: Mask, is_y: Mask) -> None:
    if is_x.any() and is_y.any():
        _star(ax, np.flatnonzero(is_x)[:1], np.flatnonzero(is_y)[:1])


def _star(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    ax.scatter(x, y, marker="*", s=200, c="crimson", edgecolors="white", zorder=3)


def _grid_ticks(axis: XAxis | YAxis, grid: Array) -> None:
    names = [f"{value:.3g}" for value in grid]
    name_ticks(axis, range(len(grid)), names, most=_MAX_TICKS)
