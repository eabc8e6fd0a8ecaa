"""All the plots of a fit in one figure."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._axes import new_figure
from ._diagnostics import convergence, residual_quantiles, residuals
from ._estimates import coefficients, covariance, pattern
from ._tuning import tuning


def overview(
    model: Any,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
) -> Any:
    """Draw B, the random effects, the tuning, the convergence and the residuals.

    Parameters
    ----------
    model : fitted estimator
        Panels that it has nothing for are left out.
    X, y, groups, Z, covariates : array-like, optional
        Rows for the residual plots, as in `fit`.

    Returns
    -------
    matplotlib Figure
    """
    check_is_fitted(model)
    rows: tuple[Any, ...] = (X, y, groups, Z, covariates)
    has_rows = any(part is not None for part in rows)
    if has_rows:
        if X is None or y is None:
            raise ValueError("The residual plots need both X and y.")
        model.residuals(*rows)  # refuse bad rows before a figure is opened

    panels: list[Callable[..., Any]] = [partial(coefficients, model)]
    if min(model.ranks_) > 0:
        panels += [partial(covariance, model, k) for k in range(model.z_center_.ndim)]
        panels.append(partial(pattern, model))
    if hasattr(model, "cv_errors_l_"):
        panels.append(partial(tuning, model, stage="covariance"))
    if hasattr(model, "lambdas_b_"):
        panels.append(partial(tuning, model))
    panels.append(partial(convergence, model))
    if has_rows:
        panels += [partial(f, model, *rows) for f in (residuals, residual_quantiles)]

    across = math.ceil(len(panels) / math.ceil(len(panels) / 4))
    down = math.ceil(len(panels) / across)
    figure = new_figure(figsize=(4.1 * across, 3.3 * down))
    for place, draw in enumerate(panels, start=1):
        draw(ax=figure.add_subplot(down, across, place))
    return figure
