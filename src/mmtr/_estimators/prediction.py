"""What a fitted model does with new rows."""

import copy
import math
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from mmtr import _ext
from mmtr._inputs import arguments, arrays, labels
from mmtr._inputs.inputs import Inputs
from mmtr._model.covariance import Covariance
from mmtr._model.engine import Engine
from mmtr._model.rows import GroupedData, group_starts
from mmtr._model.whitener import Whitener
from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array, Index

from .fitted import FittedAttributes


class Predictor(RegressorMixin, FittedAttributes):
    """Prediction, calibration and simulation, however the parameters were chosen."""

    def predict(
        self,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        return_std: bool = False,
    ) -> Any:
        """Predict y, with a known group's random effects.

        Parameters
        ----------
        X, Z, covariates : array-like
            As in `fit`.
        groups : array-like of shape (N,), optional
            None, a missing label or one that the fit has not seen gives the
            population prediction.
        return_std : bool, default=False
            Also return the standard deviation of a new response about its
            prediction. It counts the noise and the uncertainty of the random effects
            and of the selected coefficients, and roughly that of the factors.

        Returns
        -------
        y : ndarray of shape (N,)
        std : ndarray of shape (N,)
            Only if `return_std`.
        """
        inputs = self._check(
            X, None, groups, Z, covariates, needs_z=groups is not None or return_std
        )
        rows, codes = self._rows(inputs), self._codes(inputs)
        prediction = self._population_mean(rows)
        if not return_std and codes.max() < 0:
            return prediction
        W = self._covariance().latent_design(_ext, rows.Z)
        prediction += self._posterior.random_part(W, codes)
        if not return_std:
            return prediction
        variance = self._posterior.variance(
            rows.design(self._posterior.columns), W, codes
        )
        return prediction, np.sqrt(self.tau2_ * self._plug_in_factor() * variance)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """R² of ``predict(X, groups, Z, covariates)``, weighted by `sample_weight`."""
        prediction = self.predict(X, groups, Z, covariates)
        y = arrays.response(y, prediction)
        return float(r2_score(y, prediction, sample_weight=sample_weight))

    def residuals(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        kind: str = "conditional",
    ) -> Array:
        """y less its prediction; kind="marginal" leaves the random effects out."""
        marginal = (
            arguments.choice("kind", kind, ["conditional", "marginal"]) == "marginal"
        )
        prediction = self.predict(X, None if marginal else groups, Z, covariates)
        return arrays.response(y, prediction) - prediction

    def calibrate(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Self:
        """Estimate the random effects of new groups from a few rows, with no refit.

        Parameters
        ----------
        X, y, groups, Z, covariates : array-like
            As in `fit`. No label may be in `groups_` yet.

        Returns
        -------
        model
            A copy whose `groups_` end with the new ones. This model is not changed.
        """
        inputs = self._check(X, y, groups, Z, covariates, has_y=True)
        if inputs.groups is None:
            raise ValueError("groups is None, but calibrate needs each row's label.")
        distinct, codes = labels.encode(inputs.groups)
        labels.check_new(distinct, self.groups_)
        rows = self._rows(inputs, codes)
        with Engine() as engine:
            white = Whitener(engine, rows, self._covariance())
            posterior = self._posterior.with_groups(
                white, rows.y - self._population_mean(rows)
            )
        model = copy.copy(self)
        model._posterior, model.groups_ = posterior, labels.join(self.groups_, distinct)
        model._derive()
        return model

    def simulate(
        self,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        conditional: bool = False,
        random_state: Any = None,
    ) -> Array:
        """Draw responses from the fitted model.

        Parameters
        ----------
        X, groups, Z, covariates : array-like
            As in `predict`. Without `groups`, every row is its own group.
        conditional : bool, default=False
            Whether known groups keep their estimated random effects. Otherwise
            every group gets new ones.
        random_state : int or Generator, optional

        Returns
        -------
        ndarray of shape (N,)
        """
        inputs = self._check(X, None, groups, Z, covariates)
        rng, rows = arguments.generator(random_state), self._rows(inputs)
        codes = (
            np.arange(rows.n_rows)
            if inputs.groups is None
            else labels.encode(inputs.groups)[1]
        )
        W = self._covariance().latent_design(_ext, rows.Z)
        tau = math.sqrt(self.tau2_)
        latent = tau * rng.standard_normal((codes.max() + 1, W.shape[1]))[codes]
        if arguments.flag("conditional", conditional):
            known = self._codes(inputs)
            latent[known >= 0] = self._posterior.means[known[known >= 0]]
        noise = tau * rng.standard_normal(rows.n_rows)
        return self._population_mean(rows) + np.einsum("jr,jr->j", W, latent) + noise

    def marginal_covariance(self, Z: ArrayLike) -> Array:
        """The m x m covariance of one group's responses, given its m rows of Z."""
        check_is_fitted(self)
        Z = arrays.observations("Z", Z)
        arrays.check_shape("Z", Z, self.z_center_.shape, type(self).__name__)
        check_memory(
            8 * len(Z) ** 2, f"The covariance of {len(Z)} rows of Z", "pass one group's"
        )
        W = self._covariance().latent_design(_ext, arrays.flat_rows("Z", Z))
        return self.tau2_ * (np.eye(len(W)) + W @ W.T)

    def random_effect_covariance(self, group: Hashable) -> Array:
        """The conditional covariance of ``random_effects_[i].ravel()`` for one label.

        As in lme4, the parameters are taken as known.
        """
        check_is_fitted(self)
        (code,) = labels.look_up(labels.label_array([group], 1), self.groups_)
        if code < 0:
            raise ValueError(f"group {group!r} is not in groups_.")
        size, rank = self.z_center_.size, math.prod(self.ranks_)
        check_memory(
            8 * size**2, f"The covariance of {size} entries of Z", "use factors_"
        )
        covariance = self._posterior.covs[code, :rank, :rank].reshape(self.ranks_ * 2)
        for L in self.factors_ * 2:
            covariance = np.tensordot(covariance, L, (0, 1))
        return self.tau2_ * covariance.reshape(size, size)

    def _check(
        self,
        X: Any,
        y: Any,
        groups: Any,
        Z: Any,
        covariates: Any,
        has_y: bool = False,
        needs_z: bool = True,
    ) -> Inputs:
        """Check new rows against those of the fit."""
        check_is_fitted(self)
        inputs, name = (
            Inputs.check(X, y, groups, Z, covariates, has_y),
            type(self).__name__,
        )
        if hasattr(X, "columns") or hasattr(self, "feature_names_in_"):
            validate_data(self, X, skip_check_array=True, reset=False)
        arrays.check_shape("X", inputs.X, self.coef_.shape, name)
        if Z is not None:
            arrays.check_shape("Z", inputs.Z, self.z_center_.shape, name)
        elif needs_z and not self._z_is_x and min(self.ranks_) > 0:
            raise ValueError(f"Z is None, but {name} was fitted with a Z other than X.")
        got, expected = inputs.covariates.shape[1], len(self.covariate_coef_)
        if got != expected:
            raise ValueError(
                f"covariates has {got} columns, but {name} was fitted with {expected}."
            )
        for what, now, then in [
            ("covariates", inputs.covariate_names, self.covariate_names_),
            ("Z", inputs.z_names, self._z_names),
        ]:
            if now and then and now != then:
                raise ValueError(
                    f"{what} has the columns {now}, but {name} was fitted with {then}."
                )
        return inputs

    def _rows(self, inputs: Inputs, codes: Index | None = None) -> GroupedData:
        """New rows as the solver would see them; sorted by group if codes are given."""
        N = len(inputs.y)
        order = None if codes is None else np.argsort(codes, kind="stable")
        X = arrays.flat_rows("X", inputs.X, order)
        Z = X if inputs.Z is inputs.X else arrays.flat_rows("Z", inputs.Z, order)
        U = np.hstack(
            [
                np.ones((N, int(self._has_intercept))),
                inputs.covariates - self._covariate_center,
            ]
        )
        y, starts = inputs.y, np.array([0, N])
        if codes is not None:
            y, U, starts = y[order], U[order], group_starts(codes[order])
        return GroupedData(
            y, X, self.coef_.shape, self._x_center, U, Z, inputs.z_shape, starts
        )

    def _plug_in_factor(self) -> float:
        """1 + 2p / N, Akaike's final prediction error for the p free entries of L.

        Fitting them makes the training rows' errors smaller, and new rows' larger.
        """
        if min(self.ranks_) == 0:
            return 1.0
        free = sum(
            L.size - S * (S - 1) // 2
            for L, S in zip(self.factors_, self.ranks_, strict=True)
        )
        return 1 + 2 * (free - len(self.factors_) + 1) / self.n_samples_

    def _codes(self, inputs: Inputs) -> Index:
        if inputs.groups is None:
            return np.full(len(inputs.y), -1)
        return labels.look_up(inputs.groups, self.groups_)

    def _population_mean(self, rows: GroupedData) -> Array:
        covariates = rows.U[:, int(self._has_intercept) :] + self._covariate_center
        return (
            self.intercept_
            + rows.X @ self.coef_.ravel()
            + covariates @ self.covariate_coef_
        )

    def _covariance(self) -> Covariance:
        """The covariance of the caller's own Z: its centre moves into the offset."""
        factors = tuple(np.ascontiguousarray(L) for L in self.factors_)
        at_center = Covariance(factors).latent_design(
            _ext, self.z_center_.reshape(1, -1)
        )[0]
        return Covariance(
            factors, self._theta, self.intercept_loadings_.ravel() - at_center
        )
