"""The effects' conditional law outside the normal family: expectation propagation.

That law is skewed, most of all where a group's classes are separated. A normal law
centred on its mode then makes every probability too timid. So, at the fitted
parameters, each row's working response and weight are moved until the normal law has
the mean and the variance that the row's true likelihood would give it (Minka 2001).
"""

from dataclasses import replace

import numpy as np

from mmtr._model.families import Family
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._utils.typing import Array

from .laplace import GeneralizedMixedModel, LaplaceFit
from .linear import LinearFit

# Gauss-Hermite rules. The first serves while no standard deviation is above _NARROW.
_FEW_NODES = np.polynomial.hermite_e.hermegauss(6)
_MANY_NODES = np.polynomial.hermite_e.hermegauss(32)
_NARROW = 0.5
# All rows move at once, so each goes this share of the way after the first sweep.
_DAMPING = 0.7
# The sweeps end when no linear predictor moves by this share of its standard deviation.
_TOL = 0.02
_MAX_SWEEPS = 30
# A row keeps at least this share of its weight in one sweep.
_LEAST_SHARE = 0.1
# With less leverage than this, a row's own likelihood is normal to within rounding.
_LEAST_LEVERAGE = 1e-8


def propagate(mode: LinearFit) -> LinearFit:
    """The fit whose working rows give the conditional means, not the modes."""
    return settled(mode, mode.W) if isinstance(mode, LaplaceFit) else mode


def settled(fit: LinearFit, W: Array) -> LinearFit:
    """The same from any working rows, and the covariance's design (N, R)."""
    model = fit.model
    assert isinstance(model, GeneralizedMixedModel)
    response = model.response
    for sweep in range(_MAX_SWEEPS):
        before = fit.predictor
        weights = np.full(len(before), response.unit) * fit.rows.row_weights
        sd = np.sqrt(np.maximum(fit.leverages, _LEAST_LEVERAGE) / weights)
        scores = weights * (fit.rows.y - before)
        shift, variance = _tilted(
            response,
            fit.parameters.family,
            before,
            sd=sd,
            weights=weights,
            scores=scores,
        )
        change = np.maximum((1 / variance - 1) / sd**2, (_LEAST_SHARE - 1) * weights)
        share = _DAMPING if sweep else 1.0
        weights += share * change
        scores += share * (1 / sd + change * sd) * shift
        rows = replace(
            fit.rows, y=before + scores / weights, weights=weights / response.unit
        )
        fit = LinearFit(model, fit.parameters, rows, W)
        if (np.abs(fit.predictor - before) < _TOL * sd).all():
            break
    return fit


def left_out(fit: LinearFit) -> tuple[Array, Array]:
    """The mean and the variance (N,) of each row's predictor, given the other rows."""
    weights = fit.rows.row_weights
    odds = fit.leverages / (1 - fit.leverages)
    return fit.predictor - odds * fit.solved / weights, fit.tau2 * odds / weights


def given_coefficients(fit: LinearFit) -> tuple[Rows, Rows | None]:
    """`Estimate.residuals` and `residuals_at_mode`, at this fit's coefficients."""
    if not isinstance(fit, LaplaceFit) or fit.parameters.covariance.is_zero:
        return fit.residuals, None
    if len(fit.x):
        offset = fit.rows.y - fit.residuals.y
        parameters = replace(fit.parameters, offset=offset)
        fit = LaplaceFit(
            fit.model.with_mean(), parameters, start=fit.predictor, W=fit.W
        )
    return propagate(fit).residuals, fit.residuals


def _tilted(
    response: Response,
    family: Family,
    eta: Array,
    *,
    sd: Array,
    weights: Array,
    scores: Array,
) -> tuple[Array, Array]:
    """The mean and variance of each row's N(eta, sd²), with its true likelihood put in.

    That takes the place of a normal one with these weights, whose log has these scores
    at eta. All arrays are (N,), and the results are in units of sd, from eta.
    """
    nodes, node_weights = _FEW_NODES if sd.max() < _NARROW else _MANY_NODES
    logs = np.empty((len(nodes), len(eta)))
    for k, node in enumerate(nodes):
        step = node * sd
        logs[k] = step * (weights * step / 2 - scores)
        logs[k] -= response.deviances(eta + step, family) / 2
    masses = node_weights[:, None] * np.exp(logs - logs.max(axis=0))
    masses /= masses.sum(axis=0)
    shift = nodes @ masses
    return shift, np.maximum(nodes**2 @ masses - shift**2, _LEAST_SHARE)
