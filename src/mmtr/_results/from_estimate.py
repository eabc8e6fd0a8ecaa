"""From a solver's estimate to a `FittedModel`."""

from dataclasses import replace

import numpy as np

from mmtr._inputs.training import Training
from mmtr._model.errors import CoefficientErrors
from mmtr._model.estimate import Estimate, Scaling
from mmtr._model.posterior import Effects, GroupEffects, LevelEffects, condition
from mmtr._model.rows import Rows
from mmtr._model.terms import ExtraIntercepts
from mmtr._utils.typing import Array

from .fitted import FittedModel, FixedEffects
from .nonlinear import NonlinearPart

# Past this many numbers, only the errors of the unpenalised coefficients, and of a
# dense B's best determined directions, are followed into the random effects. The other
# errors count as independent of them.
_MAX_COUPLING = 2**21


def fitted_model(training: Training, estimate: Estimate, estimator: str) -> FittedModel:
    """Name the results, in the caller's units, and condition the random effects."""
    rows = estimate.residuals
    covariance = estimate.covariance
    errors, coupled = _coupled(estimate.errors, rows.n_rows)
    if training.inputs.groups is None:
        effects = Effects(
            groups=GroupEffects.none(covariance.width, coupled), levels=()
        )
    else:
        effects = condition(
            rows,
            covariance,
            errors=mean_errors(rows, errors, coupled),
            at_mode=estimate.residuals_at_mode,
        )
    extra_labels = training.grouping.extra_labels
    if len(effects.levels) < len(extra_labels):
        covariance = covariance.with_term(ExtraIntercepts(np.zeros(len(extra_labels))))
        levels = [LevelEffects.zero(len(names), coupled) for names in extra_labels]
        effects = effects._replace(levels=tuple(levels))

    fixed = _fixed(training, estimate, errors.scaled(1.0, estimate.b_unit))
    return FittedModel(
        estimator=estimator,
        schema=training.inputs.schema,
        family=estimate.family,
        fixed=fixed,
        tau2=float(estimate.tau2),
        covariance=covariance,
        scaling=estimate.scaling or Scaling.none(rows.z_shape),
        effects=effects,
        labels=training.grouping.labels,
        extra_labels=extra_labels,
        nested=training.grouping.nested,
        n_samples=rows.n_obs,
        criteria=estimate.criteria,
        variances=_variances(training, estimate, fixed),
        envelope=training.survey.envelope,
        check=estimate.check,
    )


def mean_errors(rows: Rows, errors: CoefficientErrors, count: int) -> Array:
    """What the first `count` standardised errors add to the rows: (M, count)."""
    root = errors.root[:, :count]
    return rows.U @ root[: rows.n_free] + rows.combine(
        errors.columns, root[rows.n_free :]
    )


def _coupled(errors: CoefficientErrors, n_rows: int) -> tuple[CoefficientErrors, int]:
    """The same errors, and how many of them the random effects are to follow."""
    root = errors.root
    K = errors.n_free
    count = root.shape[1]
    if count * n_rows > _MAX_COUPLING:
        count = min(count, max(K, _MAX_COUPLING // n_rows))
        if errors.prior is None:
            # Turn the errors so that the unpenalised coefficients depend on the first.
            root = root @ np.linalg.qr(root[:K].T, mode="complete")[0]
            count = min(K, count)
    # In the layout of a loaded model, so that both round alike.
    return replace(errors, root=np.ascontiguousarray(root)), count


def _fixed(
    training: Training, estimate: Estimate, errors: CoefficientErrors
) -> FixedEffects:
    b = estimate.b * estimate.b_unit + 0.0  # no -0
    nonlinear = NonlinearPart.of(
        estimate, weights=training.response.weights, centre=training.rows.centre
    )
    if nonlinear is not None:
        b += nonlinear.mean_slopes
    covariate_coef = estimate.a[int(training.has_intercept) : training.rows.n_free]
    intercept = 0.0
    if training.has_intercept:
        shift = training.covariate_centre @ covariate_coef + training.rows.centre @ b
        intercept = float(training.level + (estimate.a[0] - shift))
    return FixedEffects(
        coef=b.reshape(training.rows.x_shape),
        intercept=intercept,
        covariate_coef=covariate_coef,
        has_intercept=training.has_intercept,
        x_centre=training.rows.centre,
        covariate_centre=training.covariate_centre,
        errors=errors,
        nonlinear=nonlinear,
    )


def _variances(
    training: Training, estimate: Estimate, fixed: FixedEffects
) -> dict[str, float]:
    rows = estimate.residuals
    covariance = estimate.covariance
    total = float(rows.ones @ rows.ones)

    def variance(values: Array) -> float:
        deviations = values - rows.ones * (rows.ones @ values) / total
        return float(deviations @ deviations) / total

    mean = rows.U @ estimate.a + rows.times(estimate.b)
    variances = {"mean": variance(mean)}
    if (part := fixed.nonlinear) is not None:
        departures = rows.U[:, -len(part.coef) :] @ part.coef
        departures -= rows.times(part.mean_slopes / estimate.b_unit)
        variances["mean"] = variance(mean - departures)
        variances["nonlinear"] = variance(departures)
    intercepts = float(np.square(covariance.intercept_design).sum())
    if covariance.intercept_sd is not None:
        variances["intercepts"] = estimate.tau2 * intercepts
    if covariance.has_slopes:
        squares = covariance.size(replace(rows, weights=None))
        variances["slopes"] = estimate.tau2 * max(squares / total - intercepts, 0)
    if len(covariance.level_sds):
        variances["extra"] = estimate.tau2 * float(
            np.square(covariance.level_sds).sum()
        )
    if training.response.is_normal:
        variances["noise"] = estimate.tau2 / float(training.response.weights.mean())
    return variances
