"""What held-out rows make of the chosen model: shrinkage, and a nonlinear part."""

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property

from mmtr._likelihood.estimates import posterior_estimate
from mmtr._likelihood.laplace import NoModeError
from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._model.estimate import Estimate, HeldOutCheck

from .candidate import Candidate
from .folds import Fold
from .kernel_learner import can_bend
from .nonlinear import Nonlinear, enough, try_nonlinear
from .problem import Study, Workers
from .shrinkage import shrink
from .validation import Validation, model_of, subspace_of


@dataclass(eq=False, kw_only=True)
class Chosen:
    """A kind of mean at some parameters. Its methods check it, and may change it.

    Attributes
    ----------
    is_shrunk : whether held-out rows, and not the likelihood, have set its sizes.
    """

    study: Study
    workers: Workers
    candidate: Candidate
    parameters: Parameters
    is_shrunk: bool = False
    check: HeldOutCheck | None = None
    nonlinear: Nonlinear | None = None
    _is_replaced: bool = field(default=False, init=False)
    _validations: list[Validation] = field(default_factory=list, init=False)

    @property
    def is_changed(self) -> bool:
        return self.nonlinear is not None or self._is_replaced

    @property
    def model(self) -> LinearMixedModel:
        """Of all rows, made in the way that the folds' are."""
        return self._linear_model if self.nonlinear is None else self.nonlinear.model

    def run_checks(self) -> None:
        """Those that the study asks for."""
        study = self.study
        if study.is_for_new or study.stretches:
            self._shrink(study.new_groups if study.is_for_new else study.stretches)
        if study.is_nonlinear and can_bend(study.rows, study.target_folds):
            linear = self.validation(enough(study.target_folds))
            if not (self.is_shrunk or study.is_for_new):
                linear = linear.at_modes()
            # A part that separates the classes of a fold is not kept.
            with contextlib.suppress(NoModeError):
                self.nonlinear = try_nonlinear(
                    self.model, self.parameters, linear, is_shrunk=self.is_shrunk
                )
        if self.nonlinear is not None:
            self.parameters = self.nonlinear.parameters
            self.check = self.check or HeldOutCheck()
            self._validations = [self.nonlinear.validation]

    def validation(self, folds: list[Fold]) -> Validation:
        """The model as it stands, on these folds."""
        folds = folds if self.nonlinear is None else enough(folds)
        for known in self._validations:
            if list(map(id, known.folds)) == list(map(id, folds)):
                return known
        linear = Validation(self.study, self.candidate, folds, self.workers)
        self._validations.append(
            self.nonlinear.on(linear) if self.nonlinear else linear
        )
        return self._validations[-1]

    def posterior(self, history: list[float], converged: bool) -> Estimate:
        """Of the model as it stands, given how the search for its covariance went."""
        estimate = posterior_estimate(
            self.model.fit_at(self.parameters),
            history=history,
            converged=converged,
            at_mode=self.is_shrunk,
        )
        kernel = self.nonlinear and self.nonlinear.kernel
        return replace(estimate, check=self.check, kernel=kernel)

    def estimate(self, before: Estimate) -> Estimate:
        """With intervals as wide as held-out rows need. `before` is the unchecked."""
        if self.check is None:
            return before
        estimate = before
        if self.is_changed:
            criteria = before.criteria
            estimate = self.posterior(criteria.history.tolist(), criteria.converged)

        def inflation(folds: list[Fold]) -> float | None:
            if not folds:
                return None
            return self.validation(folds).inflation(self.parameters, estimate.tau2)

        study = self.study
        known = study.stretches if self.nonlinear is None else study.known_folds
        check = self.check._replace(
            known_inflation=inflation(known), new_inflation=inflation(study.new_groups)
        )
        return replace(estimate, check=check)

    @cached_property
    def _linear_model(self) -> LinearMixedModel:
        known_tau2 = self.study.response.known_tau2
        return model_of(self.study, subspace_of(self.candidate, known_tau2))

    def _shrink(self, folds: list[Fold]) -> None:
        before = self.parameters
        validation, self.parameters, self.check = shrink(
            self.validation(folds), before, self.workers
        )
        self.is_shrunk = self._is_replaced = self.parameters is not before
        self.candidate = validation.candidate
        self._validations = [validation]
