"""The fitted attributes: a solver's results, named and in the caller's units."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from mmtr._inputs.inputs import Inputs, Training
from mmtr._mean.refit import Selected
from mmtr._model.posterior import Posterior
from mmtr._model.whitener import Whitener
from mmtr._paper.driver import Fit
from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array

FITTED_ATTRIBUTES = """coef_ : ndarray with the shape of one observation of X
        The mean parameter B.
    intercept_ : float
    covariate_coef_ : ndarray of shape (K,)
    coef_std_, intercept_std_, covariate_coef_std_ : like the three above
        Standard errors of least squares on the selected entries. They ignore the
        selection and the shrinkage, and are 0 off the support; see `mmtr.bootstrap`.
    tau2_ : float
        The noise variance.
    factors_ : tuple of ndarray of shape (Q_k, S_k)
        L_k, with Cov(vec A_i) = tau2 * kron(L_2 L_2', L_1 L_1').
    ranks_ : tuple of int
    covariances_ : tuple of ndarray of shape (Q_k, Q_k)
        Sigma_k, each with largest diagonal entry 1, or zero.
    random_scale_ : float
        sigma2, with Cov(vec A_i) = tau2 * sigma2 * kron(Sigma_2, Sigma_1).
    z_center_ : ndarray with the shape of one observation of Z
        A_i multiplies ``Z - z_center_``. Zero except in `MMTRCV`.
    intercept_variance_ : float
        The variance of the random intercept.
    intercept_loadings_ : ndarray of shape `ranks_`
        w, where a group's intercept is an independent part plus ``sum(w * C_i)``
        and A_i = L_1 C_i L_2'. Zero except in `MMTRCV`.
    groups_ : ndarray of shape (n_groups,)
        The caller's labels.
    random_effects_ : ndarray of shape (n_groups, *shape of one observation of Z)
        The conditional mean of each A_i.
    random_intercepts_, random_intercept_std_ : ndarray of shape (n_groups,)
        The conditional mean and standard deviation of each random intercept.
    fitted_values_ : ndarray of shape (N,)
        Predictions of the training rows, random effects included. Not saved.
    log_likelihood_ : float
        Restricted if the fit is by REML.
    ebic_ : float
    n_iter_ : int
    converged_ : bool
    history_ : ndarray of shape (n_iter_,)
        The negative log-likelihood after each iteration.
    boundary_ : bool
        Whether a random effect that was asked for is estimated as zero. `MMTRCV`
        does not count a dropped random intercept beside a matrix effect.
    n_samples_, n_features_in_ : int
    covariate_names_ : list of str, or None"""


class Solution(NamedTuple):
    """What an estimator's solver found, with the whitener at its covariance."""

    training: Training
    fit: Fit
    white: Whitener
    model: Selected
    ebic: float
    start_rank: int
    z_center: Array | None = None
    z_scales: list[Array] | None = None


class FittedAttributes(BaseEstimator):
    """The state of a fitted model. It holds no training rows but `fitted_values_`."""

    def _store(self, inputs: Inputs, solution: Solution) -> None:
        """Name the solver's results, in the caller's units."""
        training, fit, white = solution.training, solution.fit, solution.white
        data, covariance, ones = white.data, fit.covariance, int(training.has_intercept)
        self.n_samples_, self.n_features_in_ = inputs.X.shape[:2]
        self.covariate_names_, self._z_names = inputs.covariate_names, inputs.z_names
        self._has_intercept, self._z_is_x = training.has_intercept, inputs.Z is inputs.X
        self._x_center, self._covariate_center = data.centre, training.covariate_centre
        self._exact = data.is_exact(fit.mean.rss)

        self.coef_ = fit.mean.b.reshape(data.x_shape)
        self.covariate_coef_ = fit.mean.a[ones:]
        shift = self._covariate_center @ self.covariate_coef_ + data.centre @ fit.mean.b
        self.intercept_ = float(fit.mean.a[0] - shift) if ones else 0.0
        self.tau2_ = float(fit.tau2)

        self.factors_ = covariance.factors
        self.z_center_ = np.zeros(inputs.Z.shape[1:])
        if solution.z_center is not None and solution.z_scales is not None:
            self.z_center_ = solution.z_center.reshape(self.z_center_.shape)
            pairs = zip(covariance.factors, solution.z_scales, strict=True)
            self.factors_ = tuple(L / scale[:, None] for L, scale in pairs)
        self.intercept_loadings_ = np.zeros(covariance.ranks)
        if covariance.offset is not None:
            self.intercept_loadings_ = covariance.offset.reshape(covariance.ranks)
        self._theta = covariance.theta
        self.boundary_ = bool(
            covariance.rank == 0 < solution.start_rank or covariance.theta == 0
        )

        self.groups_ = training.labels
        self._posterior = Posterior.of_fit(white, fit.mean.residual, solution.model)
        if inputs.groups is None:
            self._posterior = self._posterior.without_groups()
        self.fitted_values_ = np.empty(data.n_rows)
        self.fitted_values_[training.order] = data.y - white.solve(fit.mean.residual)

        self.log_likelihood_, self.ebic_ = -float(fit.nll), float(solution.ebic)
        # Not every estimator has a `reml` argument, so ask the criterion itself.
        plain = white.nll(white.squared_norm(fit.mean.residual), fit.tau2)
        self._restricted = not math.isclose(fit.nll, plain, abs_tol=1e-6)
        self.history_ = np.array(fit.history)
        self.n_iter_, self.converged_ = len(fit.history), bool(fit.converged)
        self._derive()

    def _derive(self) -> None:
        """Set the attributes that follow from the stored ones."""
        posterior, tau = self._posterior, math.sqrt(self.tau2_)
        self.ranks_ = tuple(L.shape[1] for L in self.factors_)
        self.random_scale_ = math.prod(map(_largest_variance, self.factors_))
        for cached in ("covariances_", "random_effects_"):
            self.__dict__.pop(cached, None)

        w = np.append(
            self.intercept_loadings_, [] if self._theta is None else self._theta
        )
        self.intercept_variance_ = self.tau2_ * float(w @ w)
        self.random_intercepts_ = posterior.means @ w
        self.random_intercept_std_ = tau * np.sqrt(
            np.maximum(posterior.covs @ w @ w, 0)
        )

        ones, K = int(self._has_intercept), len(self.covariate_coef_)
        std = tau * np.linalg.norm(posterior.root, axis=1)
        self.covariate_coef_std_ = std[ones : ones + K]
        self.coef_std_ = np.zeros(self.coef_.shape)
        self.coef_std_.flat[posterior.columns] = std[ones + K :]
        origin = np.concatenate(
            [np.ones(ones), -self._covariate_center, -self._x_center[posterior.columns]]
        )
        self.intercept_std_ = tau * float(np.linalg.norm(origin @ posterior.root))

    # These two can be far larger than the rest of the model, so they wait for a use.
    @cached_property
    def covariances_(self) -> tuple[Array, ...]:
        entries = sum(len(L) ** 2 for L in self.factors_)
        check_memory(8 * entries, "covariances_", "use factors_")
        return tuple(L @ L.T / (_largest_variance(L) or 1) for L in self.factors_)

    @cached_property
    def random_effects_(self) -> Array:
        n, rank = len(self.groups_), math.prod(self.ranks_)
        check_memory(8 * n * self.z_center_.size, "random_effects_", "use predict")
        effects = self._posterior.means[:, :rank].reshape(n, *self.ranks_)
        for L in self.factors_:
            effects = np.tensordot(effects, L, (1, 1))
        return effects.reshape(n, *self.z_center_.shape)


def _largest_variance(L: Array) -> float:
    """The largest diagonal entry of L L'."""
    return float(np.square(L).sum(axis=1).max())
