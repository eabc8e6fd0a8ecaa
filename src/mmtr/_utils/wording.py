"""Names in errors and warnings."""

from collections.abc import Sequence

_MOST_LISTED = 8
_LONGEST_NAME = 40


def listing(names: Sequence[str]) -> str:
    shown = [repr(name[:_LONGEST_NAME]) for name in names]
    if len(shown) > _MOST_LISTED:
        shown = [*shown[: _MOST_LISTED - 3], "...", *shown[-2:]]
    return ", ".join(shown)
