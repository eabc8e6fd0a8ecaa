"""A y that does not follow the family it was given."""

import math

import numpy as np

from .case import Case

# Counts are overdispersed if their variance is this many times their mean, plus so many
# standard errors of that ratio.
_OVERDISPERSED = 1.2
_STANDARD_ERRORS = 4.0
# A fitted probability this near 0 or 1 is on its way there.
_CERTAIN = 1e-6


def two_values(case: Case) -> str | None:
    y = case.y
    low = y.min()
    high = y.max()
    if not case.model.is_normal or low == high or ((y > low) & (y < high)).any():
        return None
    return (
        f"y has two values only, {low:g} and {high:g}, but is fitted as a normal "
        "response, so predictions can leave that range and intervals are wrong. Use "
        "MMTRClassifierCV, or family='binomial' in GeneralizedMMTR and the command."
    )


def separated(case: Case) -> str | None:
    """Rows at the edge of y's range that a coefficient fits ever better as it grows."""
    model = case.model
    if model.is_normal:
        return None
    is_binomial = model.family.name == "binomial"
    at_edge = (case.y == 0) | (is_binomial & (case.y == 1))
    is_certain = at_edge & (np.abs(case.y - case.fitted) < _CERTAIN)
    if not is_certain.any():
        return None
    what = "the classes" if is_binomial else "zero counts from the others"
    for k, column in enumerate(case.covariates.T):
        if _separates(column, case.y, is_binomial):
            return (
                f"{case.name_covariate(k)} separates {what}, in "
                f"{case.name_rows(np.flatnonzero(is_certain))}, so its coefficient has "
                "no finite estimate and its standard error means nothing. Drop it, "
                "merge rare categories, or move it into X, where it is penalised."
            )
    if is_binomial and is_certain.all() and not case.is_tuned:
        return (
            "The fit separates the classes perfectly, so the size of its coefficients "
            "and their standard errors mean nothing. Raise lambda_b, or use "
            "MMTRClassifierCV."
        )
    return None


def overdispersed(case: Case) -> str | None:
    if case.model.family.name != "poisson":
        return None
    mean = np.maximum(case.fitted, np.finfo(float).eps)
    weights = case.training.response.weights
    ratio = np.average((case.y - mean) ** 2 / mean, weights=weights)
    error = math.sqrt(np.mean(2 + 1 / mean) / len(mean))
    if ratio < _OVERDISPERSED + _STANDARD_ERRORS * error:
        return None
    return (
        f"The counts are overdispersed: their variance is {ratio:.3g} times what a "
        "Poisson law allows, so standard errors and intervals are too narrow. Use the "
        "negative binomial, family='negative_binomial'."
    )


def _separates(column: np.ndarray, y: np.ndarray, is_binomial: bool) -> bool:
    """Whether a cut of the column (N,) has y (N,) at an edge on each side of it."""
    # A count can always be higher, so every row is one that a rising mean would miss.
    can_fall = column[y > 0]
    can_rise = column[y < 1] if is_binomial else column
    is_split = can_rise.max() <= can_fall.min() or can_fall.max() <= can_rise.min()
    return bool(is_split and np.ptp(column) > 0)
