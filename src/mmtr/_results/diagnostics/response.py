"""A y that does not follow the family it was given."""

import math

import numpy as np

from mmtr._utils.typing import Array, Index

from .checked_fit import CheckedFit

# Counts are overdispersed if their variance is this many times their mean, plus so many
# standard errors of that ratio.
_OVERDISPERSED = 1.2
_STANDARD_ERRORS = 4.0
# Random effects of this size put most groups at odds or rates of hundreds to one.
_RUNAWAY_SD = 6.0
# Weights with a smaller mean are unlikely to be meant as numbers of trials.
_SLIGHT_WEIGHT = 0.4


def two_values(fit: CheckedFit) -> str | None:
    y = fit.y
    low = y.min()
    high = y.max()
    if not fit.model.is_normal or low == high or ((y > low) & (y < high)).any():
        return None
    return (
        f"y has two values only, {low:g} and {high:g}, but is fitted as a normal "
        "response, so predictions can leave that range and intervals are wrong. Use "
        "MMTRClassifierCV, or family='binomial' in GeneralizedMMTR and the command."
    )


def slight_weights(fit: CheckedFit) -> str | None:
    training = fit.training
    mean = training.inputs.weights[training.grouping.order].mean()
    if fit.model.is_normal or mean >= _SLIGHT_WEIGHT:
        return None
    return (
        f"weights have the mean {mean:.2g}. For classes and counts they count trials, "
        f"so the fit takes its {len(fit.y)} rows for {mean * len(fit.y):.3g}, and "
        "shrinks B accordingly. If they are only relative, divide them by their mean."
    )


def separating_covariate(fit: CheckedFit) -> str | None:
    family = fit.model.family
    if not (family.is_proportion or family.is_count) or not fit.training.has_intercept:
        return None
    what = "the classes" if family.is_proportion else "zero counts from the others"
    for k, column in enumerate(fit.covariates.T):
        places = _separated(column, fit.y, is_proportion=family.is_proportion)
        if len(places):
            return (
                f"{fit.name_covariate(k)} separates {what}, in "
                f"{fit.name_rows(places)}, so the data put no bound on its "
                "coefficient. Drop it, merge rare categories, or move it into X, where "
                "it is penalised."
            )
    return None


def separating_effects(fit: CheckedFit) -> str | None:
    model = fit.model
    parts = ("intercepts", "slopes", "extra")
    sd = math.sqrt(sum(model.variances.get(part, 0) for part in parts))
    if model.is_normal or model.is_tuned or sd < _RUNAWAY_SD:
        return None
    return (
        f"The random effects have a standard deviation of {sd:.3g} on the link scale: "
        "they separate y, as when a class is rare or many groups have one class or no "
        "counts. The Laplace approximation fails there, and predictions are "
        "unreliable. Lower max_rank, raise rho, or use MMTRClassifierCV or MMTRCV."
    )


def overdispersed(fit: CheckedFit) -> str | None:
    check = fit.model.check
    # What shrunk effects leave over is no fault of the counts.
    if not fit.model.family.is_equidispersed or (check and check.kappa < 1):
        return None
    mean = np.maximum(fit.fitted, np.finfo(float).eps)
    weights = fit.training.response.weights
    ratio = np.average((fit.y - mean) ** 2 / mean, weights=weights)
    error = math.sqrt(np.mean(2 + 1 / mean) / len(mean))
    if ratio < _OVERDISPERSED + _STANDARD_ERRORS * error:
        return None
    return (
        f"The counts are overdispersed: their variance is {ratio:.3g} times what a "
        "Poisson law allows, so standard errors and intervals are too narrow. Use the "
        "negative binomial, family='negative_binomial'."
    )


def _separated(column: Array, y: Array, is_proportion: bool) -> Index:
    """The rows that an infinite coefficient of the column (N,) would fit exactly.

    There are none unless it would leave the fit of all other rows of y (N,) as it is.
    """
    for signed in (column, -column):
        # A count has no upper end, so a mean that rises for ever misses every row.
        low = signed[y < 1].max() if is_proportion else signed.max()
        high = signed[y > 0].min()
        if low <= high:
            return np.flatnonzero(signed != (low + high) / 2)
    return np.empty(0, dtype=np.intp)
