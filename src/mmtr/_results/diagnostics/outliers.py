"""Missing-value codes and gross errors: values that a wide gap parts from all others.

Heavy tails thin out by degrees, so a gap tells them from errors where a z-score cannot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmtr._model.block import Block
from mmtr._utils.typing import Array, Index

from .checked_fit import CheckedFit, Letter, listing

# What programs and surveys write for a missing value.
_NINES = 10.0 ** np.arange(2, 8) - 1
_CODES = np.concatenate(
    [
        _NINES,
        -_NINES,
        [-9, -88, -77, -888, -777, 888, 777, 998, 997, -998, -997],
        [99.9, -99.9, 999.9, -999.9, 9999.9, -9999.9, -99.99, -999.99, -999.25],
        [-32768, -32767, 32767, 65535],
    ]
)
_CODES = np.unique(np.concatenate([_CODES, _CODES.astype(np.float32)]))
# The gap that sets values apart, in ranges of the others. Covariates and counts may
# have any law, so they need a wider one than a normal y does.
_CODE_GAP = 1.0
_NORMAL_GAP = 2.0
_ANY_GAP = 10.0
# Outliers are at most this share of the rows, unless they are one code.
_LARGEST_SHARE = 0.1
_LEAST_ROWS = 12
# Of X or Z, only so many columns are sorted: those whose mean is nearest one end of
# their range, if it is within this share of it.
_MOST_COLUMNS = 16
_LOPSIDED = 0.2

_REMEDY = "If that is a missing-value code or an error, drop or correct those rows"
_ROBUST = "MMTRCV and MMTRClassifierCV give such rows less weight with robust=True."


class _Outliers(NamedTuple):
    """The places of the outliers, and the range of the other values."""

    places: Index
    least: float
    greatest: float


def in_y(fit: CheckedFit) -> str | None:
    model = fit.model
    if model.family.is_proportion or model.criteria.exact or model.robustness:
        return None
    outliers = _find_outliers(fit.y, _NORMAL_GAP if model.is_normal else _ANY_GAP)
    effect = "A single such value can set B to zero."
    if outliers and not (fit.offset.any() and _is_explained(fit, outliers.places)):
        return f"{_describe(fit, 'y', fit.y, outliers)}. {effect} {_REMEDY}. {_ROBUST}"
    if not model.is_normal:
        return None
    # An error can hide within the range of y, when groups or their means differ widely.
    residuals = (fit.y - fit.fitted) * np.sqrt(fit.training.response.weights)
    if outliers := _find_outliers(residuals, _NORMAL_GAP):
        return (
            f"y is {_values(fit.y[outliers.places])} in "
            f"{fit.name_rows(outliers.places)}, far from its fitted value: the other "
            f"residuals lie from {outliers.least:.3g} to {outliers.greatest:.3g}. "
            f"{effect} {_REMEDY}. {_ROBUST}"
        )
    return None


def in_x(fit: CheckedFit) -> str | None:
    if fit.model.robustness:
        return None
    if finding := _in_matrices(fit, "X"):
        return f"{finding} {_ROBUST}"
    return _artefacts(fit)


def _artefacts(fit: CheckedFit) -> str | None:
    places = np.flatnonzero(fit.training.survey.is_artefact)
    if len(places) == 0:
        return None
    return (
        f"X is several times its usual size in {fit.name_rows(places)}, as a whole or "
        f"in one slice, such as a channel. Artefacts like these shrink B. {_ROBUST}"
    )


def in_z(fit: CheckedFit) -> str | None:
    training = fit.training
    is_used = training.has_groups and not training.rows.z_is_x
    return _in_matrices(fit, "Z") if is_used else None


def in_covariates(fit: CheckedFit) -> str | None:
    names = [fit.name_covariate(k) for k in range(fit.covariates.shape[1])]
    return _in_columns(fit, fit.covariates, names)


def _in_matrices(fit: CheckedFit, letter: Letter) -> str | None:
    least, greatest, total = fit.ranges(letter)
    width = greatest - least
    place = (total / len(fit.y) - least) / np.where(width > 0, width, 1)
    balance = np.where(width > 0, np.minimum(place, 1 - place), np.inf)
    balance -= _is_code(least) | _is_code(greatest)
    columns = np.flatnonzero(balance < _LOPSIDED)
    if len(columns) == 0:
        return None
    columns = np.sort(columns[np.argsort(balance[columns])[:_MOST_COLUMNS]])
    table = fit.training.rows.stack(
        Block.columns, columns=columns, centre=np.zeros(len(width)), of_z=letter == "Z"
    )
    names = [fit.name_entry(letter, j) for j in columns.tolist()]
    return _in_columns(fit, table, names)


def _in_columns(fit: CheckedFit, table: Array, names: Sequence[str]) -> str | None:
    """The finding about a table (N, k) whose columns have these names."""
    found = {
        k: outliers
        for k, column in enumerate(table.T)
        if (outliers := _find_outliers(column, _ANY_GAP))
    }
    if not found:
        return None
    first, *others = found
    text = _describe(fit, names[first], table[:, first], found[first])
    if others:
        places = np.unique(np.concatenate([found[k].places for k in others]))
        text += (
            f"; there are such values in {listing([names[k] for k in others])} too, "
            f"in {fit.name_rows(places)}"
        )
    return (
        f"{text}. A few such rows decide a coefficient alone. {_REMEDY}; if it is "
        "real, take logs or clip it."
    )


def _is_explained(fit: CheckedFit, places: Index) -> bool:
    """Whether the offset puts these rows at the same end as y does."""
    others = np.delete(fit.offset, places)
    is_high = fit.y[places] > np.median(fit.y)
    is_beyond = np.where(
        is_high, fit.offset[places] > others.max(), fit.offset[places] < others.min()
    )
    return bool(is_beyond.all())


def _find_outliers(values: Array, gap: float) -> _Outliers | None:
    """The values (N,) that are codes, or else `gap` ranges away from the others."""
    N = len(values)
    if N < _LEAST_ROWS:
        return None
    ordered = np.sort(values)
    for start, stop in (_without_codes(ordered), _bulk(ordered, gap)):
        if stop - start < N:
            least = float(ordered[start])
            greatest = float(ordered[stop - 1])
            places = np.flatnonzero((values < least) | (values > greatest))
            return _Outliers(places=places, least=least, greatest=greatest)
    return None


def _without_codes(ordered: Array) -> tuple[int, int]:
    """The slice of ascending values (N,) that is left without the codes at its ends."""
    N = len(ordered)
    if not _is_code(ordered[[0, -1]]).any():
        return 0, N
    plain = np.flatnonzero(~_is_code(ordered))
    if len(plain) < _LEAST_ROWS // 2 or ordered[plain[0]] == ordered[plain[-1]]:
        return 0, N
    least = ordered[plain[0]]
    greatest = ordered[plain[-1]]
    reach = _CODE_GAP * (greatest - least)
    start = np.searchsorted(ordered, least - reach, side="left")
    # No gap is asked of a negative code among values that are otherwise not negative.
    start = max(start, np.searchsorted(ordered, 0) if least >= 0 else 0)
    return int(start), int(np.searchsorted(ordered, greatest + reach, side="right"))


def _bulk(ordered: Array, gap: float) -> tuple[int, int]:
    """The slice of ascending values (N,) that is left without the outliers."""
    N = len(ordered)
    most = max(int(_LARGEST_SHARE * N), 1)
    if ordered[N // 4] == ordered[-1 - N // 4]:
        return 0, N  # mostly one value, so there is no scale
    high = ordered[-most - 1 :]
    low = ordered[: most + 1]
    above = np.flatnonzero(np.diff(high) > gap * (high[:-1] - low[-1]))
    below = np.flatnonzero(np.diff(low) > gap * (high[0] - low[1:]))
    start = int(below[-1]) + 1 if len(below) else 0
    stop = N - most + int(above[0]) if len(above) else N
    return start, stop


def _is_code(values: Array) -> np.ndarray:
    return _CODES[np.searchsorted(_CODES[:-1], values)] == values


def _describe(fit: CheckedFit, name: str, values: Array, outliers: _Outliers) -> str:
    return (
        f"{name} is {_values(values[outliers.places])} in "
        f"{fit.name_rows(outliers.places)}, far from its other values, which lie from "
        f"{outliers.least:.4g} to {outliers.greatest:.4g}"
    )


def _values(values: Array) -> str:
    return listing([f"{value:g}" for value in np.unique(values)])
