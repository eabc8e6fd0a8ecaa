"""Yes-or-no responses and proportions, with the logit link.

Stefanski (1991). A normal scale mixture representation of the logistic distribution.
Statistics & Probability Letters 11, 69-70.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, betaln, entr, expit, log_ndtr, logit, logsumexp, xlogy

from mmtr._utils.typing import Array

from .base import Family, Newton, refuse

# How far a number of successes may be from a whole number.
_WHOLE = 1e-3
# Proportions may have been rounded to so many decimals, or to single precision.
_DECIMALS = range(2, 7)
_SINGLE = 1e-7
# The logistic law is a scale mixture of normals with the Kolmogorov law (Stefanski
# 1991), which this trapezoid rule in the log of the scale integrates to about 1e-12.
_SCALES = np.exp(np.linspace(-0.9, 2.1, 21))
_SIGNS = (-1.0) ** np.arange(60)
_ORDERS = np.arange(1, 61) ** 2.0
_MIXTURE = _SCALES**2 * (
    np.exp(-np.outer(_SCALES**2, _ORDERS) / 2) @ (_SIGNS * _ORDERS)
)
_MIXTURE /= _MIXTURE.sum()


@dataclass(frozen=True)
class Binomial(Family):
    """y is the proportion of successes, and a row's weight its number of trials."""

    name = "binomial"
    is_proportion = True
    can_separate = True
    loss_name = "log loss"

    def check(self, y: Array, weights: Array) -> None:
        refuse(y, (y < 0) | (y > 1), "be from 0 to 1 for family='binomial'")
        successes = y * weights
        slack = _WHOLE + weights * _rounding(y)
        refuse(
            y,
            (y < 1) & (np.abs(successes - successes.round()) > slack),
            "be 0, 1, or a proportion whose number of trials is given as weights",
        )

    def start(self, y: Array, weights: Array, offset: Array) -> float:
        if not y.any() or (y == 1).all():
            raise ValueError(f"y holds one class only: it is {y[0]:g} in every row.")
        share = np.average(y, weights=weights)
        return float(logit(share) - np.average(offset, weights=weights))

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def deviance(self, y: Array, eta: Array) -> Array:
        nll = np.log1p(np.exp(-np.abs(eta))) + eta * ((eta > 0) - y)
        if ((y > 0) & (y < 1)).any():
            nll -= entr(y) + entr(1 - y)
        return 2 * nll

    def least_nll(self, y: Array, weights: Array) -> float:
        is_mixed = (y > 0) & (y < 1)
        share = y[is_mixed]
        trials = weights[is_mixed]
        ways = -np.log1p(trials) - betaln(1 + share * trials, 1 + (1 - share) * trials)
        return float(trials @ (entr(share) + entr(1 - share)) - ways.sum())

    def newton(self, y: Array, eta: Array) -> Newton:
        p = expit(eta)
        return Newton(score=y - p, curvature=p * (1 - p), skew=1 - 2 * p)

    def averaged_logit(self, eta: Array, variance: Array) -> Array:
        """The log odds of `averaged_mean`, which stay finite where that rounds to 1."""
        z = eta[:, None] / np.sqrt(_SCALES**2 + variance[:, None])
        sides = [logsumexp(log_ndtr(side), b=_MIXTURE, axis=1) for side in (z, -z)]
        return np.where(variance > 0, sides[0] - sides[1], eta)

    def averaged_mean(self, eta: Array, variance: Array) -> Array:
        return expit(self.averaged_logit(eta, variance))

    def averaged_variance(self, eta: Array, variance: Array, weights: Array) -> Array:
        p = self.averaged_mean(eta, variance)
        # The mean of p (1 - p) is the density of the same mixture.
        variances = _SCALES**2 + variance[:, None]
        densities = np.exp(-(eta[:, None] ** 2) / (2 * variances)) / np.sqrt(variances)
        within = densities @ _MIXTURE / math.sqrt(2 * math.pi)
        return np.maximum(p * (1 - p) - within * (1 - 1 / weights), 0)

    def draw(self, eta: Array, weights: Array, rng: np.random.Generator) -> Array:
        trials = _trials(weights)
        return rng.binomial(trials, expit(eta)) / trials

    def cdf(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        trials = _trials(weights)
        successes = (y * trials).round()
        under = bdtr(np.maximum(successes - 1, 0), trials, expit(eta))
        return np.where(successes > 0, under, 0), bdtr(successes, trials, expit(eta))

    def loss(self, y: Array, mean: Array) -> Array:
        p = np.clip(mean, np.finfo(float).eps, 1 - np.finfo(float).eps)
        return -xlogy(y, p) - xlogy(1 - y, 1 - p)


def _rounding(y: Array) -> float:
    """How far proportions may be off, by the decimals that they were saved with."""
    for decimals in _DECIMALS:
        if np.abs(y - y.round(decimals)).max() < _SINGLE:
            return 10.0**-decimals / 2
    return _SINGLE


def _trials(weights: Array) -> np.ndarray:
    if (np.abs(weights - weights.round()) > _WHOLE).any():
        raise ValueError("weights must be whole numbers of trials to draw from.")
    return np.maximum(weights.round(), 1).astype(np.int64)
