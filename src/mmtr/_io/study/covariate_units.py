"""Putting a covariate that is a time in the unit that the model, or a file, has."""

import numpy as np

from mmtr._utils.typing import Array

from ..messages import warn
from ..tables.times import SECONDS_IN

# The number that each gives to 1 January 1970.
_DAY_NUMBERS = {"a spreadsheet's count of days": 25569, "MATLAB's datenum": 719529}


def means_of(covariates: dict[str, np.ndarray]) -> dict[str, float]:
    """Of those that are numbers, without the missing ones."""
    means = {name: _mean(x) for name, x in covariates.items() if x.dtype != object}
    return {name: mean for name, mean in means.items() if mean is not None}


def converted(
    values: Array,
    *,
    name: str,
    unit: str | None,
    fitted_unit: str | None,
    fitted_mean: float | None,
) -> Array:
    """(N,) from `unit` to `fitted_unit`. A plain number has the unit None.

    A date that has lost its format is a plain number. The ways to count lie 70 years
    or more apart, so the one is taken that comes nearest to the fitted values.
    """
    if unit and fitted_unit:
        return values * SECONDS_IN[unit] / SECONDS_IN[fitted_unit]
    known = unit or fitted_unit
    mean = _mean(values)
    if known is None or mean is None:
        return values
    day = SECONDS_IN["days"] / SECONDS_IN[known]
    readings = {f"{known}, which for a date count from 1970": values}
    for words, origin in _DAY_NUMBERS.items():
        readings[words] = values / day + origin if unit else (values - origin) * day
    target = mean if fitted_mean is None else fitted_mean
    best = min(readings, key=lambda words: abs((_mean(readings[words]) or 0) - target))
    then, now = ("a plain number", "a time") if unit else ("a time", "a plain number")
    warn(
        f"The covariate {name!r} was {then}, but is {now} here. The number is taken as "
        f"{best}."
    )
    return readings[best]


def _mean(values: Array) -> float | None:
    finite = values[np.isfinite(values)]
    # Dividing first keeps the sum finite.
    return float(np.sum(finite / len(finite))) if len(finite) else None
