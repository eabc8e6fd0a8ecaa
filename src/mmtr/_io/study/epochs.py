"""Bringing epochs to one set of channels, and to one sampling rate."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mmtr._inputs.channels import INTERPOLATE, Channels, shared_channels
from mmtr._inputs.spelling import fold
from mmtr._utils.typing import Array

from ..messages import listing, warn
from ..options import ReadOptions
from ..quantities import as_quantities
from ..recipe import AxisLabels
from ..tables.variable import Variable
from .entry_choice import SHARED, cropped, picked, wanted_channels

if TYPE_CHECKING:
    import mne

# Times are named to the microsecond.
_TOLERANCE_IN_MS = 0.002
# The filter of scipy.signal.resample_poly, which has only whole ratios of rates.
_ZERO_CROSSINGS = 10
_WINDOW = ("kaiser", 5.0)


def shared_axes(epochs: Mapping[Path, Variable], options: ReadOptions) -> AxisLabels:
    """The chosen channels that the files share, and the slowest's chosen times."""
    channels = {str(path): _sorted_out(own) for path, own in epochs.items()}
    if wanted := wanted_channels(options):
        channels = _picked(channels, wanted, types=_types(epochs.values()))
    names, finding = shared_channels(
        channels,
        noun="file",
        may_fill=options.missing == "impute" and SHARED not in (options.pick or []),
        option="--missing impute",
    )
    if finding and SHARED not in (options.pick or []):
        warn(finding)
    spans = [own.labels[2] or [] for own in epochs.values()]
    slowest = max(map(_interval, spans))
    times = next(own for own in spans if _interval(own) > slowest - _TOLERANCE_IN_MS)
    if options.crop is not None:
        times = [times[j] for j in cropped(options.crop, times)]
    return names, times


def _picked(
    channels: dict[str, Channels], wanted: list[str], types: dict[str, str]
) -> dict[str, Channels]:
    every = list(dict.fromkeys(name for own in channels.values() for name in own.brain))
    kept = {fold(every[j]) for j in picked(wanted, every, types)}
    return {
        path: own._replace(brain=[name for name in own.brain if fold(name) in kept])
        for path, own in channels.items()
    }


def _types(files: Iterable[Variable]) -> dict[str, str]:
    return {
        name: kind
        for own in files
        if own.info is not None
        for name, kind in zip(
            own.info.ch_names, own.info.get_channel_types(), strict=True
        )
        if name in _sorted_out(own).brain
    }


def sensors(files: Iterable[Variable], channels: list[str]) -> "mne.Info | None":
    """MNE's description of the first file that has all these channels, good or bad."""
    wanted = set(map(fold, channels))
    infos = (own.info for own in files if own.info is not None)
    return next((own for own in infos if wanted <= set(map(fold, own.ch_names))), None)


def with_channels(epochs: Variable, channels: Sequence[str]) -> Variable:
    """Without any others, in their own order."""
    wanted = set(map(fold, channels))
    return _taken(epochs, axis=1, is_kept=lambda name: fold(name) in wanted)


def with_times(epochs: Variable, times: Sequence[str]) -> Variable:
    """Without what comes before or after them."""
    names = epochs.labels[2] or []
    if times[0] not in names or times[-1] not in names:
        return epochs
    span = set(names[names.index(times[0]) : names.index(times[-1]) + 1])
    return _taken(epochs, axis=2, is_kept=span.__contains__)


def _taken(epochs: Variable, *, axis: int, is_kept: Callable[[str], bool]) -> Variable:
    labels = list(epochs.labels)
    names = labels[axis] or []
    places = [j for j, name in enumerate(names) if is_kept(name)]
    if len(places) in (0, len(names)):
        return epochs
    labels[axis] = [names[j] for j in places]
    values = np.take(epochs.values, places, axis=axis)
    return replace(epochs, values=values, labels=tuple(labels))


def with_gaps(epochs: Variable, channels: list[str]) -> Variable:
    """These channels in their order, with NaN in those that it lacks, if not in all."""
    places = {fold(name): j for j, name in enumerate(_channels(epochs))}
    found = np.array([places.get(fold(name), -1) for name in channels])
    if found.max() < 0:
        return epochs
    values = np.take(epochs.values, found, axis=1)
    values[:, found < 0] = np.nan
    return replace(epochs, values=values, labels=(None, channels, epochs.labels[2]))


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
        f"{INTERPOLATE}.",
        "Crop all epochs to one span.",
    ]


def notes(files: Iterable[Variable]) -> list[str]:
    lists = (_sorted_out(own).auxiliary for own in files)
    names = list(dict.fromkeys(name for own in lists for name in own))
    return [f"Left out the auxiliary channels {listing(names)}."] if names else []


def _channels(epochs: Variable) -> list[str]:
    return epochs.labels[1] or []


def _bad(epochs: Variable) -> list[str]:
    return _sorted_out(epochs).bad


def _sorted_out(epochs: Variable) -> Channels:
    assert epochs.channels is not None
    return epochs.channels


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
