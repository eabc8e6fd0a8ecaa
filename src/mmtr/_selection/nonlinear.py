"""Trying a nonlinear part beside B, whose metric is learnt in rounds.

A learnt metric has seen y, so no likelihood can judge it. Each fold learns its own, and
held-out rows choose the number of rounds, the part's size, and whether it stays. The
final metric is the mean of the folds'.
"""

from dataclasses import replace
from functools import reduce
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._likelihood.search import PriorSizes, SlopeSize
from mmtr._mean.metric import mean_metric
from mmtr._model.kernel import Kernel
from mmtr._utils.typing import Array

from . import constants
from .folds import Fold, Scores
from .kernel_learner import KernelLearner
from .path import ValidationPath
from .separation import widening_steps
from .sizes import fit_sizes
from .validation import Validation


class Nonlinear(NamedTuple):
    """A model of all rows with a kernel's features, and how it was learnt.

    Attributes
    ----------
    lessons : the parameters of each fit that the folds' metrics were learnt from.
    validation : the same, learnt by each of the folds that chose it.
    """

    kernel: Kernel
    model: LinearMixedModel
    parameters: Parameters
    lessons: tuple[Parameters, ...]
    validation: Validation

    def on(self, linear: Validation) -> Validation:
        """The same, learnt by other folds."""
        return reduce(_Folds.taught, self.lessons, _Folds.of(linear)).validation


class _Folds(NamedTuple):
    """Each fold's linear model, and its kernel after these lessons."""

    linear: Validation
    learners: list[KernelLearner]
    lessons: tuple[Parameters, ...] = ()

    @classmethod
    def of(cls, linear: Validation) -> Self:
        pairs = zip(linear.models, linear.folds, strict=True)
        study = linear.study
        return cls(linear, [KernelLearner(study, own, f.train) for own, f in pairs])

    @property
    def validation(self) -> Validation:
        return self.linear.with_models([learner.model for learner in self.learners])

    def flattened(self, parameters: Parameters) -> Validation:
        models = [learner.flattened(parameters) for learner in self.learners]
        return self.linear.with_models(models)

    def taught(self, parameters: Parameters) -> "_Folds":
        learners = [learner.taught(parameters) for learner in self.learners]
        return _Folds(self.linear, learners, lessons=(*self.lessons, parameters))


class _Round(NamedTuple):
    """The best parameters under one metric, and the test rows' losses there."""

    folds: _Folds
    parameters: Parameters
    losses: Array


def enough(folds: list[Fold]) -> list[Fold]:
    """The first few, if those test many rows."""
    before = accumulate((len(fold.test) for fold in folds), initial=0)
    return folds[: sum(size < constants.ENOUGH_TEST_ROWS for size in before)]


def try_nonlinear(
    model: LinearMixedModel,
    parameters: Parameters,
    linear: Validation,
    *,
    is_shrunk: bool,
) -> Nonlinear | None:
    """Beside a linear model of all rows and of some folds; None if it does not help.

    If held-out rows have shrunk that model, the likelihood gets no say in its sizes.
    """
    study = linear.study
    every_row = np.arange(study.rows.n_rows)
    scales = np.array([1, constants.FIRST_KERNEL_SD, parameters.prior_scales])
    start = replace(parameters, prior_scales=scales)
    if not is_shrunk:
        rough = KernelLearner(
            study, model, every_row, most_landmarks=constants.START_LANDMARKS
        ).model
        sizes = SlopeSize(), PriorSizes(rough.mean)
        start = fit_sizes(rough, start, *sizes).fit.parameters
    folds, best, losses = _best_round(_Folds.of(linear), start)

    # A kernel can also win as a better ridge, or by its other sizes. So it must beat
    # its own plane too.
    losses = losses * (1 + constants.KERNEL_HANDICAP)
    scores = Scores(study.rows, linear.folds)
    # Deviances can only be compared at one dispersion.
    plain = replace(parameters, family=best.family)
    if not (
        scores.beats(losses, _least_losses(linear, plain), margin=0)
        and scores.beats(
            losses, folds.flattened(best).losses(best), constants.KERNEL_MARGIN
        )
    ):
        return None
    metric = mean_metric([learner.metric for learner in folds.learners])
    whole = KernelLearner(study, model, every_row, metric=metric)
    return Nonlinear(
        kernel=whole.kernel,
        model=whole.model,
        parameters=best,
        lessons=folds.lessons,
        validation=folds.validation,
    )


def _least_losses(linear: Validation, parameters: Parameters) -> Array:
    """Those of the linear fit, whose effects may yet be widened."""
    covariance = parameters.covariance
    widths = [2.0**step for step in widening_steps(linear.study)]
    trials = [replace(parameters, covariance=covariance.scaled(w)) for w in widths]
    return min(map(linear.losses, trials), key=np.mean)


def _best_round(folds: _Folds, start: Parameters) -> _Round:
    """The first has the plain metric. They go on while the loss clearly falls."""
    best = _best_size(folds, start)
    for _ in range(constants.METRIC_ROUNDS):
        last = _best_size(best.folds.taught(best.parameters), best.parameters)
        if last.losses.mean() > (1 - constants.ROUND_GAIN) * best.losses.mean():
            break
        best = last
    return best


def _best_size(folds: _Folds, start: Parameters) -> _Round:
    """The kernel's prior standard deviation is halved, or doubled, while that helps."""
    validation = folds.validation

    def at(step: int) -> Parameters:
        factors = np.array([1, 2.0**-step, 1])
        return replace(start, prior_scales=start.prior_scales * factors)

    path = ValidationPath(
        lambda steps: [validation.losses(at(step)) for step in steps],
        bounds=constants.KERNEL_STEPS,
    )
    return _Round(folds, parameters=at(path.best), losses=path.losses[path.best])
