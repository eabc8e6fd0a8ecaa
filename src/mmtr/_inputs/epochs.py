"""MNE's Epochs, or a list of them, as one array of epochs, channels and times."""

from collections.abc import Hashable, Sequence, Sized
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array, Index, Mask
from mmtr._utils.warnings import warn_caller
from mmtr._utils.wording import listing

from . import channels
from .axes import AxisLabels, in_milliseconds
from .channels import Channels
from .labels import label_array
from .spelling import fold, text

if TYPE_CHECKING:
    from mne import BaseEpochs


def recordings_in(name: str, value: object) -> dict[str, "BaseEpochs"]:
    """Each under the name that messages give it; none, if the value is no Epochs."""
    if _is_recording(value):
        found = {name: value}
    elif isinstance(value, list | tuple) and value and _is_recording(value[0]):
        found = {f"{name}[{k}]": own for k, own in enumerate(value)}
    else:
        return {}
    for what, own in found.items():
        if not (_is_recording(own) and hasattr(own, "events")):
            raise ValueError(
                f"{what} is of type {type(own).__name__}, not Epochs. Cut a recording "
                "into trials with mne.Epochs."
            )
    return found


def groups_of(X: object, groups: ArrayLike | None) -> ArrayLike | None:
    """A list of Epochs may have one label for each, which by default is its place."""
    lengths = [len(own.events) for own in recordings_in("X", X).values()]
    if groups is None and len(lengths) > 1:
        groups = range(len(lengths))
    if not (lengths and isinstance(groups, Sized) and len(groups) == len(lengths)):
        return groups
    return np.repeat(label_array(groups, len(lengths)), lengths)


def to_fit(
    name: str, recordings: dict[str, "BaseEpochs"], *, may_fill: bool
) -> tuple[Array, AxisLabels]:
    """(N, channels, times), with NaN where a channel is not used; and their names.

    A list gives the channels and times that it shares. Epochs alone keep their shape.
    """
    sorted_out = {what: _sorted_out(own) for what, own in recordings.items()}
    if name in recordings:
        names = list(recordings[name].ch_names)
        _warn_of_unused(name, sorted_out[name])
    else:
        names, finding = channels.shared_channels(
            sorted_out, noun="Epochs", may_fill=may_fill, option="missing='impute'"
        )
        if finding:
            warn_caller(finding)
    times = _shared_times(recordings)
    parts = [
        _signals(what, own, names, times, usable=sorted_out[what].good)
        for what, own in recordings.items()
    ]
    return _joined(parts), ([*names], [*times])


def as_fitted(
    name: str,
    recordings: dict[str, "BaseEpochs"],
    *,
    labels: AxisLabels,
    mask: Mask,
    may_fill: bool,
) -> Array:
    """(N, channels, times) under a fit's `labels`; in order, where it has none."""
    if mask.ndim != 2:
        raise ValueError(
            f"{name} holds Epochs, but the fit had observations of shape {mask.shape}."
        )
    parts = []
    for what, own in recordings.items():
        names = [text(label) for label in labels[0] or own.ch_names]
        good = [channel for channel in own.ch_names if channel not in own.info["bads"]]
        if labels[0] is None:
            good = names
        elif not may_fill or set(map(fold, good)).isdisjoint(map(fold, names)):
            needed = [names[j] for j in np.flatnonzero(~mask.all(axis=1))]
            _check_channels(what, own, good=good, needed=needed)
        times = in_milliseconds(own.times) if labels[1] is None else _times(labels[1])
        parts.append(_signals(what, own, names, times, usable=good))
    if len({part.shape[1:] for part in parts}) > 1:
        raise ValueError(
            f"{name} holds Epochs of different shapes, and the fit has no names to "
            "line them up by."
        )
    return _joined(parts)


def _is_recording(value: object) -> bool:
    return hasattr(value, "ch_names") and hasattr(value, "times")


def _sorted_out(epochs: "BaseEpochs") -> Channels:
    """If no channel has the type of a sensor, all are used."""
    types = channels.data_types(epochs)
    brain = set(types) - channels.auxiliary_channels(types)
    return channels.sorted_out(epochs, brain or set(epochs.ch_names))


def _warn_of_unused(name: str, own: Channels) -> None:
    if not own.good:
        raise ValueError(f"{name} marks all its channels as bad.")
    if unused := own.bad + own.auxiliary:
        warn_caller(
            f"{name} has the bad or auxiliary channels {listing(unused)}, which are "
            f"left out, so B is 0 there. To use them, pass {name}.get_data(); to be "
            f"rid of them, pass [{name}]."
        )


def _check_channels(
    what: str, epochs: "BaseEpochs", *, good: list[str], needed: list[str]
) -> None:
    present = set(map(fold, good))
    if absent := [name for name in needed if fold(name) not in present]:
        bad = epochs.info["bads"]
        marked = f" It marks {listing(bad)} as bad." if bad else ""
        raise ValueError(
            f"{what} lacks {listing(absent)} along its axis 1, which the fit had."
            f"{marked} Correct the names, interpolate {channels.INTERPOLATE}, or fit "
            "with missing='impute'."
        )


def _times(labels: list[Hashable]) -> list[str]:
    """A fit's names of times. Numbers are seconds, as in ``epochs.times``."""
    if all(isinstance(label, int | float) for label in labels):
        return in_milliseconds(np.array(labels))
    return [text(label) for label in labels]


def _shared_times(recordings: dict[str, "BaseEpochs"]) -> list[str]:
    (first, reference), *others = recordings.items()
    for what, own in others:
        if not np.isclose(own.info["sfreq"], reference.info["sfreq"]):
            raise ValueError(
                f"{what} is sampled at {own.info['sfreq']:.5g} Hz, but {first} at "
                f"{reference.info['sfreq']:.5g} Hz. Resample them to one rate."
            )
    spans = [in_milliseconds(own.times) for own in recordings.values()]
    shared = set(spans[0]).intersection(*spans)
    times = [time for time in spans[0] if time in shared]
    if not times:
        raise ValueError(
            f"{first} and the other Epochs have no time in common. Cut them all with "
            "one tmin and tmax."
        )
    if len(times) < max(map(len, spans)):
        warn_caller(
            f"The Epochs differ in their spans, so only {times[0]} to {times[-1]} is "
            "used. Crop them to one span."
        )
    return times


def _signals(
    what: str,
    epochs: "BaseEpochs",
    names: Sequence[str],
    times: Sequence[str],
    *,
    usable: Sequence[str],
) -> Array:
    """(epochs, names, times), with NaN in a channel that is not `usable`."""
    samples = _samples(what, epochs, times)
    size = len(epochs.events) * len(names) * len(times)
    check_memory(2 * 8 * size, f"A copy of {what}", "crop or resample it")
    # Epochs that are not loaded yet drop their rejected trials here.
    data = epochs.get_data(copy=False, verbose="error")
    places = {name: epochs.ch_names.index(name) for name in usable}
    loose = {fold(name): place for name, place in places.items()}
    signals = np.full((len(data), len(names), len(times)), np.nan, dtype=data.dtype)
    for row, name in enumerate(names):
        if (place := places.get(name, loose.get(fold(name)))) is not None:
            signals[:, row] = data[:, place, samples]
    return signals


def _samples(what: str, epochs: "BaseEpochs", times: Sequence[str]) -> Index:
    own = {time: place for place, time in enumerate(in_milliseconds(epochs.times))}
    if absent := [time for time in times if time not in own]:
        raise ValueError(
            f"{what} lacks {listing(absent)} along its axis 2, which the fit had. It "
            f"has {listing(list(own))} there."
        )
    samples = np.array([own[time] for time in times])
    steps = set(np.diff(samples).tolist())
    # In every tenth sample of a signal, fast waves pass for slow ones.
    if len(samples) > 2 and len(steps) == 1 and (step := steps.pop()) > 1:
        raise ValueError(
            f"{what} is sampled at {epochs.info['sfreq']:.5g} Hz, but the fit at "
            f"{epochs.info['sfreq'] / step:.5g} Hz. Resample it to that rate."
        )
    return samples


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
