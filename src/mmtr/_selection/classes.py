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
from mmtr._utils.typing import Array, Index

from .checked import Chosen
from .constants import CLASS_FOLDS, LEAST_CLASS_SHARE
from .folds import Fold, deal_within, fingerprints, folds_of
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
    study = _with_every_class(study, response)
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


def _with_every_class(study: Study, response: ClassScores) -> Study:
    """With folds of rows in place of the target's, if those leave out a class.

    A class that a fold has hardly learnt is predicted worse than by chance, and the
    link would answer by turning that class's map over.
    """
    known, new = (
        folds if _shows_all(enough(folds), response.codes) else []
        for folds in (study.known_folds, study.new_groups)
    )
    study = replace(study, known_folds=known, new_groups=new)
    if study.target_folds:
        return study
    keys = fingerprints(study.rows, study.x_sd)
    rng = np.random.default_rng(0)
    by_rows = folds_of(deal_within(response.codes, keys, CLASS_FOLDS, rng))
    if study.is_for_new:
        return replace(study, new_groups=by_rows)
    return replace(study, known_folds=by_rows)


def _shows_all(folds: list[Fold], codes: Index) -> bool:
    """Whether each fold trains on every class of the rows (N,), and they test all."""
    if not folds:
        return False
    counts = np.bincount(codes)
    least = np.where(counts < CLASS_FOLDS, 0, LEAST_CLASS_SHARE * counts / len(codes))
    tested = np.concatenate([fold.test for fold in folds])
    return all(
        (np.bincount(codes[rows], minlength=len(counts)) >= least * len(rows)).all()
        for rows in (tested, *(fold.train for fold in folds))
    )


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
