"""A table with a row for each sample and a column for each channel, as MNE writes."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mmtr._inputs.axes import in_milliseconds
from mmtr._inputs.channels import AUXILIARY_NAME, Channels
from mmtr._inputs.spelling import fold
from mmtr._utils.typing import Array, Index

from ..recipe import SampleRecipe
from .data_file import DataFile
from .long_table import TrialTable, columns_beside, combination_codes, trial_keys
from .numbers import is_numeral
from .times import read_numbers_or_dates

_MILLISECOND = 1e-3
# A column whose steps differ by less than this share counts rows, or tells the time.
_EVEN = 1e-3


class SampleTable(TrialTable):
    """X is (trials, channels, times), and passes for epochs.

    Without `chosen` columns, the channels are the numeric ones that change inside a
    trial, but for those that rise in even steps or repeat in every trial. Those in
    `known` are channels in any case, and those in `taken` have other roles.
    """

    def __init__(
        self,
        table: DataFile,
        recipe: SampleRecipe,
        *,
        groups: str | None,
        chosen: list[str] | None,
        known: Collection[str],
        taken: Collection[str],
    ) -> None:
        time = table.need(recipe.time, "--samples")
        trial = recipe.trial or [table.find("epoch") or table.find("trial") or "epoch"]
        keys = trial_keys(table, trial, groups)
        columns = columns_beside(table, time, [])
        free = [name for name in columns if name not in keys and name not in taken]
        names = chosen or _changing(table, free, time=time, keys=keys, known=known)
        if not names:
            raise ValueError(
                f"{table.path} has no numeric column that changes with {time!r} inside "
                "a trial. Check --trial, or name the channels with --x."
            )
        headings = {name: table.parts(name)[-1] for name in names}
        brain = [name for name in names if not AUXILIARY_NAME.search(headings[name])]
        brain = chosen or brain or names
        super().__init__(
            table,
            value="X",
            numbers=np.column_stack([table.numbers(name) for name in brain]),
            modes=[time],
            keys=keys,
            others=[name for name in columns if name not in {"X", *names}],
            is_guessed=recipe.trial is None,
        )
        channels = [headings[name] for name in brain]
        self._x = replace(
            self._x,
            values=np.swapaxes(self._x.values, 1, 2),
            labels=(None, channels, self._x.labels[1]),
            channels=Channels(
                brain=channels,
                bad=[],
                auxiliary=[headings[name] for name in names if name not in brain],
            ),
        )

    def _axes(self) -> list[str]:
        return ["channel", *self._modes]

    def _levels(self, name: str) -> tuple[list[str], Index]:
        """Times are named as those of epochs are, where their unit is known."""
        table = self._table
        times = read_numbers_or_dates(table, name)
        if times.dtype.kind == "M":
            raise ValueError(
                f"{self.describe(name)} holds dates, not the times within a trial."
            )
        if (absent := ~np.isfinite(times)).any():
            row = table.row(int(absent.argmax()))
            raise ValueError(f"{self.describe(name)}, {row}: a value is missing.")
        if (unit := _seconds_in_unit(table, name, times)) is None:
            return super()._levels(name)
        seconds, codes = np.unique(np.round(times * unit, 9), return_inverse=True)
        names = in_milliseconds(seconds)
        places = {text: place for place, text in enumerate(dict.fromkeys(names))}
        return list(places), np.array([places[text] for text in names])[codes]


def is_sample_table(table: DataFile) -> bool:
    """Whether it has the columns that MNE's ``to_data_frame()`` begins with."""
    is_long = table.find("channel") and table.find("value")
    return bool(table.find("time") and table.find("epoch") and not is_long)


def _seconds_in_unit(table: DataFile, name: str, times: Array) -> float | None:
    """MNE writes seconds, or whole milliseconds. Steps of 1 could be anything."""
    if table.is_text(name) or table.variable(name).unit:
        return 1.0
    if not (is_sample_table(table) and table.find("condition")):
        return None
    if (times % 1).any():
        return 1.0
    return _MILLISECOND if np.diff(np.unique(times)).min(initial=2) > 1 else None


def _changing(
    table: DataFile,
    names: list[str],
    *,
    time: str,
    keys: list[str],
    known: Collection[str],
) -> list[str]:
    times = table.labels(time)
    same_trial = _firsts([table.labels(name) for name in keys])
    same_time = _firsts([times])
    folded = set(map(fold, known))

    def is_channel(name: str) -> bool:
        if fold(table.parts(name)[-1]) in folded:
            return True
        if table.is_text(name):
            texts = table.labels(name)
            # Dates and notes may change, but numbers stored as text must not be lost.
            if (texts == texts[same_trial]).all() or not any(map(is_numeral, texts)):
                return False
        try:
            values = table.numbers(name)
        except ValueError:
            # Labels such as 1 and catch; but a channel that holds text is an error.
            labels = table.labels(name)
            if (labels == labels[same_trial]).all():
                return False
            raise
        if np.array_equal(values, values[same_trial], equal_nan=True):
            return False
        is_repeated = np.array_equal(values, values[same_time], equal_nan=True)
        steps = np.diff(values)[same_trial[1:] == same_trial[:-1]]
        is_clock = len(steps) > 0 and np.ptp(steps) < _EVEN * steps.min()
        return not (is_clock or (is_repeated and same_trial.any()))

    return list(filter(is_channel, names))


def _firsts(keys: list[np.ndarray]) -> Index:
    """For each row (N,), the first that has the same labels."""
    codes = combination_codes(keys, len(keys[0]))
    return np.unique(codes, return_index=True)[1][codes]
