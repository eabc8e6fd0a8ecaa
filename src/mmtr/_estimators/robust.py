"""A robust fit: the tuned fit and its rows' weights, in turn."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmtr._inputs.training import Training, reweighted
from mmtr._model.noise import NoisePrior, Robustness
from mmtr._results.from_estimate import fitted_model
from mmtr._results.new_groups import NewGroups
from mmtr._results.reweighting import reweigh

from .base import Solution

# Artefacts inflate the standard deviations by which they are judged. So they are judged
# again, until no weight falls by this factor.
_FALL = 1.1
_MAX_SURVEYS = 20
# The model is chosen again while new weights would move this share of its deviance.
_MOVED = 0.05
_MAX_FITS = 4


def solve_robustly(
    training: Training, tune: Callable[[Training], Solution]
) -> Solution:
    """`tune` gives the fit at a training's weights."""
    order = training.grouping.order
    training = _without_artefacts(training)
    factors = np.ones(len(training.inputs.y))
    factors[order] = training.response.weights / training.inputs.weights[order]
    robustness = Robustness(
        row_weights=factors.copy(),
        noise=np.ones(len(training.grouping.labels)),
        prior=NoisePrior(),
    )
    solution = tune(training)
    for _ in range(_MAX_FITS - 1):
        model = fitted_model(training, solution.estimate, estimator="the model")
        new = NewGroups.of(model, training.inputs)
        found = reweigh(new)
        # tau2 is to be the groups' mean noise variance, which a new group is given.
        unit = float(found.noise.mean())
        moved = np.abs(found.factors * unit - factors[new.order]) @ found.deviances
        if moved <= _MOVED * (found.factors * unit) @ found.deviances:
            break
        factors[new.order] = found.factors * unit
        row_weights = np.ones(len(factors))
        row_weights[new.order] = found.row_weights
        robustness = Robustness(
            row_weights=row_weights,
            noise=found.noise[: len(model.labels)] / unit,
            prior=replace(found.prior, scale=found.prior.scale / unit),
        )
        training = reweighted(training, factors[order])
        solution = tune(training)
    return replace(solution, robustness=robustness)


def _without_artefacts(training: Training) -> Training:
    weights = np.ones(training.rows.n_rows)
    for _ in range(_MAX_SURVEYS):
        before = weights
        weights = training.survey.weights
        training = reweighted(training, weights)
        if (before < _FALL * weights).all():
            break
    return training
