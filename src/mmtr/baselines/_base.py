"""What the cross-validated competitors share: the door, the folds and prediction."""

import copy
import warnings
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from mmtr._inputs import arguments, arrays, labels
from mmtr._inputs.inputs import Inputs, Schema
from mmtr._inputs.training import prepare
from mmtr._model.families import Gaussian
from mmtr._model.rows import Rows
from mmtr._selection.folds import deal
from mmtr._utils.threads import one_blas_thread
from mmtr._utils.typing import Array, Index, Seed
from mmtr._utils.warnings import DataWarning

from ._least_squares import make_table


class BaselineFit(NamedTuple):
    """``table @ contrast`` are the residuals; effects are one for each group."""

    contrast: Array
    random_intercepts: Array | None = None
    converged: bool = True


class Baseline(RegressorMixin, BaseEstimator, ABC):
    """A penalised linear model, tuned on squared error over held-out groups."""

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}
    _uses_groups: ClassVar = True

    _schema: Schema
    cv: int
    random_state: Seed

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    @abstractmethod
    def _solve(self, data: Rows, table: Array) -> BaselineFit:
        """Check the arguments, tune and fit. Sets the estimator's own attributes."""

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : array-like of shape (N, P_1, ..., P_d)
        y : array-like of shape (N,)
        groups : array-like of shape (N,), optional
            Each row's subject: any hashable labels, in any order.

        Returns
        -------
        self
        """
        return self._fit(X, y, groups, None)

    def predict(self, X: ArrayLike, groups: ArrayLike | None = None) -> Array:
        """Predict y, adding a known group's entry of `random_intercepts_`.

        Parameters
        ----------
        X : array-like of shape (N, P_1, ..., P_d)
        groups : array-like of shape (N,), optional
            None, or a label that the fit has not seen, gives the population
            prediction.

        Returns
        -------
        ndarray of shape (N,)
        """
        check_is_fitted(self)
        if hasattr(X, "columns") or hasattr(self, "feature_names_in_"):
            validate_data(self, X, skip_check_array=True, reset=False)
        inputs = Inputs.check(
            X, groups=groups, like=self._schema, estimator=type(self).__name__
        )
        y = self.intercept_ + arrays.flat_rows("X", inputs.X) @ self.coef_.ravel()
        if inputs.groups is not None and self.random_intercepts_.any():
            codes = labels.look_up(inputs.groups, self.groups_)
            y += np.where(codes >= 0, self.random_intercepts_[codes], 0.0)
        return y

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """R² of ``predict(X, groups)``, weighted by `sample_weight`."""
        prediction = self.predict(X, groups)
        y = arrays.response(y, prediction)
        return float(r2_score(y, prediction, sample_weight=sample_weight))

    def _fit(
        self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None, Z: ArrayLike | None
    ) -> Self:
        inputs = Inputs.check(
            X, y=arrays.required(y), groups=groups if self._uses_groups else None, Z=Z
        )
        if self._uses_groups and inputs.groups is None:
            warnings.warn(
                f"groups is None, so {type(self).__name__} takes every row as its own "
                "group.",
                DataWarning,
                stacklevel=3,
            )
        intercept = arguments.flag(
            "fit_intercept", getattr(self, "fit_intercept", True)
        )
        arguments.count("cv", self.cv, least=2)
        training = prepare(inputs, fit_intercept=intercept, family=Gaussian())
        data = training.rows
        fitted = copy.copy(self)
        validate_data(fitted, X, skip_check_array=True)
        with one_blas_thread():
            w, effects, converged = fitted._solve(data, make_table(data))

        b = 0.0 - w[int(intercept) : -1]  # -w would show zeros as -0
        fitted.coef_ = b.reshape(data.x_shape)
        fitted.intercept_ = (
            float(training.level - w[0] - data.centre @ b) if intercept else 0.0
        )
        fitted._schema = inputs.schema
        fitted.n_features_in_ = inputs.X.shape[1]
        fitted.groups_ = training.grouping.labels
        if effects is None or inputs.groups is None:
            effects = np.zeros(len(training.grouping.labels))
        fitted.random_intercepts_ = effects
        self.__dict__ = fitted.__dict__
        if not converged:
            warnings.warn(
                f"{type(self).__name__} did not converge; raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    def _folds(self, data: Rows) -> Index:
        """The fold of each group: at random, with counts as equal as can be."""
        if self.cv > data.n_groups:
            unit = "rows" if data.n_groups == data.n_rows else "groups"
            raise ValueError(
                f"cv={self.cv} is more than the {data.n_groups} {unit}; lower it, or "
                "give a single value to tune over."
            )
        rng = arguments.generator(self.random_state)
        return deal(np.arange(data.n_groups), self.cv, rng)


def candidates(name: str, value: ArrayLike | None, least: float) -> Array:
    """The given values in ascending order, or the paper's ten from `least` to 10."""
    if value is None:
        return np.geomspace(least, 10, 10)
    if np.ndim(value) == 0:
        return np.array([arguments.non_negative(name, value)])
    return np.asarray(arguments.grid(name, value))
