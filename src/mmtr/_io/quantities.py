"""Names along an axis that are numbers, with or without a unit, such as "-10 ms"."""

import re
from collections.abc import Sequence

import numpy as np

from mmtr._inputs.label_text import label_text
from mmtr._utils.typing import Array

_QUANTITY = re.compile(r"(-?\d{1,15}(?:\.\d+)?(?:e-\d\d)?)(?: (ms|s|Hz))?", re.ASCII)


def as_quantities(names: Sequence[str]) -> tuple[Array, str | None] | None:
    """Their numbers, (n,), and their one unit. None if any is text, as 007 is."""
    numbers = []
    units = set()
    for name in names:
        match = _QUANTITY.fullmatch(name)
        if match is None or label_text(float(match[1])) != match[1]:
            return None
        numbers.append(float(match[1]))
        units.add(match[2])
    return (np.array(numbers), units.pop()) if len(units) == 1 else None
