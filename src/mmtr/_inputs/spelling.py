"""Labels that are spelled differently, and were probably meant as one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal

# How pandas, spreadsheets and R write a whole number: 7.0, 7,0 and 1e+05.
_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]0+|-?[1-9](\.\d+)?e\+\d\d", re.ASCII)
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


def loose(label: Hashable) -> Hashable:
    """What is left of a label without its case, spacing and way of writing a number."""
    is_small = isinstance(label, int | float) and abs(label) < 2**63
    if not (is_small or isinstance(label, str | bytes)):
        return label
    composed = unicodedata.normalize("NFC", text(label))
    return plain_number("".join(composed.casefold().split()))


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
        f"{name} has labels that differ only in case, spacing or the way a number is "
        f"written: {'; '.join(alike[:_MOST_SHOWN])}{more}. They are kept apart; if "
        "they mean the same, spell them alike."
    )
