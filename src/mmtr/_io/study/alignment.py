"""Putting the axes of new data in the order of known names, such as a model's."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mmtr._inputs.label_text import match_labels
from mmtr._inputs.spelling import fold

from ..messages import listing, warn
from ..quantities import as_quantities
from ..recipe import AxisLabels

_RENAME = "Correct the names, or give others with --labels."


def align(
    stack: np.ndarray,
    labels: AxisLabels,
    references: Sequence[AxisLabels],
    *,
    what: str,
    owner: str,
    are_columns: bool = False,
    remedies: Sequence[str] = (),
) -> np.ndarray:
    """Put the axes of (N, ...), named by `labels`, in the order of the `owner`'s names.

    Any of the `references` will do. Names that were taken from columns may be mere
    numbering, so with `are_columns` those that have nothing in common pass.
    `remedies` say for each axis what to do if a name is absent.
    """
    references = [
        reference for reference in references if len(reference) == len(labels)
    ]
    for mode, names in enumerate(labels):
        options = [known for reference in references if (known := reference[mode])]
        if not names or not options or names in options:
            continue
        if are_columns and any("".join(n).isdecimal() for n in [names, options[0]]):
            continue
        found = [_places(known, names) for known in options]
        places = max(found, key=lambda places: np.mean(places >= 0))
        if places.min() >= 0:
            _refuse_thinning(names, places, what=what, mode=mode, owner=owner)
            if unused := [names[j] for j in np.setdiff1d(range(len(names)), places)]:
                warn(f"{what} has {listing(unused)}, which {owner} has not: left out.")
            stack = stack.take(places, axis=mode + 1)
        elif places.max() >= 0 or not are_columns or _are_elsewhere(names, references):
            absent = [options[0][j] for j in np.flatnonzero(found[0] < 0)]
            raise ValueError(
                f"{what} has the names {listing(names)} along axis {mode + 1}, and "
                f"needs {listing(absent)} once each, as {owner} has. "
                + (remedies[mode] if remedies else _RENAME)
            )
    return stack


def _refuse_thinning(
    names: list[str], places: np.ndarray, *, what: str, mode: int, owner: str
) -> None:
    """In every tenth sample of a signal, fast waves pass for slow ones."""
    steps = set(np.abs(np.diff(places)).tolist())
    if len(places) > 2 and len(steps) == 1 and steps != {1} and as_quantities(names):
        raise ValueError(
            f"{what} has {steps.pop()} places along axis {mode + 1} for each that "
            f"{owner} has. If it is a signal, filter and resample it to that rate; if "
            "not, delete the others."
        )


def _places(known: list[str], names: list[str]) -> np.ndarray:
    """Where each known name is among `names`, or -1 if it is not there just once."""
    if len(set(map(fold, names))) == len(names):
        known = [fold(name) for name in known]
        names = [fold(name) for name in names]
    places = np.array(match_labels(known, names))
    counts = Counter(known) | Counter(names)
    places[[counts[name] > 1 for name in known]] = -1
    return places


def _are_elsewhere(names: list[str], references: Sequence[AxisLabels]) -> bool:
    """Whether these are the names of another axis, as when a matrix is transposed."""
    return any(set(names) == set(known or []) for r in references for known in r)
