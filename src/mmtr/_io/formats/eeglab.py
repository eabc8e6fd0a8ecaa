"""EEGLAB's epochs (.set). MNE parses the signals.

MNE joins the types of all of an epoch's events, drops their other fields, and takes an
unknown type of channel for EEG. So those are read here, as from any MAT-file.
"""

import contextlib
import itertools
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mmtr._inputs.label_text import label_text
from mmtr._utils.typing import Array, Index, Mask

from ..guards import FormatError, check_size
from ..messages import listing
from ..tables.variable import Variable, Variables
from . import eeg
from .matlab import read_mat

# A type is free text. These are the words of BIDS, and those in common use.
_AUXILIARY_TYPE = re.compile(
    r".*(eog|e[ck]g|emg|ref).*|(eye|pupil|gaze|resp|trig|stim|status|event|misc|other"
    r"|aux|ext|exg|gsr|eda|ppg|temp|audio|acc|pd|photo|sysclock|adc|dac|hlu|fiterr).*",
    re.IGNORECASE,
)
# In samples. After resampling, an event may lie between two of them.
_FARTHEST = 0.999
_OWN_NAMES = ("X", "event", "event_code")
# For each epoch, the places of its events at time 0 among all the events.
_Locked: TypeAlias = list[Index]


def read_eeglab(path: Path) -> Variables:
    """X, (epochs, channels, times), and the fields of each epoch's event at time 0.

    Its type is `event`, and as a number `event_code`.
    """
    # The fields are at the top of the file, or in a struct.
    fields = {
        name[1:] if name[0] == "EEG" else name: load
        for name, load in read_mat(path).items()
    }
    n_epochs = int(_number(fields, "trials"))
    if n_epochs < 2:
        raise FormatError(eeg.NO_EPOCHS)
    X = _signals(path, fields, n_epochs)
    variables: Variables = {("X",): lambda: X}
    if ("event", "type") not in fields:
        return variables
    locked = partial(_at_time_zero, fields, n_epochs)
    variables["event",] = lambda: Variable(_types(fields, locked()))
    variables["event_code",] = lambda: _codes(_types(fields, locked()))
    for name in (key[1] for key in fields if len(key) == 2 and key[0] == "event"):
        key = f"event.{name}" if name in _OWN_NAMES else name
        variables[key,] = partial(_event_field, fields, name, locked)
    return variables


def _vector(fields: Variables, *name: str) -> np.ndarray:
    values = fields[name]().values
    if isinstance(values, list):
        raise FormatError("must have one number or one text for each event.")
    return values.ravel()


def _number(fields: Variables, name: str) -> float:
    return float(_vector(fields, name)[0])


def _signals(path: Path, fields: Variables, n_epochs: int) -> Variable:
    check_size([n_epochs, int(_number(fields, "nbchan")), int(_number(fields, "pnts"))])
    events = np.column_stack([np.arange(n_epochs), np.tile([0, 1], (n_epochs, 1))])
    types: list[str] = []
    with contextlib.suppress(KeyError, FormatError):  # there are none, or no texts
        types = [label_text(kind) for kind in _vector(fields, "chanlocs", "type")]
    with eeg.using_mne() as mne:
        epochs = mne.read_epochs_eeglab(path, events=events, event_id={"any": 1})
        pairs = zip(epochs.ch_names, types, strict=False)
        typed = {name for name, kind in pairs if _AUXILIARY_TYPE.fullmatch(kind)}
        return eeg.signals(epochs, lambda data: typed | eeg.auxiliary_channels(data))


def _at_time_zero(fields: Variables, n_epochs: int) -> _Locked:
    """Latencies count samples from 1, along the epochs laid end to end."""
    n_times = _number(fields, "pnts")
    latencies = _vector(fields, "event", "latency").astype(float) - 1
    epochs = latencies // n_times
    if ("event", "epoch") in fields:
        epochs = _vector(fields, "event", "epoch").astype(float) - 1
    first = _number(fields, "xmin") * _number(fields, "srate")
    distances = np.abs(latencies - epochs * n_times + first)
    order = np.argsort(epochs, kind="stable")
    edges = np.searchsorted(epochs[order], np.arange(n_epochs + 1))
    members = [order[start:stop] for start, stop in itertools.pairwise(edges)]
    locked = [own[_is_nearest(distances[own])] for own in members]
    # Some programs write one event for each epoch, at its latency in the recording.
    is_lone = all(len(own) == 1 for own in members)
    return members if is_lone and 2 * sum(map(len, locked)) < n_epochs else locked


def _is_nearest(distances: Array) -> Mask:
    return (distances < _FARTHEST) & np.isclose(distances, distances.min(initial=1))


def _types(fields: Variables, locked: _Locked) -> np.ndarray:
    """(epochs,) texts. Those of simultaneous events are joined, as ``face/left``."""
    types = [label_text(kind) for kind in _vector(fields, "event", "type")]
    joined = ["/".join(sorted({types[j] for j in own} - {""})) for own in locked]
    return np.array(joined, dtype=object)


def _codes(types: np.ndarray) -> Variable:
    """Types that are numbers are their own codes. Else they count from 1, as sorted."""
    names = sorted(set(types) - {""})
    if all(name.isdecimal() for name in names):
        codes = {name: int(name) for name in names}
    else:
        codes = {name: code for code, name in enumerate(names, start=1)}
    return Variable(np.array([codes.get(name, np.nan) for name in types]), codes=codes)


def _event_field(
    fields: Variables, name: str, locked: Callable[[], _Locked]
) -> Variable:
    values = _vector(fields, "event", name)
    found = []
    for number, own in enumerate(locked(), start=1):
        given = {label_text(value): value for value in values[own].tolist()}
        given.pop("", None)
        if len(given) > 1:
            raise FormatError(
                f"is {listing(list(given))} in the events at time 0 of epoch {number}; "
                "keep one of them."
            )
        found.append(next(iter(given.values()), np.nan))
    is_text = any(isinstance(value, str) for value in found)
    return Variable(np.array(found, dtype=object if is_text else float))
