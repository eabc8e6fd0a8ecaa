"""A robust fit: the tuned fit and its rows' weights, in turn."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmtr._inputs.training import Training, reweighted
from mmtr._model.noise import NoisePrior, Robustness
from mmtr._results.from_estimate import fitted_model
from mmtr._results.new_groups import NewGroups
from mmtr._results.reweighting import Reweighting, reweigh
from mmtr._utils.typing import Array

from .base import Solution

# Artefacts inflate the standard deviations by which they are judged. So they are judged
# again, until no weight falls by this factor.
_FALL = 1.1
_MAX_SURVEYS = 20
# New weights are used if one falls to this share, or if together they move the second
# share of the deviance. So clean data gets the default fit.
_MUCH_LESS = 0.2
_MOVED = 0.05
_MAX_FITS = 4


def solve_robustly(
    training: Training, tune: Callable[[Training], Solution]
) -> Solution:
    """`tune` gives the fit at a training's weights."""
    order = training.grouping.order
    row_weights = np.ones(len(training.inputs.y))
    training, row_weights[order] = _without_artefacts(training)
    factors = row_weights.copy()
    noise = np.ones(len(training.grouping.labels))
    prior = NoisePrior()
    solution = tune(training)
    # A class cannot lie far out.
    for _ in range((_MAX_FITS - 1) * (solution.link is None)):
        model = fitted_model(training, solution.estimate, estimator="the model")
        new = NewGroups.of(model, training.inputs)
        found = reweigh(new).normalized()
        if _is_alike(found, factors[new.order]):
            break
        factors[new.order] = found.factors
        row_weights[new.order] = found.row_weights
        noise = found.noise[: len(noise)]
        prior = found.prior
        training = reweighted(training, factors[order])
        solution = tune(training)
    robustness = Robustness(row_weights=row_weights, noise=noise, prior=prior)
    return replace(solution, robustness=robustness)


def _without_artefacts(training: Training) -> tuple[Training, Array]:
    """With weights for the sizes of X, and those (N,)."""
    ones = weights = np.ones(training.rows.n_rows)
    weighted = training
    for _ in range(_MAX_SURVEYS):
        before = weights
        weights = weighted.survey.envelope.weights(training.rows)
        weighted = reweighted(training, weights)
        if (before < _FALL * weights).all():
            break
    return (weighted, weights) if weights.min() < _MUCH_LESS else (training, ones)


def _is_alike(found: Reweighting, used: Array) -> bool:
    """Whether a fit with the factors that were used (N,) will do."""
    moved = np.abs(found.factors - used) @ found.deviances
    # A row that has next to no weight already cannot lose much more.
    falls = (found.factors < _MUCH_LESS * used) & (used > _MUCH_LESS)
    return bool(moved <= _MOVED * found.factors @ found.deviances and not falls.any())
