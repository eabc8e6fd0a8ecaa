"""MNE's epochs (-epo.fif), and the variables of any epochs that MNE has parsed."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mmtr._inputs import channels
from mmtr._inputs.axes import in_milliseconds
from mmtr._utils.optional import require

from ..guards import FormatError, check_size
from ..tables.variable import Variable, Variables
from .fif_parts import check_parts
from .refused import CUT_INTO_EPOCHS

if TYPE_CHECKING:
    import mne
    import pandas as pd

FIF_SUFFIXES = (".fif", ".fif.gz")
SUFFIXES = (*FIF_SUFFIXES, ".set")
NO_EPOCHS = f"holds no epochs. {CUT_INTO_EPOCHS}"
_NO_CHANNELS = "has no good channel that measures the brain."

ChannelFinder: TypeAlias = Callable[["mne.BaseEpochs"], set[str]]


def auxiliary_channels(epochs: "mne.BaseEpochs") -> set[str]:
    """Of the channels that MNE counts as data, those that do not measure the brain."""
    return channels.auxiliary_channels(channels.data_types(epochs))


def read_fif(
    path: Path, *, find_auxiliary: ChannelFinder = auxiliary_channels
) -> Variables:
    """X, (epochs, channels, times); `event`, `event_code`; each column of metadata."""
    check_parts(path)
    with using_mne() as mne:
        return variables_of(mne.read_epochs(path, preload=False), find_auxiliary)


@contextlib.contextmanager
def using_mne() -> Iterator[Any]:
    """The library, which then prints nothing."""
    mne = require("mne", "eeg")
    with mne.use_log_level("critical"):
        try:
            yield mne
        except ValueError as error:
            if "trials less than 2" in str(error) or "Could not find" in str(error):
                raise FormatError(NO_EPOCHS) from error
            raise


def variables_of(epochs: "mne.BaseEpochs", find_auxiliary: ChannelFinder) -> Variables:
    codes = epochs.events[:, 2]
    names = {code: name for name, code in epochs.event_id.items()}
    events = np.array([names.get(code) for code in codes], dtype=object)
    named_codes = {name: int(code) for code, name in names.items() if name != str(code)}
    variables = {
        "X": signals(epochs, find_auxiliary),
        "event": Variable(events),
        "event_code": Variable(codes, codes=named_codes),
    }
    if epochs.metadata is not None:
        for name, column in epochs.metadata.items():
            key = f"metadata.{name}" if name in variables else str(name)
            variables[key] = _metadata(column)
    return {(name,): partial(variables.__getitem__, name) for name in variables}


def signals(epochs: "mne.BaseEpochs", find_auxiliary: ChannelFinder) -> Variable:
    """The good channels that measure the brain, in MNE's units: volts, for EEG."""
    check_size((len(epochs.events), len(epochs.ch_names), len(epochs.times)))
    brain = set(channels.data_types(epochs)) - find_auxiliary(epochs)
    sorted_out = channels.sorted_out(epochs, brain)
    if not (good := sorted_out.good):
        raise FormatError(_NO_CHANNELS)
    epochs.load_data()
    return Variable(
        epochs.get_data(picks=list(map(epochs.ch_names.index, good)), copy=False),
        labels=(None, good, in_milliseconds(epochs.times)),
        axis=0,
        channels=sorted_out,
        info=epochs.info,
    )


def _metadata(column: "pd.Series") -> Variable:
    if column.dtype.kind in "iuf":
        return Variable(column.to_numpy(dtype=float, na_value=np.nan))
    if column.dtype.kind == "b" and column.notna().all():
        return Variable(column.to_numpy(dtype=bool))
    return Variable(column.astype(object).where(column.notna(), None).to_numpy())
