"""What `infer` warns of."""

import math
from collections.abc import Sequence

import numpy as np

from mmtr._results.preparation import filled_values
from mmtr._results.summary import entry_name

from .corrections import Corrected
from .estimation import Collinearity, Estimation
from .jackknife import Estimates
from .result import Question
from .sample import Sample, covariate_name

# A warning names this many coefficients.
_LISTED = 5
# Flips between two sets of groups keep their level if each has this many.
_LEAST_IN_SET = 6
# Entries are many and alike if there are this many, and the others multiply the
# variance of a typical one by this much.
_MANY = 20
_ALIKE = 4
# An entry is nearly collinear if they multiply its variance by this much; or by the
# second, where a constraint nearly holds.
_NEARLY_COLLINEAR = 10_000
_NEARLY_CONSTRAINED = 10
_LINEAR_ONLY = (
    "The model has a nonlinear part, but infer tests linear effects only. An entry "
    "whose effect is U-shaped, or depends on another, need not be significant; see "
    "importance_."
)


def find(
    question: Question, sample: Sample, estimation: Estimation, corrected: Corrected
) -> tuple[str, ...]:
    found = [
        _untested(sample, estimation),
        _filled(sample),
        _too_few(corrected.smallest_p, question.alpha),
        _small_set(estimation.of_entries),
        _confounded(sample, estimation.confounded),
        _LINEAR_ONLY if sample.model.nonlinear_share else None,
    ]
    if (collinearity := estimation.collinearity) is not None:
        found.append(_constrained(collinearity))
        if corrected.p_values.min() > question.alpha:
            found.append(_powerless(sample, collinearity))
        found.append(_nearly_collinear(sample, collinearity))
    return tuple(filter(None, found))


def _untested(sample: Sample, estimation: Estimation) -> str | None:
    """Names what has no test, unless it is masked or constant."""
    is_lost = ~estimation.of_covariates.is_tested & ~estimation.is_absorbed
    by_class = is_lost.reshape(len(sample.model.by_class), -1)
    lost = np.flatnonzero(by_class.any(axis=0)).tolist()
    covariates = [covariate_name(sample.model, column) for column in lost]
    entries = estimation.entries[~estimation.of_entries.is_tested].tolist()
    if not covariates and not entries:
        return None
    return (
        f"There is no test of {_listing(sample, entries, first=covariates)}: each "
        "cannot be told from what it is adjusted for, or rests on one group or level. "
        "Its std is infinite and its p-values are 1."
    )


def _filled(sample: Sample) -> str | None:
    filled = filled_values(sample.inputs.schema)
    return filled and (
        f"{filled} The tests do not allow for that: they take those values as "
        "measured, so an entry that was often filled shares its neighbours' effects."
    )


def _too_few(smallest: float, alpha: float) -> str | None:
    if smallest <= alpha:
        return None
    return (
        f"There are too few groups to reach alpha={alpha:g}: p_adjusted, p_global and "
        f"slice_p_values cannot be under {smallest:.3g}. That level needs at least "
        f"{1 + math.ceil(-math.log2(alpha))} groups."
    )


def _small_set(estimates: Estimates) -> str | None:
    groups, *crossed = estimates.jackknives
    sizes = np.bincount(groups.strata)
    if crossed or len(sizes) == 1 or sizes.min() >= _LEAST_IN_SET:
        return None
    return (
        f"by compares a set of only {sizes.min()} groups with the others. With under "
        f"{_LEAST_IN_SET}, p_adjusted, p_global and slice_p_values can be too small."
    )


def _confounded(sample: Sample, entries: Sequence[int]) -> str | None:
    if not entries:
        return None
    return (
        "The effects within and between groups disagree for "
        f"{_listing(sample, entries)}, as when the groups' means of X go with their "
        "intercepts. These estimates mix the two; choose effect='within' or "
        "effect='between'."
    )


def _constrained(collinearity: Collinearity) -> str | None:
    constraints = collinearity.constraints
    if not constraints.count:
        return None
    return (
        f"The entries of X obey {constraints.count} linear "
        f"constraint{'s' * (constraints.count > 1)}"
        f"{'' if constraints.is_exact else ' almost exactly'}, as average-referenced "
        "channels do, so many B fit alike. The smallest is tested, which obeys the "
        "same: an effect of one entry also shows in those that are tied to it."
    )


def _powerless(sample: Sample, collinearity: Collinearity) -> str | None:
    """For a test that found nothing."""
    inflations = collinearity.inflations
    if len(inflations) < _MANY or (typical := np.median(inflations)) < _ALIKE:
        return None
    correction = "" if sample.is_crossed else " with correction='cluster'"
    return (
        "No entry is significant given the others, but that test has little power "
        "here: the entries are many and alike, which makes a typical standard error "
        f"{math.sqrt(typical):.1f} times as large. To find where X goes with y, use "
        f"kind='marginal'{correction}."
    )


def _nearly_collinear(sample: Sample, collinearity: Collinearity) -> str | None:
    constraints = collinearity.constraints
    limit = _NEARLY_CONSTRAINED if constraints.has_suspects else _NEARLY_COLLINEAR
    free = sample.rows.entries[constraints.free]
    entries = free[collinearity.inflations > limit].tolist()
    if not entries:
        return None
    return (
        "The other entries and the covariates nearly determine "
        f"{_listing(sample, entries)}, so those estimates may be wild: their standard "
        f"errors are up to {math.sqrt(collinearity.inflations.max()):.0f} times as "
        "large as otherwise. Drop or average some entries, or use kind='marginal'."
    )


def _listing(sample: Sample, entries: Sequence[int], first: Sequence[str] = ()) -> str:
    """Some names, and then entries of B: a few of them, and how many more there are."""
    names = [*first, *(entry_name(sample.model, entry) for entry in entries[:_LISTED])]
    rest = len(first) + len(entries) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {rest} more" if rest > 0 else "")
