"""The argument `time`, of which only the order is used."""

import datetime

import numpy as np
from numpy.typing import ArrayLike

from mmtr._utils.typing import Index

from . import arrays

_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64)


def time_ranks(time: ArrayLike, n_rows: int) -> Index:
    """Each row's place (N,) among the distinct times, which are numbers or dates."""
    arrays.check_unmasked("time", time)
    values = np.asarray(time)
    if values.ndim == 0 or values.shape[1:] not in [(), (1,)]:
        raise ValueError(
            f"time must hold one number or date for each row, got shape {values.shape}."
        )
    arrays.check_length("time", values.shape, n_rows, "X")
    values = values.ravel()
    if values.dtype.kind not in "iufMmO" or _has_text(values):
        raise ValueError(
            f"time must hold numbers or dates, got {values[:1].tolist()[0]!r}. For "
            "dates that are written as text, use pandas.to_datetime."
        )
    if len(missing := _missing(values)):
        raise ValueError(
            f"time is missing or infinite in row {missing[0]} (counting from 0); drop "
            "those rows or fill them in."
        )
    try:
        return np.unique(values, return_inverse=True)[1]
    except TypeError as error:
        raise ValueError(f"time cannot be put in order: {error}.") from error


def _has_text(values: np.ndarray) -> bool:
    return values.dtype == object and any(isinstance(v, str | bytes) for v in values)


def _missing(values: np.ndarray) -> Index:
    if values.dtype != object:
        return np.flatnonzero(~np.isfinite(values))
    return np.flatnonzero([not _is_time(value) for value in values])


def _is_time(value: object) -> bool:
    if isinstance(value, _DATES):
        return bool(value == value)  # NaT is not
    try:
        return bool(np.isfinite(float(value)))  # type: ignore[arg-type]
    except TypeError:  # such as a pandas Period; but pandas.NA equals nothing
        return value is not None and (value == value) is True
