"""All the plots of a fit in one figure."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from numpy.typing import ArrayLike

from mmtr._estimators.base import MixedModel, fitted, new_rows
from mmtr._inputs.inputs import Inputs
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Seed

from . import _residuals
from ._axes import new_figure
from ._confusion import draw_confusion
from ._diagnostics import convergence, draw_quantiles, draw_reliability, draw_residuals
from ._estimates import coefficients, covariance, pattern, slope_deviations
from ._nonlinear import importance
from ._tuning import searched_stages, tuning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Draws on the axes that it is given as `ax`.
Panel: TypeAlias = Callable[..., object]

_MAX_ACROSS = 4
_PANEL_WIDTH = 4.1
_PANEL_HEIGHT = 3.3


def overview(
    model: MixedModel,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    extra_groups: ArrayLike | None = None,
    random_state: Seed = 0,
) -> Figure:
    """Draw B, the random effects, the tuning, the convergence and the residuals.

    Parameters
    ----------
    model : fitted estimator
        Panels that it has nothing for are left out.
    X, y, groups, Z, covariates, weights, offset, extra_groups : array-like, optional
        Rows for the residual plots, as in `fit`. Classes and counts also get a
        reliability curve, and more than two classes a confusion matrix.
    random_state : int, Generator or None, default=0
        As in `residuals`.

    Returns
    -------
    matplotlib Figure
    """
    panels = _panels_of_fit(model)
    others = {
        "groups": groups,
        "Z": Z,
        "covariates": covariates,
        "weights": weights,
        "offset": offset,
        "extra_groups": extra_groups,
    }
    if X is not None and y is not None:
        inputs = new_rows(model, X, y, **others)
        panels += _panels_of_rows(fitted(model), inputs, seed=random_state)
    elif any(part is not None for part in (X, y, *others.values())):
        raise ValueError("The residual plots need both X and y.")

    down = math.ceil(len(panels) / _MAX_ACROSS)
    across = math.ceil(len(panels) / down)
    figure = new_figure(inches=(_PANEL_WIDTH * across, _PANEL_HEIGHT * down))
    for place, draw in enumerate(panels, start=1):
        draw(ax=figure.add_subplot(down, across, place))
    return figure


def _panels_of_fit(model: MixedModel) -> list[Panel]:
    fit = fitted(model)
    panels: list[Panel] = [partial(coefficients, model)]
    if fit.nonlinear_share:
        panels.append(partial(importance, model))
    if fit.covariance.rank:
        modes = range(len(fit.schema.z_shape))
        panels += [partial(covariance, model, mode) for mode in modes]
        panels.append(partial(pattern, model))
    if fit.isotropic_variance.any():
        panels.append(partial(slope_deviations, fit))
    panels += [partial(tuning, model, stage=stage) for stage in searched_stages(fit)]
    return [*panels, partial(convergence, model)]


def _panels_of_rows(fit: FittedModel, inputs: Inputs, seed: Seed) -> list[Panel]:
    inputs = _residuals.rows_of_kind(inputs, kind="conditional")
    found = _residuals.compute(fit, inputs, kind="conditional", seed=seed)
    panels: list[Panel] = [
        partial(draw_residuals, found),
        partial(draw_quantiles, found),
    ]
    if not fit.is_normal:
        panels.append(partial(draw_reliability, fit, inputs))
    if fit.multinomial is not None:
        panels.append(partial(draw_confusion, fit, inputs))
    return panels
