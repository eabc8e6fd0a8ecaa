"""Adding up results that come in pieces."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from .typing import Array

Summands: TypeAlias = Sequence[Array | float]


def add_up(results: Iterable[Summands]) -> list[Array]:
    """Sum tuples part by part, in order, holding few of them at a time."""
    remaining = iter(results)
    totals = [np.asarray(part) for part in next(remaining)]
    for result in remaining:
        for total, part in zip(totals, result, strict=True):
            total += part
        del result, part
    return totals
