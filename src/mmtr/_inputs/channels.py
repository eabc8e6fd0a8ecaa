"""Which channels of epochs make X: those that measure the brain, and are good."""

import contextlib
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from mmtr._utils.wording import listing

from .spelling import fold

if TYPE_CHECKING:
    import mne

INTERPOLATE = "with MNE's interpolate_bads or EEGLAB's pop_interp"
# Eyes, heart, muscles and triggers. Most amplifiers' files give every channel the type
# EEG, and a table has no types.
AUXILIARY_NAME = re.compile(
    r"eog|e[ck]g|emg|^(sti|stim|status|trig|trigger|marker)[\s_]*\d*$", re.IGNORECASE
)


class Channels(NamedTuple):
    """The names of a recording's channels. The `bad` ones are among the `brain`'s."""

    brain: list[str]
    bad: list[str]
    auxiliary: list[str]

    @property
    def good(self) -> list[str]:
        return [name for name in self.brain if name not in self.bad]


def types_of(epochs: "mne.BaseEpochs") -> dict[str, str]:
    return dict(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))


def auxiliary_channels(types: Mapping[str, str]) -> set[str]:
    """Of the channels that MNE counts as data, those that do not measure the brain."""
    references = {name for name, kind in types.items() if kind == "ref_meg"}
    electrodes = [name for name, kind in types.items() if kind == "eeg"]
    named = set(filter(AUXILIARY_NAME.search, electrodes))
    # Where there is nothing else, the muscles or the eyes are what is studied.
    return references if named == set(types) else references | named


def data_types(epochs: "mne.BaseEpochs") -> dict[str, str]:
    """The type of each channel that MNE counts as data, or as its reference."""
    kinds = {"ref_meg"}
    with contextlib.suppress(ValueError):  # there is none
        kinds.update(epochs.get_channel_types(only_data_chs=True))
    return {name: kind for name, kind in types_of(epochs).items() if kind in kinds}


def sorted_out(epochs: "mne.BaseEpochs", brain: set[str]) -> Channels:
    """With all but the `brain`'s channels as auxiliary."""
    bad = set(epochs.info["bads"])
    return Channels(
        brain=[name for name in epochs.ch_names if name in brain],
        bad=[name for name in epochs.ch_names if name in brain and name in bad],
        auxiliary=[name for name in epochs.ch_names if name not in brain],
    )


def shared_channels(
    recordings: Mapping[str, Channels], *, noun: str, may_fill: bool, option: str
) -> tuple[list[str], str | None]:
    """Those that are good in all the named recordings, or if `may_fill` in any.

    Also a warning about the others, if there are some. `option` is how the user asks
    for filling.
    """
    good = {name: set(map(fold, own.good)) for name, own in recordings.items()}
    every: dict[str, str] = {}
    for own in recordings.values():
        every |= {fold(name): name for name in own.brain if fold(name) not in every}
    kept = (set.union if may_fill else set.intersection)(*good.values())
    finding = None
    if lost := [name for key, name in every.items() if key not in kept]:
        owner = next(name for name, own in good.items() if fold(lost[0]) not in own)
        where = f"every {noun}" if may_fill else f"some {noun}"
        cause = f"bad or absent in {where}, as {lost[0]!r} is in {owner}"
        if not kept:
            raise ValueError(
                f"Every channel is {cause}. Name the channels alike, or interpolate "
                f"them {INTERPOLATE}."
            )
        fill = "" if may_fill else f"; or have them filled, with {option}"
        finding = (
            f"Left out {len(lost)} of the {len(every)} channels, {listing(lost)}: each "
            f"is {cause}. Interpolate them to keep them, {INTERPOLATE}{fill}."
        )
    return [name for key, name in every.items() if key in kept], finding
