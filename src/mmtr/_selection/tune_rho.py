"""Cross-validating rho, the ridge penalty on the factors."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.reml import Reml, mean_design
from mmtr._model.covariance import Covariance
from mmtr._model.engine import Engine
from mmtr._utils.ties import least_error
from mmtr._utils.typing import Array, Mapper

from . import factors
from .folds import Scores, held_out_errors
from .problem import Problem

# Fits that only feed a choice stop when a step gains less than this.
ROUGH_TOL = 1e-2
# The grid doubles or halves from its centre, at most this many times.
_MAX_STEPS = 12
# The centre of the grid, for entries of Z that are independent.
_CENTRE = 6.0
# Held-out errors are noisy and flat in rho. The choice is the value nearest the centre
# among those that the best does not beat by this many standard errors.
_PULL = 1.5
# The standard errors by which a matrix effect must beat none. Where a random intercept
# already explains the groups, a second explanation needs more evidence, and needs it
# at the value chosen.
_MARGIN, _MARGIN_OVER_INTERCEPT = 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Model:
    """What is held fixed while rho varies.

    theta starts the random intercept, if there is one. `offset_scale` is None unless
    that intercept is clearly there, and then it may correlate with the matrix effect.
    """

    b: Array
    theta: float | None
    offset_scale: float | None

    def reml(self, engine: Engine, problem: Problem) -> Reml:
        design, y_scale = mean_design(problem.data, self.b, problem.spread)
        return Reml(
            engine,
            problem.data,
            design,
            y_scale,
            problem.metrics,
            self.offset_scale or 1.0,
        )

    def start(
        self, reml: Reml, problem: Problem, rho: float, near: Covariance | None
    ) -> Covariance:
        if math.isinf(rho):
            return Covariance.zero(problem.data.z_shape, self.theta)
        return (near and factors.revived(near)) or factors.spectral_start(
            reml, self.theta, problem.ranks, self.offset_scale is not None
        )


class RhoChoice(NamedTuple):
    rho: float
    grid: Array
    errors: Array
    at_edge: bool


def central_rho(problem: Problem) -> float:
    """The centre of the grid. Correlated entries of Z need a larger rho."""
    return _CENTRE * math.sqrt(problem.steepness)


def choose_rho(problem: Problem, mapper: Mapper, model: Model) -> RhoChoice:
    """Walk from the centre of the grid until the least error is enclosed."""
    centre, count = central_rho(problem), len(problem.folds)
    errors: dict[float, Array] = {}
    ends: dict[float, list[Covariance]] = {}

    def visit(step: float, neighbour: float | None = None) -> None:
        starts = [None] * count if neighbour is None else ends[neighbour]
        tasks = [(k, model, centre * 2.0**step, near) for k, near in enumerate(starts)]
        results = list(mapper(_fit_fold, tasks))
        errors[step] = np.concatenate([error for error, _ in results])
        ends[step] = [end for _, end in results]

    def best() -> float:
        return list(errors)[least_error([error.mean() for error in errors.values()])]

    scores = Scores(problem.data, problem.folds)
    visit(0)
    for direction in (1, -1):
        step = 0
        while step == best() and abs(step) < _MAX_STEPS:
            if direction > 0 and not any(
                factors.trimmed(end).rank for end in ends[step]
            ):
                break  # the next value is as good as infinity
            visit(step + direction, step)
            step += direction
            if (
                abs(errors[step].mean() / errors[step - direction].mean() - 1) < 1e-4
                and direction < 0
            ):
                break  # the penalty has stopped mattering
    top = best()
    visit(math.inf)
    has_intercept = model.offset_scale is not None
    margin = _MARGIN_OVER_INTERCEPT if has_intercept else _MARGIN
    chosen = math.inf
    if scores.beats(errors[top], errors[math.inf], margin):
        chosen = next(
            step
            for step in sorted(errors, key=abs)
            if not scores.beats(errors[top], errors[step], _PULL)
            and (
                not has_intercept
                or scores.beats(errors[step], errors[math.inf], margin)
            )
        )
    steps = np.array(sorted(errors))
    means = np.array([errors[step].mean() for step in steps])
    return RhoChoice(
        centre * 2.0**chosen, centre * 2.0**steps, means, abs(chosen) == _MAX_STEPS
    )


def _fit_fold(
    problem: Problem, task: tuple[int, Model, float, Covariance | None]
) -> tuple[Array, Covariance]:
    """One fold's errors at one rho. Its start comes from its training rows alone."""
    k, model, rho, near = task
    fold = problem.folds[k]
    with Engine() as engine:
        whole = model.reml(engine, problem)
        reml = replace(
            whole,
            data=problem.data.without_X().subset(fold.train),
            design=whole.design[fold.train],
        )
        end = reml.minimize(
            model.start(reml, problem, rho, near), rho, ROUGH_TOL
        ).covariance
        fit = reml.evaluate(end)
        residual = whole.design @ fit.coefficients * whole.y_scale
        return held_out_errors(fit.white, problem.data, fold, residual[:, None])[
            :, 0
        ], end
