"""The fitted attributes: what they mean, and how they are read from a `FittedModel`."""

import math
from typing import Any

import numpy as np

from mmtr._results.fitted import FittedModel

DOCUMENTATION = """coef_ : ndarray with the shape of one observation of X
        The mean parameter B. It is 0 in an entry that was NaN in every row.
    intercept_ : float
        The mean where X and the covariates are 0, on the scale of the link.
    covariate_coef_ : ndarray of shape (K,)
        The coefficients of `covariates`, which are never penalised.
    coef_std_, intercept_std_, covariate_coef_std_ : like the three above
        Standard errors of an unpenalised fit of the selected entries, and 0 off the
        support; for a dense B, posterior standard deviations. They ignore the
        selection and trust the covariance. For tests, see `mmtr.infer`.
    tau2_ : float
        The noise variance of a row of weight 1. It is 1 outside the normal family.
    dispersion_ : float
        Only for the negative binomial, whose variance is mu + mu² / `dispersion_`.
    factors_ : tuple of ndarray of shape (Q_k, S_k)
        L_k. The matrix effect has the covariance tau2 * kron(L_2 L_2', L_1 L_1').
    ranks_ : tuple of int
        S_k, the columns of each factor. All are 0 if there is no matrix effect.
    covariances_ : tuple of ndarray of shape (Q_k, Q_k)
        Sigma_k, each with largest diagonal entry 1, or zero.
    random_scale_ : float
        sigma2, where that covariance is tau2 * sigma2 * kron(Sigma_2, Sigma_1).
    isotropic_variance_ : ndarray with the shape of one observation of Z
        The variance of each entry of A_i on top of that. Zero except in the tuned
        estimators.
    z_center_ : ndarray with the shape of one observation of Z
        A_i multiplies ``Z - z_center_``. Zero except in the tuned estimators.
    intercept_variance_ : float
        The variance of the random intercept.
    intercept_loadings_ : ndarray of shape `ranks_`
        gamma, where a group's intercept is an independent part plus
        ``sum(gamma * C_i)``, and the matrix effect is L_1 C_i L_2'. Zero except in the
        tuned estimators.
    groups_ : ndarray of shape (n_groups,)
        The caller's labels.
    random_effects_ : ndarray of shape (n_groups, *shape of one observation of Z)
        The conditional mean of each A_i. `GeneralizedMMTR` gives the mode, as lme4
        does, which differs outside the normal family.
    random_intercepts_, random_intercept_std_ : ndarray of shape (n_groups,)
        The same, and the standard deviation of each random intercept.
    extra_variances_ : ndarray of shape (F,)
        The variance of the intercepts of each column of `extra_groups`.
    extra_groups_, extra_effects_ : list of F ndarrays
        Each such factor's labels, and the estimates of their intercepts.
    axis_labels_ : tuple
        For each mode of X, a list of its names, or None.
    fitted_values_ : ndarray of shape (N,)
        The mean of y in the training rows, at those estimates. Not saved.
    log_likelihood_ : float
        Restricted if the fit is by REML.
    ebic_ : float
        The extended Bayesian information criterion. Less is better.
    n_iter_ : int
        The iterations of the final fit.
    converged_ : bool
        Whether that fit met its tolerance before its limit on iterations.
    history_ : ndarray of shape (n_iter_,)
        The negative log-likelihood after each iteration.
    boundary_ : bool
        Whether a random effect that was asked for is estimated as zero. For the tuned
        estimators, which drop terms as a matter of course, whether all the groups' are.
    n_samples_, n_features_in_ : int
        The training rows, and the length of the second axis of X.
    covariate_names_ : list of str, or None
        The column names of `covariates`, if it had any."""


def attributes(model: FittedModel) -> dict[str, object]:
    """All but `covariances_` and `random_effects_`, which can be large.

    They are copies, so a caller who edits one in place leaves the fit as it was.
    """
    covariance = model.covariance
    groups = model.effects.groups
    criteria = model.criteria
    errors = model.standard_errors()
    intercept = covariance.intercept_design
    loadings = covariance.matrix.loadings
    if loadings is None:
        loadings = np.zeros(covariance.rank)
    found: dict[str, object] = {
        "coef_": model.coef,
        "intercept_": model.stacked(lambda own: own.fixed.intercept),
        "covariate_coef_": model.stacked(lambda own: own.fixed.covariate_coef),
        "coef_std_": errors.coef,
        "intercept_std_": errors.intercept,
        "covariate_coef_std_": errors.covariate_coef,
        "tau2_": model.tau2,
        "factors_": model.factors,
        "ranks_": covariance.ranks,
        "random_scale_": model.random_scale,
        "isotropic_variance_": model.isotropic_variance,
        "z_center_": model.scaling.centre.reshape(model.schema.z_shape),
        "intercept_variance_": model.intercept_variance,
        "intercept_loadings_": loadings.reshape(covariance.ranks),
        "groups_": model.labels,
        "random_intercepts_": model.random_intercepts,
        "random_intercept_std_": math.sqrt(model.tau2)
        * np.sqrt(groups.variance_along(intercept)),
        "extra_variances_": model.extra_variances,
        "extra_groups_": list(model.extra_labels),
        "extra_effects_": model.extra_effects,
        "axis_labels_": model.schema.x.labels,
        "log_likelihood_": -criteria.nll,
        "ebic_": criteria.ebic,
        "n_iter_": len(criteria.history),
        "converged_": criteria.converged,
        "history_": criteria.history,
        "boundary_": criteria.boundary,
        "n_samples_": model.n_samples,
        "n_features_in_": model.schema.x.shape[0],
        "covariate_names_": model.schema.covariate_names,
        **model.tuning,
    }
    if model.family.dispersion is not None:
        found["dispersion_"] = model.family.dispersion
    if model.is_tuned:
        check = model.check
        found["shrinkage_"] = (check.kappa, check.lambda_) if check else (1.0, 1.0)
        found["nonlinear_share_"] = model.nonlinear_share
        found["importance_"] = model.importance
    if model.robustness is not None:
        found["row_weights_"] = model.robustness.row_weights
        found["noise_variances_"] = model.tau2 * model.robustness.noise
    if model.classes is not None:
        found["classes_"] = model.classes
    if model.feature_names is not None:
        found["feature_names_in_"] = np.array(model.feature_names, dtype=object)
    return {name: copied(value) for name, value in found.items()}


def copied(value: Any) -> Any:
    """With arrays and lists of its own. Not a deep copy, which would change labels."""
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    return value
