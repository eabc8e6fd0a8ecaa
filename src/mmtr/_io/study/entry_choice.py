"""Choosing channels with --pick, and a span of time with --crop."""

import fnmatch
from collections.abc import Mapping, Sequence

import numpy as np

from mmtr._inputs.spelling import fold

from ..messages import listing, warn
from ..options import ReadOptions
from ..quantities import as_quantities
from ..recipe import AxisLabels, Kept, Shape
from .axis_labels import numbered

SHARED = "shared"
# Times are named to the microsecond.
_TOLERANCE = 1e-6
_SUSPECT_RATIO = 50


def wanted_channels(options: ReadOptions) -> list[str]:
    return [name for name in options.pick or [] if name != SHARED]


def kept_places(options: ReadOptions, labels: AxisLabels, shape: Shape) -> Kept:
    """--pick takes the first axis that has its names, and --crop the last of numbers.

    An axis without names counts from 1.
    """
    wanted = wanted_channels(options)
    if not wanted and options.crop is None:
        return ()
    axes = [names or numbered(n) for names, n in zip(labels, shape, strict=True)]
    kept: list[list[int] | None] = [None] * len(shape)
    if wanted:
        having = (k for k, names in enumerate(axes) if _matches(wanted[0], names, {}))
        axis = next(having, 0)
        kept[axis] = picked(wanted, axes[axis], types={})
    if options.crop is not None:
        free = [k for k in reversed(range(len(axes))) if kept[k] is None]
        if not free:
            raise ValueError("X has one axis only; give --pick or --crop, not both.")
        axis = next((k for k in free if labels[k] and as_quantities(axes[k])), free[0])
        kept[axis] = cropped(options.crop, axes[axis])
    return tuple(kept)


def picked(wanted: list[str], names: list[str], types: Mapping[str, str]) -> list[int]:
    """The places of these names, patterns or `types`, in the order of the `names`."""
    places: set[int] = set()
    for item in wanted:
        if not (found := _matches(item, names, types)):
            kinds = f", of the types {listing(sorted(set(types.values())))}" * bool(
                types
            )
            raise ValueError(
                f"X has no {item!r} for --pick to keep. It has {listing(names)}{kinds}."
            )
        places.update(found)
    return sorted(places)


def _matches(item: str, names: list[str], types: Mapping[str, str]) -> list[int]:
    pattern = fold(item).replace("[", "[[]")
    by_name = [
        j for j, own in enumerate(names) if fnmatch.fnmatchcase(fold(own), pattern)
    ]
    return by_name or [j for j, own in enumerate(names) if types.get(own) == fold(item)]


def cropped(span: Sequence[float], names: list[str]) -> list[int]:
    """The places from one end of the span to the other. Times are given in seconds."""
    if (found := as_quantities(names)) is None:
        raise ValueError(
            f"--crop needs an axis of numbers or times, but X has {listing(names)}. "
            "Give it numbers with --labels."
        )
    numbers, unit = found
    if unit == "ms":
        numbers = numbers / 1000
    start, stop = span
    inside = (numbers >= start - _TOLERANCE) & (numbers <= stop + _TOLERANCE)
    word = {"ms": " seconds", "s": " seconds", "Hz": " Hz", None: ""}[unit]
    asked = f"{start:g} to {stop:g}{word}"
    extent = f"X runs from {numbers.min():g} to {numbers.max():g}{word}"
    if not inside.any():
        raise ValueError(
            f"--crop keeps nothing: {extent}, and has no place in {asked}."
        )
    # As when milliseconds are given for seconds.
    if unit == "ms" and _SUSPECT_RATIO * np.abs(numbers).max() < stop < np.inf:
        warn(f"--crop asks for {asked}, but {extent}. Check the unit.")
    elif np.count_nonzero(inside) == 1 and start < stop:
        warn(f"--crop keeps one place only: {extent}, and was cut to {asked}.")
    return np.flatnonzero(inside).tolist()


def common_names(of_files: Sequence[AxisLabels]) -> AxisLabels:
    """For each axis of words, those that all files have, in the order of the first."""
    if len(set(map(len, of_files))) > 1:
        return ()
    common: list[list[str] | None] = []
    for first, *others in zip(*of_files, strict=True):
        if not (first and all(others)) or as_quantities(first):
            common.append(None)
            continue
        every = [set(map(fold, names)) for names in others]
        shared = [name for name in first if all(fold(name) in own for own in every)]
        if not shared:
            raise ValueError(
                f"--pick {SHARED} keeps nothing: none of {listing(first)} is in every "
                "file."
            )
        common.append(shared)
    return tuple(common)
