"""Checking a fit on the rows that it is meant for, and shrinking it if that helps.

Neighbouring rows of a recording are near copies, so the likelihood rewards slopes that
only follow its drift. And the B that is best beside a group's own slopes is not the
best for a new group. So the random effects' variances are multiplied by kappa, and B's
prior variance by lambda. Held-out stretches of time, or held-out groups, choose both.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from mmtr._likelihood.estimates import posterior_estimate
from mmtr._likelihood.linear import Parameters
from mmtr._likelihood.starts import intercepts
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Estimate, HeldOutCheck
from mmtr._utils.ties import least_error
from mmtr._utils.typing import Array

from . import constants
from .candidate import Candidate
from .dense import Dense
from .folds import Fold
from .path import ValidationPath
from .problem import Study, Workers
from .validation import Validation, model_of, subspace_of


class Fit(NamedTuple):
    """An estimate, and the mean that it is of."""

    estimate: Estimate
    candidate: Candidate


class _Setting(NamedTuple):
    """Some shrinkage, and the mean held-out loss there."""

    kappa: float
    lambda_: float
    loss: float


def shrink(study: Study, fit: Fit, *, parameters: Parameters, workers: Workers) -> Fit:
    """The fit at these parameters, or a shrunk one that predicts clearly better."""
    folds = study.new_groups if study.is_for_new else study.stretches
    own = rival = Validation(study, fit.candidate, folds, workers)
    start = parameters
    if study.space.dense:
        # The fit's own entries and prior were chosen beside the effects in full.
        pooled = Dense(fit.candidate.problem, _no_effects(study))
        rival = Validation(study, pooled, folds, workers)
        start = replace(parameters, prior_scales=1.0)
    kept = _Setting(kappa=1.0, lambda_=1.0, loss=float(own.losses(parameters).mean()))
    best = _best_setting(rival, start)
    if kept.loss > constants.SHRINKAGE_MARGIN * best.loss:
        kept = best
        own = rival
        parameters = _shrunk(study, start, best.kappa, best.lambda_)
        fit = _refitted(study, fit.estimate, rival.candidate, parameters)

    def inflation(tested: list[Fold]) -> float | None:
        if not tested:
            return None
        validation = own
        if tested is not folds:
            validation = Validation(study, fit.candidate, tested, workers)
        return validation.inflation(parameters, fit.estimate.tau2)

    check = HeldOutCheck(
        kappa=kept.kappa,
        lambda_=kept.lambda_,
        is_for_new=study.is_for_new,
        known_inflation=inflation(study.stretches),
        new_inflation=inflation(study.new_groups),
    )
    return fit._replace(estimate=replace(fit.estimate, check=check))


def _best_setting(validation: Validation, parameters: Parameters) -> _Setting:
    kappas = [1.0] if parameters.covariance.is_zero else constants.KAPPAS
    settings = [_best_lambda(validation, parameters, kappa) for kappa in kappas]
    return settings[least_error([setting.loss for setting in settings])]


def _best_lambda(
    validation: Validation, parameters: Parameters, kappa: float
) -> _Setting:
    ratio = constants.PRIOR_RATIO

    def visit(steps: range) -> list[Array]:
        (step,) = steps
        shrunk = _shrunk(validation.study, parameters, kappa, ratio**step)
        return [validation.losses(shrunk)]

    path = ValidationPath(visit, bounds=constants.PRIOR_STEPS)
    return _Setting(kappa=kappa, lambda_=ratio**path.best, loss=path.least(path.best))


def _refitted(
    study: Study, before: Estimate, candidate: Candidate, parameters: Parameters
) -> Fit:
    """To all rows, in the way that the folds were fitted."""
    model = model_of(study, subspace_of(candidate, study.response.known_tau2))
    estimate = posterior_estimate(
        model.fit_at(parameters),
        history=before.criteria.history.tolist(),
        converged=before.criteria.converged,
        at_mode=True,
    )
    return Fit(estimate, candidate)


def _shrunk(
    study: Study, parameters: Parameters, kappa: float, lambda_: float
) -> Parameters:
    covariance = parameters.covariance.scaled(math.sqrt(kappa))
    if kappa == 0:
        covariance = _no_effects(study)
    scales = parameters.prior_scales * math.sqrt(lambda_)
    return replace(parameters, covariance=covariance, prior_scales=scales)


def _no_effects(study: Study) -> Covariance:
    return intercepts(study.rows, 0.0, of_groups=False)
