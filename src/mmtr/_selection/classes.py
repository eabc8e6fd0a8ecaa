"""A tuned fit of more than two classes.

The procedure chooses one model for the classes' scores. Held-out rows then say which
combinations of the predicted scores are the logits. A fit is linear in its response, so
each class's logit is a linear mixed model, at the one covariance.
"""

from dataclasses import replace

import numpy as np

from mmtr._likelihood.linear import Parameters
from mmtr._model.class_scores import ClassScores
from mmtr._model.estimate import ClassLink, Estimate
from mmtr._utils.typing import Array

from .checked import Chosen
from .folds import Fold
from .nonlinear import enough
from .problem import Problem, Study, Workers
from .procedure import select
from .softmax import fit_sharpness, fit_softmax
from .tuned import Tuned, standardized


def fit_classes(study: Study, workers: Workers) -> Tuned:
    """The chosen model, at the caller's weights, with an estimate for each class."""
    response = study.response.normalized()
    assert isinstance(response, ClassScores)
    study, scaling = standardized(replace(study, response=response))
    selection = select(Problem.of(study, response.working_rows(study.rows)), workers)
    chosen = Chosen(
        study=study,
        workers=workers,
        candidate=selection.candidate,
        parameters=Parameters(covariance=selection.candidate.whitener.covariance),
    )
    chosen.run_checks()

    def held_out(folds: list[Fold]) -> tuple[ClassScores, Array]:
        """The test rows, and their predicted scores."""
        fits = chosen.validation(enough(folds)).fits(chosen.parameters)
        tests, predicted = zip(*[(t, fit.predictor[t]) for t, fit in fits], strict=True)
        return response.subset(np.concatenate(tests)), np.concatenate(predicted)

    softmax = fit_softmax(*held_out(study.target_folds))

    def sharpness(folds: list[Fold]) -> float:
        if folds is study.target_folds or not folds:
            return 1.0
        tested, predicted = held_out(folds)
        return fit_sharpness(tested, softmax.logits(predicted))

    link = ClassLink(
        targets=softmax.logits(response.scores),
        shares=response.shares,
        known_sharpness=sharpness(study.known_folds),
        new_sharpness=sharpness(study.new_groups),
        usual_rows=float(np.median(study.rows.counts)),
    )
    of_scores = chosen.posterior(selection.history, selection.converged)
    of_scores = replace(of_scores, scaling=scaling).reweighted(response.unit)
    estimates = [
        _of_logit(of_scores, intercept, slopes)
        for intercept, slopes in zip(softmax.intercepts, softmax.slopes.T, strict=True)
    ]
    mean = replace(chosen.candidate.choice, is_shrunk=True)
    return Tuned(estimates, mean=mean, rho=selection.rho, link=link)


def _of_logit(of_scores: Estimate, intercept: float, slopes: Array) -> Estimate:
    """That of the intercept plus the scores times slopes (K - 1,)."""
    a = of_scores.a @ slopes
    a[0] += intercept
    return replace(
        of_scores,
        residuals=replace(of_scores.residuals, y=of_scores.residuals.y @ slopes),
        a=a,
        b=of_scores.b @ slopes,
        tau2=of_scores.tau2 * float(slopes @ slopes),
    )
