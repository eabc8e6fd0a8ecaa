"""Labels that are spelled differently, and were probably meant as one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal

# How pandas, spreadsheets and R write a whole number: 7.0, 7,0 and 1e+05.
_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]0+|-?[1-9](\.\d+)?e\+\d\d", re.ASCII)
# More digits than R and spreadsheets write, as in 0.30000000000000004.
_LONG_FRACTION = re.compile(r"-?\d+\.\d{12,}", re.ASCII)
_WIDE_OR_NARROW = re.compile("[\u3000\uff01-\uff9f]+")
# Soft hyphens, spaces of no width and marks of direction.
_INVISIBLE = re.compile(r"[\s\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_STOPS = ".,;:\N{IDEOGRAPHIC FULL STOP}\N{IDEOGRAPHIC COMMA}"
_MOST_SHOWN = 3


def text(label: Hashable) -> str:
    """A label as a file would spell it."""
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def plain_number(spelling: str) -> str:
    """A whole number in digits alone. Other text stays as it is."""
    if _WHOLE.fullmatch(spelling):
        number = Decimal(spelling.replace(",", "."))
        if number == int(number):
            return str(int(number))
    return spelling


def usual_width(spelling: str) -> str:
    """Without the full-width and half-width forms of East Asian keyboards."""
    return _WIDE_OR_NARROW.sub(
        lambda found: unicodedata.normalize("NFKC", found[0]), spelling
    )


def fold(name: str) -> str:
    """A name without the letter case and spacing that people do not keep to."""
    return re.sub(
        r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip()
    ).casefold()


def loose(label: Hashable) -> Hashable:
    """A label without its case, spacing, final stop and way of writing a number."""
    is_small = isinstance(label, int | float) and abs(label) < 2**63
    if not (is_small or isinstance(label, str | bytes)):
        return label
    composed = unicodedata.normalize("NFC", usual_width(text(label)))
    joined = _INVISIBLE.sub("", composed.casefold())
    bare = joined.rstrip(_STOPS) or joined
    if _LONG_FRACTION.fullmatch(bare):
        return f"{float(bare):.15g}"
    return plain_number(bare)


def lookalikes(name: str, distinct: Iterable[Hashable]) -> str | None:
    """A warning about those of the distinct labels that are loosely the same."""
    spellings = defaultdict(list)
    for label in distinct:
        spellings[loose(label)].append(label)
    alike = [" and ".join(map(repr, same)) for same in spellings.values() if same[1:]]
    if not alike:
        return None
    more = "; ..." if len(alike) > _MOST_SHOWN else ""
    return (
        f"{name} has labels that differ only in case, spacing, punctuation or the way "
        f"a number is written: {'; '.join(alike[:_MOST_SHOWN])}{more}. They are kept "
        "apart; if they mean the same, spell them alike."
    )
