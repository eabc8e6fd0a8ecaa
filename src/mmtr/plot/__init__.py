"""Pictures of a fitted model. Drawing needs matplotlib, from the `plot` extra.

`overview` returns a new Figure. The others draw on `ax`, or on a new figure, and
return the Axes. Labels are shown as they are typed, never as mathtext.
"""

from ._confusion import confusion
from ._diagnostics import convergence, reliability, residual_quantiles, residuals
from ._estimates import coefficients, covariance, pattern
from ._nonlinear import importance, response
from ._overview import overview
from ._tuning import tuning

__all__ = [
    "coefficients",
    "confusion",
    "convergence",
    "covariance",
    "importance",
    "overview",
    "pattern",
    "reliability",
    "residual_quantiles",
    "residuals",
    "response",
    "tuning",
]
