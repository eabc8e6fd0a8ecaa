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
from mmtr._likelihood.propagation import left_out, propagate
from mmtr._model.estimate import Estimate, HeldOutCheck
from mmtr._utils.typing import Array

from . import constants
from .folds import Fold, Scores
from .path import ValidationPath
from .problem import Study


def is_nearly_separated(estimate: Estimate) -> bool:
    """By its rows' working weights, whose mean is 1 in a fit that explains nothing."""
    if not estimate.family.can_separate or estimate.covariance.is_zero:
        return False
    return bool(estimate.residuals.row_weights.mean() < constants.SEPARATED)


def widened(study: Study, estimate: Estimate) -> Estimate:
    """With effects from the narrowest prior that about ties the best of them."""
    response = study.response
    model = mixed_model(study.rows, response, tol=constants.MODE_TOL)
    U = estimate.residuals.U
    held = Parameters(
        covariance=estimate.covariance,
        family=estimate.family,
        offset=U @ estimate.a + study.rows.times(estimate.b),
    )
    fits: dict[int, LinearFit] = {}

    def visit(steps: range) -> list[Array]:
        (step,) = steps
        wider = replace(held, covariance=held.covariance.scaled(2.0**step))
        fits[step] = propagate(model.fit_at(wider))
        centres, variances = left_out(fits[step])
        return [response.losses(centres, variances / 4.0**step, response.family)]

    path = ValidationPath(visit, bounds=constants.WIDENING_STEPS)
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
    return replace(estimate, residuals=replace(residuals, U=U), check=check)
