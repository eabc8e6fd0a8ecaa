"""The effects' conditional law outside the normal family: expectation propagation.

That law is skewed, most of all where a group's classes are separated. A normal law
centred on its mode then makes every probability too timid. So, at the fitted
parameters, each row's working response and weight are moved until the normal law has
the mean and the variance that the row's true likelihood would give it.
"""

from dataclasses import replace

import numpy as np

from mmtr._model.estimate import Evidence
from mmtr._model.families import Family
from mmtr._model.response import Response
from mmtr._utils.typing import Array

from .laplace import Mode, Weighted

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


def propagate(mode: Mode) -> Weighted:
    """The normal problem whose solution has the conditional means, not the modes."""
    response = mode.laplace.response
    fit: Weighted = mode
    for sweep in range(0 if response.is_normal else _MAX_SWEEPS):
        sd = np.sqrt(np.maximum(fit.leverages, _LEAST_LEVERAGE) / fit.weights)
        slopes = fit.weights * (fit.working - fit.eta)
        shift, variance = _tilted(
            response, mode.point.family, fit.eta, sd, fit.weights, slopes
        )
        change = np.maximum(
            (1 / variance - 1) / sd**2, (_LEAST_SHARE - 1) * fit.weights
        )
        share = _DAMPING if sweep else 1.0
        weights = fit.weights + share * change
        slopes += share * (1 / sd + change * sd) * shift
        before = fit.eta
        fit = Weighted(
            mode.laplace,
            mode.point,
            W=mode.W,
            working=before + slopes / weights,
            weights=weights,
        )
        if (np.abs(fit.eta - before) < _TOL * sd).all():
            break
    return fit


def given_coefficients(mode: Mode) -> Evidence:
    """What the rows say about the random effects, given this mode's coefficients."""
    laplace = mode.laplace
    if laplace.response.is_normal or mode.point.covariance.is_zero:
        return mode.evidence()
    if len(mode.x):
        point = replace(mode.point, shift=mode.point.shift + laplace.design @ mode.x)
        mode = Mode(
            laplace.with_design(laplace.design[:, :0]), point, W=mode.W, eta=mode.eta
        )
    return replace(propagate(mode).evidence(), at_mode=mode.evidence())


def _tilted(
    response: Response,
    family: Family,
    eta: Array,
    sd: Array,
    weights: Array,
    slopes: Array,
) -> tuple[Array, Array]:
    """The mean and variance of each row's N(eta, sd²), with its true likelihood put in.

    That takes the place of a normal one with these weights, whose log has these slopes
    at eta. All arrays are (N,), and the results are in units of sd, from eta.
    """
    nodes, node_weights = _FEW_NODES if sd.max() < _NARROW else _MANY_NODES
    logs = np.empty((len(nodes), len(eta)))
    for k, node in enumerate(nodes):
        step = node * sd
        logs[k] = step * (weights * step / 2 - slopes)
        logs[k] -= response.weights * family.deviance(response.y, eta + step) / 2
    masses = node_weights[:, None] * np.exp(logs - logs.max(axis=0))
    masses /= masses.sum(axis=0)
    shift = nodes @ masses
    return shift, np.maximum(nodes**2 @ masses - shift**2, _LEAST_SHARE)
