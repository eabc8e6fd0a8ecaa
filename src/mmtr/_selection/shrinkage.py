"""Checking a fit on the rows that it is meant for, and shrinking it if that helps.

Neighbouring rows of a recording are near copies, so the likelihood rewards slopes that
only follow its drift. And the B that is best beside a group's own slopes is not the
best for a new group. So the random effects' variances are multiplied by kappa, and B's
prior variance by lambda. Held-out stretches of time, or held-out groups, choose both.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from mmtr._likelihood.linear import Parameters
from mmtr._likelihood.starts import intercepts
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import HeldOutCheck
from mmtr._utils.ties import least_error
from mmtr._utils.typing import Array

from . import constants
from .dense import Dense
from .path import ValidationPath
from .problem import Study, Workers
from .validation import Validation


class Shrunk(NamedTuple):
    """A kind of mean on some folds, its parameters, and the factors that gave those."""

    validation: Validation
    parameters: Parameters
    check: HeldOutCheck


class _Setting(NamedTuple):
    """Some shrinkage, and the mean held-out loss there."""

    kappa: float
    lambda_: float
    loss: float


def shrink(own: Validation, parameters: Parameters, workers: Workers) -> Shrunk:
    """That model, or a shrunk one that predicts clearly better."""
    study = own.study
    rival = own
    start = parameters
    if study.space.dense:
        # The fit's own entries and prior were chosen beside the effects in full.
        pooled = Dense(own.candidate.problem, _no_effects(study))
        rival = Validation(study, pooled, own.folds, workers)
        start = replace(parameters, prior_scales=1.0)
    check = HeldOutCheck(is_for_new=study.is_for_new, is_by_time=not study.is_for_new)
    loss = own.losses(parameters).mean()
    kappa, lambda_, least = _best_setting(rival, start)
    if loss <= constants.SHRINKAGE_MARGIN * least:
        return Shrunk(own, parameters, check)
    shrunk = _with_lambda(_with_kappa(study, start, kappa), lambda_)
    return Shrunk(rival, shrunk, check._replace(kappa=kappa, lambda_=lambda_))


def _best_setting(validation: Validation, parameters: Parameters) -> _Setting:
    kappas = [1.0] if parameters.covariance.is_zero else constants.KAPPAS
    settings = [best_lambda(validation, parameters, kappa) for kappa in kappas]
    return settings[least_error([setting.loss for setting in settings])]


def best_lambda(
    validation: Validation, parameters: Parameters, kappa: float
) -> _Setting:
    ratio = constants.PRIOR_RATIO
    # The steps share one covariance, and so each fold's whitening.
    start = _with_kappa(validation.study, parameters, kappa)

    def visit(steps: range) -> list[Array]:
        (step,) = steps
        return [validation.losses(_with_lambda(start, ratio**step))]

    path = ValidationPath(visit, bounds=constants.PRIOR_STEPS)
    return _Setting(kappa=kappa, lambda_=ratio**path.best, loss=path.least(path.best))


def _with_kappa(study: Study, parameters: Parameters, kappa: float) -> Parameters:
    covariance = parameters.covariance.scaled(math.sqrt(kappa))
    if kappa == 0:
        covariance = _no_effects(study)
    return replace(parameters, covariance=covariance)


def _with_lambda(parameters: Parameters, lambda_: float) -> Parameters:
    scales = parameters.prior_scales * math.sqrt(lambda_)
    return replace(parameters, prior_scales=scales)


def _no_effects(study: Study) -> Covariance:
    return intercepts(study.rows, 0.0, of_groups=False)
