"""The known groups' own effects, where two classes are nearly separated.

The likelihood then knows little but which side each row is on. It keeps a group near
the population, and its probabilities far too timid. So each group's effects are
estimated again, as if they could be some times as large, and each row is predicted from
the others to choose how many. B, the variances and a new group's predictions stay.
"""

from dataclasses import replace

import numpy as np

from mmtr._likelihood.laplace import mixed_model
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._likelihood.propagation import left_out, settled
from mmtr._model.estimate import Estimate, HeldOutCheck
from mmtr._utils.typing import Array

from . import constants
from .folds import Fold, Scores
from .path import ValidationPath
from .problem import Study


def widening_steps(study: Study) -> range:
    """How many times the prior of its groups' effects may be doubled in width."""
    # A recording's row would be predicted from its near copies.
    is_checked = study.is_for_new or study.stretches
    if study.response.family.can_separate and not is_checked:
        return constants.WIDENING_STEPS
    return range(1)


def widened(study: Study, estimate: Estimate) -> Estimate:
    """With effects from the narrowest prior that about ties the best of them."""
    bounds = widening_steps(study)
    # The working weights have the mean 1 in a fit that explains nothing.
    is_separated = np.mean(estimate.residuals.row_weights) < constants.SEPARATED
    if len(bounds) == 1 or not is_separated or estimate.covariance.is_zero:
        return estimate
    response = study.response
    model = mixed_model(study.rows, response, tol=constants.MODE_TOL)
    U = estimate.residuals.U
    held = Parameters(
        covariance=estimate.covariance,
        family=estimate.family,
        offset=U @ estimate.a + study.rows.times(estimate.b),
    )
    working = replace(estimate.residuals, y=estimate.residuals.y + held.offset)
    fits: dict[int, LinearFit] = {}

    def visit(steps: range) -> list[Array]:
        (step,) = steps
        wider = replace(held, covariance=held.covariance.scaled(2.0**step))
        rows = fits[step - 1].rows if step else working
        W = wider.covariance.design(rows)
        fits[step] = settled(LinearFit(model, wider, rows, W), W)
        centres, variances = left_out(fits[step])
        return [response.losses(centres, variances / 4.0**step, response.family)]

    path = ValidationPath(visit, bounds=bounds)
    every_row = np.arange(study.rows.n_rows)
    scores = Scores(study.rows, [Fold(train=every_row, test=every_row)])
    step = min(
        step
        for step, losses in path.losses.items()
        if not scores.beats(path.losses[path.best], losses, constants.WIDENING_MARGIN)
    )
    if step == 0:
        return estimate
    # Under the fit's own prior, heavier rows give the same means, and less doubt.
    residuals = fits[step].residuals.weighted(np.full(len(U), 4.0**step))
    check = (estimate.check or HeldOutCheck())._replace(widening=2.0**step)
    return replace(estimate, residuals=residuals, check=check)
