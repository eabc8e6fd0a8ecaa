"""From predicted class scores to the classes' logits, as held-out rows call for."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_softmax

from mmtr._model.class_scores import ClassScores
from mmtr._utils.typing import Array

from .constants import MIXING_SD

# The logs of a sharpness lie within this of 0.
_LOG_LIMIT = 8.0


class Softmax(NamedTuple):
    """Scores s (N, K - 1) have the logits intercepts (K,) + s @ slopes (K - 1, K)."""

    intercepts: Array
    slopes: Array

    def logits(self, predicted: Array) -> Array:
        return self.intercepts + predicted @ self.slopes


def fit_softmax(response: ClassScores, predicted: Array) -> Softmax:
    """A multinomial logistic regression, whose logits add up to 0.

    Its slopes are t (I + D) times the classes' own scores. D has a normal prior, and
    lets the directions that are well predicted count for more.
    """
    targets, weights = _targets(response)
    K, C = response.scores.shape

    def softmax_at(x: Array) -> Softmax:
        mixing = np.eye(C) + MIXING_SD * x[1 + K :].reshape(C, C)
        return Softmax(x[1 : 1 + K], np.exp(x[0]) * mixing @ response.scores.T)

    def criterion(x: Array) -> tuple[float, Array]:
        softmax = softmax_at(x)
        logs = log_softmax(softmax.logits(predicted), axis=1)
        errors = weights[:, None] * (np.exp(logs) - targets)
        of_slopes = predicted.T @ errors
        of_mixing = MIXING_SD * np.exp(x[0]) * of_slopes @ response.scores
        gradient = np.r_[
            np.vdot(of_slopes, softmax.slopes),
            errors.sum(axis=0),
            of_mixing.ravel() + x[1 + K :],
        ]
        penalty = x[1 + K :] @ x[1 + K :] / 2
        return penalty - weights @ (targets * logs).sum(axis=1), gradient

    start = np.r_[0.0, np.log(response.shares), np.zeros(C * C)]
    bounds = [(-_LOG_LIMIT, _LOG_LIMIT)] + [(None, None)] * (len(start) - 1)
    options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 2000}
    best = minimize(criterion, start, jac=True, bounds=bounds, options=options)
    intercepts, slopes = softmax_at(best.x)
    return Softmax(
        intercepts - intercepts.mean(), slopes - slopes.mean(axis=1)[:, None]
    )


def fit_sharpness(response: ClassScores, logits: Array) -> float:
    """The best factor on how far logits (N, K) depart from the classes' shares."""
    targets, weights = _targets(response)
    base = np.log(response.shares)

    def loss(x: float) -> float:
        logs = log_softmax(base + np.exp(x) * (logits - base), axis=1)
        return -weights @ (targets * logs).sum(axis=1)

    return float(np.exp(minimize_scalar(loss, bounds=(-_LOG_LIMIT, _LOG_LIMIT)).x))


def _targets(response: ClassScores) -> tuple[Array, Array]:
    """Indicators (N, K), and weights (N,) of mean 1.

    One row's worth goes to the classes' shares, so that logits stay finite where all
    rows are predicted right (Platt 1999).
    """
    doubt = 1 / (len(response.codes) + 1)
    indicators = np.eye(len(response.shares))[response.codes]
    targets = (1 - doubt) * indicators + doubt * response.shares
    return targets, response.weights / response.weights.mean()
