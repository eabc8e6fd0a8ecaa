"""Labels as text, so that every format spells a subject in the same way."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

# How pandas, spreadsheets and R write a whole number: 7.0, 7,0 and 1e+05.
_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]0+|-?[1-9](\.\d+)?e\+\d\d", re.ASCII)


def label_text(value: Any) -> str:
    """The numbers 7 and 7.0 are "7"; text is only trimmed; a missing value is ""."""
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).replace("\xa0", " ").strip()
    if value is None or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def match_labels(texts: Sequence[str], known: Sequence[Any]) -> list[int]:
    """Each text's place in `known`, or -1.

    Without an exact match, "7.0" finds "7" and the reverse, unless that would merge
    two labels that one side keeps apart. "007" never finds "7".
    """
    exact = {label_text(label): place for place, label in enumerate(known)}
    distinct = set(texts)
    ours, theirs = Counter(map(_plain, exact)), Counter(map(_plain, distinct))
    loose = {
        key: place
        for text, place in exact.items()
        if ours[key := _plain(text)] == theirs[key] == 1
    }
    places = {text: exact.get(text, loose.get(_plain(text), -1)) for text in distinct}
    return [places[text] for text in texts]


def _plain(text: str) -> str:
    if _WHOLE.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        if number == int(number):
            return str(int(number))
    return text
