"""How release 0.2 read files, mistakes included, for the models that it saved.

docs/file-formats.md lists the differences for users.
"""

import math
from functools import partial
from pathlib import Path

import numpy as np

from mmtr._inputs.label_text import without_exponents

from ..formats import eeg, r
from ..tables.variable import Variables
from .release import Release


def with_all_digits(number: float, scipen: int) -> str | None:
    """Up to 17, where R has 15."""
    if math.isnan(number):
        return None
    fixed = np.format_float_positional(number, trim="-")
    return min(fixed, np.format_float_scientific(number, trim="-"), key=len)


def _no_channels(epochs: object) -> set[str]:
    return set()


def _read_eeglab(path: Path) -> Variables:
    """With the types of all of an epoch's events, and with the eyes' channels."""
    with eeg.using_mne() as mne:
        return eeg.variables_of(mne.read_epochs_eeglab(path), _no_channels)


RELEASE_0_2 = Release(
    read_fif=partial(eeg.read_fif, find_auxiliary=_no_channels),
    read_eeglab=_read_eeglab,
    read_r=partial(r.read_r, spell=with_all_digits),
    spell_labels=without_exponents,  # n/a is a label, and full-width letters differ
)
