"""How release 0.2 read files, mistakes included, for the models that it saved.

docs/file-formats.md lists the differences for users.
"""

import math
from functools import partial

import numpy as np

from ..formats import r
from ..label_text import without_exponents
from .release import Release


def with_all_digits(number: float, scipen: int) -> str | None:
    """Up to 17, where R has 15."""
    if math.isnan(number):
        return None
    fixed = np.format_float_positional(number, trim="-")
    return min(fixed, np.format_float_scientific(number, trim="-"), key=len)


RELEASE_0_2 = Release(
    read_r=partial(r.read_r, spell=with_all_digits),
    spell_labels=without_exponents,  # n/a is a label, and full-width letters differ
)
