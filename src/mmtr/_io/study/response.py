"""A y that holds classes, or successes out of trials."""

import numpy as np

from mmtr._inputs.label_text import label_text
from mmtr._utils.typing import Array

from ..messages import listing


def classes_of(y: np.ndarray | None, *, name: str, family: str | None) -> list[str]:
    """In sorted order; none for the proportions of a binomial y."""
    distinct = np.unique(np.asarray(y))
    is_binomial = family == "binomial"
    is_number = distinct.dtype.kind == "f"
    if is_number and (distinct % 1).any():
        if is_binomial:
            return []
        raise ValueError(
            f"--family multinomial needs classes, but {name!r} has fractions."
        )
    classes = [label_text(label) for label in distinct]
    found = f"{name!r} has {len(classes)}: {listing(classes)}"
    if len(classes) < 2:
        raise ValueError(f"--family {family} needs two classes, but {found}.")
    if is_binomial and len(classes) > 2:
        counts = " For counts out of --weights trials, give --successes." * is_number
        raise ValueError(
            f"--family binomial needs two classes, or proportions, but {found}. For "
            f"more classes, give --family multinomial.{counts}"
        )
    return classes


def proportions(successes: Array, trials: Array | None, *, name: str) -> Array:
    """All three are (N,). A row without trials has the proportion 0."""
    if trials is None:
        raise ValueError("--successes needs the numbers of trials, as --weights.")
    is_wrong = (successes % 1 != 0) | (successes < 0) | (successes > trials)
    if is_wrong.any():
        row = is_wrong.argmax()
        raise ValueError(
            f"With --successes, {name!r} must hold whole numbers from 0 to the trials, "
            f"but has {successes[row]:g} out of {trials[row]:g}."
        )
    return successes / np.where(trials > 0, trials, 1)
