"""Dates and durations as numbers, so that a covariate that is one gets one slope."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from mmtr._inputs.label_text import respelled
from mmtr._utils.typing import Array

from .data_file import DataFile

# In the words of R's difftime.
SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_SECONDS_IN_WORD = SECONDS_IN | {
    "minutes": 60,
    "seconds": 1,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
}
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(-?)(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_AMOUNT = re.compile(r"(-?\d+(?:\.\d+)?) ([a-z]+?)s?")
_MONTHS = (
    "jan",
    "feb",
    "mar",
    "apr",
    "may",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct",
    "nov",
    "dec",
)
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATES = [
    re.compile(rf"{date}(?P<time>[T ].+)?", re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)",
        r"(?P<year>\d{4})-(?P<month>\d\d)(?P<day>)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        rf"(?P<day>\d\d?)[- ]?(?P<month>{_MONTH})[- ]?(?P<year>\d{{4}})",
        rf"(?P<month>{_MONTH}) (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_OTHER_DATE = re.compile(
    rf"(\d+[-/.]\d+[-/.]\d\d+|\d+[- ]?{_MONTH}[- ]?\d+|{_MONTH} \d+,? \d{{4}})"
    r"([T ].+)?",
    re.IGNORECASE,
)


def read_times(file: DataFile, name: str) -> tuple[Array, str] | None:
    """A column of text as (N,) numbers and their unit; None if it holds no times."""
    texts = respelled(file.categories(name)).tolist()
    if times := _parse_times(texts):
        return times
    if (row := _unclear_date(texts)) is not None:
        raise ValueError(
            f"{file.describe(name)}, {file.row(row)}: {texts[row]!r} is not a date "
            "that has one reading. Write dates as 2024-01-31, or put a word before "
            "each to make categories of them."
        )
    return None


def read_numbers_or_dates(file: DataFile, name: str) -> np.ndarray:
    """(N,) numbers with NaN, or datetime64 with NaT. A duration is in seconds."""
    if not file.is_text(name):
        return file.numbers(name) * SECONDS_IN[file.variable(name).unit or "secs"]
    times = read_times(file, name)
    if times is None:
        raise ValueError(f"{file.describe(name)} holds labels, not numbers or dates.")
    values, unit = times
    seconds = values * SECONDS_IN[unit]
    if all(_moment(text) is None for text in set(file.categories(name))):
        return seconds
    return np.round(1e6 * seconds).astype("datetime64[us]")


def _parse_times(texts: Sequence[str]) -> tuple[Array, str] | None:
    """Dates as days since 1970, or durations; (N,), with NaN for "", and the unit.

    None unless all the texts are one or the other.
    """
    distinct = set(texts) - {""}
    for parse in (_moment, _duration):
        seconds = {text: parse(text) for text in distinct}
        if distinct and None not in seconds.values():
            values = np.array([seconds.get(text, np.nan) for text in texts], float)
            in_days = parse is _moment or not np.nansum(values % SECONDS_IN["days"])
            unit = "days" if in_days else "secs"
            return values / SECONDS_IN[unit], unit
    return None


def _unclear_date(texts: Sequence[str]) -> int | None:
    """Where most texts look like dates, the place of one that cannot be read as one."""
    given = [text for text in texts if text]
    if 2 * sum(bool(_OTHER_DATE.fullmatch(text)) for text in given) <= len(given):
        return None
    return next((i for i, t in enumerate(texts) if t and _moment(t) is None), None)


def _moment(text: str) -> float | None:
    match = next(filter(None, (date.fullmatch(text) for date in _DATES)), None)
    if match is None:
        return None
    year, month, day = match.group("year", "month", "day")
    if month.isalpha():
        month = str(_MONTHS.index(month[:3].casefold()) + 1)
    time = re.sub(r"^ (?=\d:)", " 0", (match["time"] or "").removesuffix(" UTC"))
    try:
        moment = dt.datetime.fromisoformat(f"{year}-{month:0>2}-{day or 1:0>2}{time}")
    except ValueError:
        return None
    return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH).total_seconds()


def _duration(text: str) -> float | None:
    if match := _CLOCK.fullmatch(text):
        days, sign, hours, minutes, seconds = match.groups("0")
        clock = 60 * (60 * float(hours) + float(minutes)) + float(seconds)
        return float(days) * SECONDS_IN["days"] + (-clock if sign == "-" else clock)
    if (match := _AMOUNT.fullmatch(text)) and f"{match[2]}s" in _SECONDS_IN_WORD:
        return float(match[1]) * _SECONDS_IN_WORD[f"{match[2]}s"]
    return None
