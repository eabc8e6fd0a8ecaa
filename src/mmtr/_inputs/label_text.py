"""Labels as text, so that every format spells a subject in the same way."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .spelling import plain_number, usual_width

# As BIDS, spreadsheets, MATLAB and pandas write it. NA, none and null may be names.
MISSING_LABELS = ("n/a", "N/A", "#N/A", "NaN", "nan", "<NA>", "NaT")


def label_text(value: object) -> str:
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


def match_labels(texts: Sequence[str], known: Sequence[object]) -> list[int]:
    """Each text's place in `known`, or -1.

    Without an exact match, "7.0" or a full-width 7 finds "7" and the reverse, unless
    that would merge two labels that one side keeps apart. "007" never finds "7".
    """
    exact = {label_text(label): place for place, label in enumerate(known)}
    distinct = set(texts)
    ours = Counter(map(_plain, exact))
    theirs = Counter(map(_plain, distinct))
    loose = {
        key: place
        for text, place in exact.items()
        if ours[key := _plain(text)] == theirs[key] == 1
    }
    places = {text: exact.get(text, loose.get(_plain(text), -1)) for text in distinct}
    return [places[text] for text in texts]


def _plain(text: str) -> str:
    return plain_number(usual_width(text))


def respelled(labels: np.ndarray) -> np.ndarray:
    """(N,) texts, each in its usual spelling, which for a missing one is ""."""
    spelled = {text: usual_width(text) for text in set(labels)}
    spelled |= dict.fromkeys(MISSING_LABELS, "")
    return without_exponents(np.array([spelled[text] for text in labels], dtype=object))


def without_exponents(labels: np.ndarray) -> np.ndarray:
    """R writes the subject 100000 as 1e+05 in some places only. Shape (N,)."""
    spelled = {
        text: plain_number(text) if "e+" in text else text for text in set(labels)
    }
    return np.array([spelled[text] for text in labels], dtype=object)
