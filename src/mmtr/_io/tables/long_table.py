"""A table with several rows for each trial, seen as one with a row for each."""

import math

import numpy as np

from mmtr._inputs.label_text import label_text, respelled
from mmtr._utils.typing import Array, Index

from ..guards import check_size
from ..lookalikes import warn_of_lookalikes
from ..messages import count, listing, shape_text
from ..recipe import LongRecipe
from .data_file import DataFile
from .numbers import is_numeral
from .variable import Variable


class TrialTable(DataFile):
    """A `table` that has several rows for each trial. X goes by the name `value`.

    A trial is one combination of the `keys`, and trials come as they first appear. The
    columns `modes` say where in X each row's `numbers` lie. The `others` have one value
    for each trial. `is_guessed` says that the user has not named the keys.
    """

    noun = "column"
    has_arrays = True

    def __init__(
        self,
        table: DataFile,
        *,
        value: str,
        numbers: Array,
        modes: list[str],
        keys: list[str],
        others: list[str],
        is_guessed: bool,
    ) -> None:
        self._table = table
        self.value = value
        self._modes = modes
        super().__init__(table.path, [value, *others])
        self._keys = {name: table.labels(name) for name in keys}
        self._is_guessed = is_guessed
        for name, texts in self._keys.items():
            self._check_length(name, len(texts), len(numbers))
        self._trials = combination_codes(list(self._keys.values()), len(numbers))
        self._firsts = np.unique(self._trials, return_index=True)[1]
        self._x = self._arrange(numbers)

    def note(self) -> str:
        return (
            f"{self.path}: {count(len(self._trials), 'row')} make "
            f"{count(len(self._firsts), 'trial')} of "
            f"{shape_text(np.shape(self._x.values)[1:])} "
            f"({' by '.join(self._axes())}), told apart by {listing(list(self._keys))}."
        )

    def _axes(self) -> list[str]:
        return self._modes

    def parts(self, name: str) -> list[str]:
        return [name] if name == self.value == "X" else self._table.parts(name)

    def variable(self, name: str) -> Variable:
        if name == self.value:
            return self._x
        whole = self._table.variable(name)
        values = self._once(name, self._table.vector(name))
        return Variable(values, unit=whole.unit, levels=whole.levels)

    def numbers(self, name: str) -> Array:
        return self._once(name, self._table.numbers(name))

    def categories(self, name: str) -> np.ndarray:
        return self._once(name, self._table.categories(name))

    def is_text(self, name: str) -> bool:
        return name != self.value and self._table.is_text(name)

    def row(self, index: int) -> str:
        first = self._firsts[index]
        key = ", ".join(f"{name}={texts[first]}" for name, texts in self._keys.items())
        return f"the trial from {self._table.row(first)} ({key[:200]})"

    def _once(self, name: str, values: np.ndarray) -> np.ndarray:
        """From a value for each row to one for each trial."""
        firsts = values[self._firsts]
        repeated = firsts[self._trials]
        differs = (values != repeated) & ((values == values) | (repeated == repeated))
        if values.dtype == object and differs.any():  # or is it only their spelling?
            texts = respelled(self._table.labels(name))
            differs &= texts != texts[self._firsts][self._trials]
        if differs.any():
            row = int(differs.argmax())
            raise ValueError(
                f"{self.describe(name)} must be constant in a trial, but changes from "
                f"{label_text(repeated[row])!r} to {label_text(values[row])!r} at "
                f"{self._table.row(row)}, in {self.row(self._trials[row])}."
            )
        return firsts

    def _check_length(self, name: str, length: int, n_rows: int) -> None:
        if length != n_rows:
            raise ValueError(
                f"{self.describe(name)} has {length} rows, but {self.value!r} has "
                f"{n_rows}. Name the columns that identify a trial with --trial."
            )

    def _arrange(self, numbers: Array) -> Variable:
        labels = []
        indices = [self._trials]
        for name in self._modes:
            levels, codes = self._levels(name)
            self._check_length(name, len(codes), len(numbers))
            labels.append(levels)
            indices.append(codes)
        shape = (len(self._firsts), *map(len, labels))
        places = np.ravel_multi_index(indices, shape)
        order = np.argsort(places, kind="stable")
        ordered = places[order]
        advice = "Name the columns that identify a trial with --trial"
        if (repeats := np.flatnonzero(np.diff(ordered) == 0)).size:
            first, second = order[repeats[0] : repeats[0] + 2]
            raise ValueError(
                f"{self.path}: {self._entry(places[first], shape, labels)} is in both "
                f"{self._table.row(first)} and {self._table.row(second)} "
                f"({count(repeats.size, 'repeat')} in all). {advice}, or delete the "
                "repeats."
            )
        if n_gaps := math.prod(shape) - len(places):
            if self._is_guessed:
                self._blame_a_key(n_entries=math.prod(shape[1:]))
            gap = int((np.append(ordered, -1) != np.arange(len(places) + 1)).argmax())
            remedy = f"{advice}, or add" if self._is_guessed else "Add"
            raise ValueError(
                f"{self.path} has no row for {self._entry(gap, shape, labels)} "
                f"({count(n_gaps, 'gap')} in all). {remedy} the rows with empty "
                "values, and give --drop-missing."
            )
        check_size(shape)
        values = numbers[order].reshape(*shape, *numbers.shape[1:])
        return Variable(values, labels=(None, *labels), axis=0)

    def _blame_a_key(self, n_entries: int) -> None:
        """Gaps appear when one column changes in a trial, and so cuts it in pieces."""
        n_rows = len(self._trials)
        for name, texts in self._keys.items():
            others = [other for other in self._keys.values() if other is not texts]
            trials = combination_codes(others, n_rows)
            if others and (np.bincount(trials) == n_entries).all():
                firsts = np.unique(trials, return_index=True)[1][trials]
                row = int((texts != texts[firsts]).argmax())
                raise ValueError(
                    f"{self.describe(name)} changes inside a trial: it is "
                    f"{texts[firsts[row]]!r} in {self._table.row(firsts[row])}, and "
                    f"{texts[row]!r} in {self._table.row(row)}. Correct it, or name "
                    "the columns that identify a trial with --trial."
                )

    def _entry(
        self, place: int, shape: tuple[int, ...], labels: list[list[str]]
    ) -> str:
        trial, *index = np.unravel_index(place, shape)
        entry = ", ".join(
            f"{name}={levels[i]}"
            for name, levels, i in zip(self._modes, labels, index, strict=True)
        )
        return f"{entry} of {self.row(int(trial))}"

    def _levels(self, name: str) -> tuple[list[str], Index]:
        """Numbers rise, a factor keeps its order, and text comes as it appears."""
        texts = self._table.categories(name)
        if (texts == "").any():
            row = self._table.row(int((texts == "").argmax()))
            raise ValueError(f"{self.describe(name)}, {row}: a value is missing.")
        present = dict.fromkeys(texts)
        factor = self._table.variable(name).levels
        if factor is None and all(map(is_numeral, present)):
            distinct, codes = np.unique(self._table.numbers(name), return_inverse=True)
            return [f"{number + 0:.12g}" for number in distinct.tolist()], codes
        warn_of_lookalikes(name, present)
        ordered = [level for level in factor or [] if level in present]
        places = {text: j for j, text in enumerate(dict.fromkeys([*ordered, *present]))}
        return list(places), np.array([places[text] for text in texts], np.intp)


def long_table(table: DataFile, recipe: LongRecipe, groups: str | None) -> TrialTable:
    """With a row for each entry of X.

    A trial is one combination of the `groups` column and the recipe's trial columns;
    without those, of all the other columns.
    """
    value = table.need(recipe.value, "--value")
    modes = [table.need(name, "--long") for name in recipe.modes]
    if len({value, *modes}) <= len(modes):
        raise ValueError("--long and --value must name different columns.")
    others = columns_beside(table, value, modes)
    return TrialTable(
        table,
        value=value,
        numbers=table.numbers(value),
        modes=modes,
        keys=others
        if recipe.trial is None
        else trial_keys(table, recipe.trial, groups),
        others=others,
        is_guessed=recipe.trial is None,
    )


def trial_keys(table: DataFile, trial: list[str], groups: str | None) -> list[str]:
    keys = [table.need(name, "--trial") for name in trial]
    return list(dict.fromkeys([groups, *keys] if groups else keys))


def combination_codes(keys: list[np.ndarray], n_rows: int) -> Index:
    """Each row's combination of these labels, numbered as they appear: (n_rows,)."""
    seen: dict[tuple[str, ...], int] = {}
    rows = zip(*keys, strict=True) if keys else [()] * n_rows
    return np.array([seen.setdefault(row, len(seen)) for row in rows], np.intp)


def columns_beside(table: DataFile, value: str, modes: list[str]) -> list[str]:
    """The other columns of the table, or of the data frame that has the values."""
    frame = table.parts(value)[:-1]
    return [
        name
        for name in table.names
        if table.parts(name)[:-1] == frame and name not in (value, *modes)
    ]
