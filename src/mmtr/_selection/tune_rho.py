"""Checking the factors on held-out rows: whether they help, and their penalty rho."""

import math
from typing import NamedTuple

import numpy as np

from mmtr._mean.terms import Mean
from mmtr._model.covariance import Covariance
from mmtr._utils.parallel import Mapper
from mmtr._utils.typing import Array

from .constants import FACTOR_HANDICAP, RHO_MARGIN, RHO_STEPS
from .folds import Scores
from .held_out import held_out_errors
from .path import ValidationPath
from .problem import Problem
from .proposal import Proposal, Proposals


class RhoChoice(NamedTuple):
    """The choice, the values tried in ascending order, and their mean losses.

    An infinite rho stands for the simple model.
    """

    rho: float
    grid: Array
    errors: Array
    at_edge: bool


NO_FACTORS = RhoChoice(
    rho=math.inf, grid=np.empty(0), errors=np.empty(0), at_edge=False
)


def choose_rho(
    problem: Problem, mapper: Mapper[Problem], mean: Mean, proposals: Proposals
) -> RhoChoice:
    """The rho nearest the centre that beats the simple model, and about ties the best.

    That is the one-standard-error rule (Breiman and others 1984), turned to the centre.
    """
    n_folds = len(problem.folds)
    centre = proposals.factored.prior.rho
    ends: dict[int, list[Covariance]] = {}

    def visit(steps: range) -> list[Array]:
        """Each fold's fit starts from its own at the step before."""
        (step,) = steps
        starts = ends.get(step - steps.step, [None] * n_folds)
        own = [proposals.factored.at(centre * 2.0**step, near) for near in starts]
        losses, ends[step] = _fit_folds(mapper, mean, own)
        return [losses]

    path = ValidationPath(visit, bounds=range(-RHO_STEPS, RHO_STEPS + 1))
    scores = Scores(problem.observations, problem.folds)
    simple, _ = _fit_folds(mapper, mean, [proposals.simple] * n_folds)
    acceptable = [
        step
        for step, losses in path.losses.items()
        if not scores.beats(path.losses[path.best], losses, RHO_MARGIN)
        and scores.beats(losses * (1 + FACTOR_HANDICAP), simple, proposals.margin)
    ]
    chosen = min(acceptable, key=abs, default=math.inf)
    steps = sorted(path.losses)
    return RhoChoice(
        rho=centre * 2.0**chosen,
        grid=centre * 2.0 ** np.array([*steps, math.inf]),
        errors=np.array([*map(path.least, steps), simple.mean()]),
        at_edge=abs(chosen) == RHO_STEPS,
    )


def _fit_folds(
    mapper: Mapper[Problem], mean: Mean, proposals: list[Proposal]
) -> tuple[Array, list[Covariance]]:
    """The losses of all test rows, and each fold's fit of its proposal."""
    tasks = [(k, mean, proposal) for k, proposal in enumerate(proposals)]
    results = list(mapper(_fit_fold, tasks))
    return np.concatenate([loss for loss, _ in results]), [end for _, end in results]


def _fit_fold(
    problem: Problem, task: tuple[int, Mean, Proposal]
) -> tuple[Array, Covariance]:
    k, mean, proposal = task
    fit = proposal.fit(
        problem.training_model(k, mean), is_near=proposal.start.rank > 0
    ).fit
    a, b = (x.reshape(len(x), -1) for x in fit.coefficients)
    errors = held_out_errors(
        problem.observations, problem.folds[k], fit.whitener, a=a, b=b
    )
    return np.square(errors).sum(axis=1), fit.parameters.covariance
