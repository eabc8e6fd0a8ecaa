"""The base of the three estimators: `fit`, around each one's own solver."""

import copy
import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from mmtr._inputs.inputs import Inputs, Training, group_rows
from mmtr._results.summary import summarize
from mmtr._utils.limits import check_workspace
from mmtr._utils.threads import one_blas_thread

from .fitted import FITTED_ATTRIBUTES, Solution
from .prediction import Predictor

_ROUTED = {"groups": True, "Z": True, "covariates": True}


class MixedModel(Predictor, ABC):
    """A mixed model trace regression."""

    __metadata_request__fit: ClassVar = _ROUTED
    __metadata_request__predict: ClassVar = _ROUTED | {"return_std": True}
    __metadata_request__score: ClassVar = _ROUTED

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__:
            cls.__doc__ = cls.__doc__.replace("{fitted_attributes}", FITTED_ATTRIBUTES)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    @abstractmethod
    def _solve(self, inputs: Inputs) -> Solution:
        """Check the arguments and fit. May set the estimator's own attributes."""

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : array-like of shape (N, P_1, ..., P_d)
            One vector, matrix or array for each row.
        y : array-like of shape (N,)
        groups : array-like of shape (N,), optional
            Each row's subject: any hashable labels, in any order. Without it, no
            random effects are fitted.
        Z : array-like of shape (N, Q_1, ..., Q_e), optional
            The covariates of the random effects. Defaults to X.
        covariates : array-like of shape (N, K), optional
            Fixed effects that are not penalised.

        Returns
        -------
        self
        """
        inputs = Inputs.check(X, y, groups, Z, covariates)
        fitted = copy.copy(self)
        validate_data(fitted, X, skip_check_array=True)
        try:
            with one_blas_thread():
                fitted._store(inputs, fitted._solve(inputs))
        except np.linalg.LinAlgError as error:
            raise ValueError(
                f"The fit broke down: {error}. X or Z is probably far from centred or "
                "its entries differ widely in scale; standardise it."
            ) from error
        self.__dict__ = fitted.__dict__
        if self._exact:
            warnings.warn(
                "y is fitted exactly, so tau2_, the random effects and the likelihood "
                "mean nothing. If y has noise, raise the penalty on B.",
                stacklevel=2,
            )
        if not self.converged_:
            warnings.warn(
                f"{type(self).__name__} did not converge {self._unconverged()}",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def summary(self) -> str:
        """The fit as text: sizes, penalties, variances, criteria and coefficients."""
        check_is_fitted(self)
        return summarize(self)

    def _unconverged(self) -> str:
        """The rest of the ConvergenceWarning: how far the fit went, and what to do."""
        remedy = "raise max_iter or tol, or " if hasattr(self, "tol") else ""
        return f"in {self.n_iter_} iterations; {remedy}lower max_rank."

    def _prepare(
        self,
        inputs: Inputs,
        fit_intercept: bool,
        ranks: tuple[int, ...],
        random_intercept: bool,
    ) -> Training:
        """Group the rows, checking that they can support these random effects."""
        wanted = min(ranks) > 0 or random_intercept
        if wanted and inputs.groups is None:
            warnings.warn(
                "groups is None, so no random effects are fitted. In GridSearchCV or a "
                "Pipeline, call sklearn.set_config(enable_metadata_routing=True) "
                "first.",
                stacklevel=5,
            )
        training = group_rows(inputs, fit_intercept)
        data = training.data
        if wanted and inputs.groups is not None:
            if data.n_groups == 1:
                raise ValueError(
                    "groups holds one group only, whose random effects cannot be told "
                    "from the mean; pass groups=None."
                )
            largest = int(np.diff(data.starts).max())
            check_workspace(data.z_shape, ranks, data.n_rows, data.n_groups, largest)
        return training
