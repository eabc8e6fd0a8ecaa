"""Bringing epochs to one set of channels, and to one sampling rate."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mmtr._inputs.spelling import fold
from mmtr._utils.typing import Array

from ..messages import listing, warn
from ..quantities import as_quantities
from ..recipe import AxisLabels
from ..tables.variable import Variable

_INTERPOLATE = "with MNE's interpolate_bads or EEGLAB's pop_interp"
# Times are named to the microsecond.
_TOLERANCE_IN_MS = 0.002
# The filter of scipy.signal.resample_poly, which has only whole ratios of rates.
_ZERO_CROSSINGS = 10
_WINDOW = ("kaiser", 5.0)


def shared_axes(epochs: Mapping[Path, Variable]) -> AxisLabels:
    """The channels that are good in every file, and the times of the slowest."""
    channels = {path: _channels(own) for path, own in epochs.items()}
    every = {
        fold(name): name
        for own in epochs.values()
        for name in _bad(own) + _channels(own)
    }
    shared = set(every).intersection(*(map(fold, own) for own in channels.values()))
    if lost := [name for key, name in every.items() if key not in shared]:
        path = next(p for p in epochs if fold(lost[0]) not in map(fold, channels[p]))
        cause = f"bad or absent in some file, as {lost[0]!r} is in {path}"
        if not shared:
            raise ValueError(
                f"Every channel is {cause}. Name the channels alike, or interpolate "
                f"them {_INTERPOLATE}."
            )
        warn(
            f"Left out {len(lost)} of the {len(every)} channels, {listing(lost)}: each "
            f"is {cause}. Interpolate them to keep them, {_INTERPOLATE}."
        )
    first = next(iter(channels.values()))
    times = [own.labels[2] for own in epochs.values()]
    slowest = max(map(_interval, times))
    return (
        [name for name in first if fold(name) in shared],
        next(own for own in times if _interval(own) > slowest - _TOLERANCE_IN_MS),
    )


def with_channels(epochs: Variable, channels: Sequence[str]) -> Variable:
    """Without any others, in their own order."""
    wanted = set(map(fold, channels))
    names = _channels(epochs)
    places = [j for j, name in enumerate(names) if fold(name) in wanted]
    if len(places) == len(names):
        return epochs
    return replace(
        epochs,
        values=np.asarray(epochs.values)[:, places],
        labels=(None, [names[j] for j in places], epochs.labels[2]),
    )


def at_rate_of(epochs: Variable, times: list[str] | None, *, path: Path) -> Variable:
    """Faster epochs are filtered, and then taken at these `times`."""
    own, wanted = _interval(epochs.labels[2]), _interval(times)
    if not own or not wanted or abs(own - wanted) < _TOLERANCE_IN_MS:
        return epochs
    rates = f"{1000 / own:.5g} Hz", f"{1000 / wanted:.5g} Hz"
    if own > wanted:
        raise ValueError(
            f"{path} is sampled at {rates[0]}, but the model needs {rates[1]}. "
            "Resample it, or fit the model again at the lower rate."
        )
    old, new = _milliseconds(epochs.labels[2]), _milliseconds(times)
    if new[0] < old[0] - own or new[-1] > old[-1] + own:
        raise ValueError(
            f"{path} spans {old[0]:g} to {old[-1]:g} ms, but needs {new[0]:g} to "
            f"{new[-1]:g} ms. Crop all epochs to one span."
        )
    warn(f"{path} is filtered and resampled from {rates[0]} to {rates[1]}.")
    values = _resampled(np.asarray(epochs.values), old, new)
    return replace(epochs, values=values, labels=(*epochs.labels[:2], times))


def remedies(epochs: Variable) -> list[str]:
    """What to do about a channel that is needed and is not there; and about a time."""
    marked = f"It marks {listing(_bad(epochs))} as bad. " if _bad(epochs) else ""
    return [
        f"{marked}Correct the names, or interpolate what is bad or was removed, "
        f"{_INTERPOLATE}.",
        "Crop all epochs to one span.",
    ]


def notes(files: Iterable[Variable]) -> list[str]:
    lists = (own.left_out.auxiliary for own in files if own.left_out)
    names = list(dict.fromkeys(name for own in lists for name in own))
    return [f"Left out the auxiliary channels {listing(names)}."] if names else []


def _channels(epochs: Variable) -> list[str]:
    return epochs.labels[1] or []


def _bad(epochs: Variable) -> list[str]:
    return epochs.left_out.bad if epochs.left_out else []


def _milliseconds(times: list[str] | None) -> Array:
    """(T,); empty if these are not the names of times."""
    found = as_quantities(times or [])
    return found[0] if found and found[1] == "ms" else np.empty(0)


def _interval(times: list[str] | None) -> float:
    """From one sample to the next, in ms; 0 unless they rise evenly."""
    steps = np.diff(_milliseconds(times))
    is_even = len(steps) and np.ptp(steps) < _TOLERANCE_IN_MS
    return max(float(steps.mean()), 0) if is_even else 0


def _resampled(signals: Array, old: Array, new: Array) -> Array:
    """From (..., T) at the `old` times to the `new` ones, which lie further apart."""
    # Not at the top, as these are slow to import and seldom needed.
    from scipy import interpolate, ndimage, signal

    ratio = np.diff(new).mean() / np.diff(old).mean()
    n_taps = 2 * math.ceil(_ZERO_CROSSINGS * ratio) + 1
    taps = signal.firwin(n_taps, cutoff=1 / ratio, window=_WINDOW)
    smooth = ndimage.convolve1d(signals, taps, axis=-1, mode="mirror")
    spline = interpolate.make_interp_spline(
        old, smooth, k=min(3, len(old) - 1), axis=-1, check_finite=False
    )
    return spline(np.clip(new, old[0], old[-1]))
