"""What tables and array files have in common: named values, with a row each."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mmtr._inputs.label_text import label_text
from mmtr._inputs.spelling import fold
from mmtr._utils.typing import Array

from ..messages import listing, shape_text, warn
from .variable import Value, Variable, is_vector


class DataFile(ABC):
    """An open file. A member of a list or struct is named ``outer/inner``."""

    noun: str
    has_arrays: bool

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path = path
        self.names = list(names)
        self._by_ending: dict[str, list[str]] = defaultdict(list)
        for name in self.names:
            parts = self.parts(name)
            for start in range(len(parts)):
                self._by_ending[fold("/".join(parts[start:]))].append(name)

    @abstractmethod
    def variable(self, name: str) -> Variable:
        """As the file holds it."""

    @abstractmethod
    def numbers(self, name: str) -> Array:
        """One number a row, (N,), with NaN where it is missing."""

    @abstractmethod
    def is_text(self, name: str) -> bool:
        """Whether these are categories or paths, and not numbers."""

    @abstractmethod
    def row(self, index: int) -> str:
        """An observation as the user would look for it in the file."""

    def values(self, name: str) -> Value:
        return self.variable(name).values

    def parts(self, name: str) -> list[str]:
        return [name]

    def short_name(self, name: str) -> str:
        """What to look for in another file: the last part, if that finds it here."""
        last = self.parts(name)[-1]
        return last if self._matches(last) == [name] else name

    def members(self, wanted: str) -> list[str]:
        """The columns of the outermost data frame or struct of this name."""
        ending = fold(f"/{wanted}".replace("$", "/"))
        frames = [
            frame
            for frame in dict.fromkeys(map(self._frame, self.names))
            if fold(f"/{frame}").endswith(ending)
        ]
        depth = min((frame.count("/") for frame in frames), default=0)
        found = [frame for frame in frames if frame.count("/") == depth]
        if len(found) > 1:
            raise ValueError(
                f"{self.path} has several that {wanted!r} could mean: "
                f"{listing(found)}. Give its exact name."
            )
        if not found:
            return []
        # MATLAB's struct within a struct is no variable itself, but its fields are.
        names = set(self.names)
        return [
            name
            for name in self.names
            if name.startswith(f"{found[0]}/")
            and (self._frame(name) == found[0] or self._frame(name) not in names)
        ]

    def _frame(self, name: str) -> str:
        return "/".join(self.parts(name)[:-1])

    def of_study(self, default: str, neighbours: Sequence[str]) -> list[str]:
        """What has this name at the top of the file, or beside one of `neighbours`.

        A list that holds something else may have a member of any name.
        """
        paths = [
            self.parts(name) for wanted in neighbours for name in self._matches(wanted)
        ]
        homes = {tuple(path[:depth]) for path in paths for depth in range(len(path))}
        near: dict[str, None] = {}
        far: dict[str, None] = {}
        for path in map(self.parts, self.names):
            for depth, part in enumerate(path):
                is_near = depth == 0 or tuple(path[:depth]) in homes
                if part == default or (is_near and fold(part) == fold(default)):
                    (near if is_near else far)["/".join(path[: depth + 1])] = None
        if far and not near:
            warn(
                f"{self.path}: {listing(list(far))} is apart from the data, and is not "
                f"used. Name it with --{default.lower()} if it should be."
            )
        return sorted(
            near, key=lambda name: (name.count("/"), not name.endswith(default))
        )[:1]

    def labels(self, name: str) -> np.ndarray:
        """One text a row, (N,), which is empty where it is missing."""
        return np.array([label_text(v) for v in self.vector(name)], dtype=object)

    def categories(self, name: str) -> np.ndarray:
        """As `labels`. Unlike a subject, no category is called NA: R writes that."""
        labels = self.labels(name)
        if not self.has_arrays:
            labels[labels == "NA"] = ""
        return labels

    def vector(self, name: str) -> np.ndarray:
        values = self.values(name)
        if isinstance(values, list) or not is_vector(values):
            got = "a list" if isinstance(values, list) else shape_text(values.shape)
            raise ValueError(
                f"{self.describe(name)} must hold one value for each observation, but "
                f"is {got}."
            )
        return values.ravel()

    def find(self, wanted: str) -> str | None:
        found = self._matches(wanted)
        if len(found) > 1:
            raise ValueError(
                f"{self.path} has several {self.noun}s that {wanted!r} could mean: "
                f"{listing(found)}. Rename one, or give its exact name."
            )
        return found[0] if found else None

    def _matches(self, wanted: str) -> list[str]:
        """The outermost such names; the exact spelling decides between several."""
        found = self._by_ending.get(fold(wanted), [])
        depth = min((len(self.parts(name)) for name in found), default=0)
        found = [name for name in found if len(self.parts(name)) == depth]
        return [name for name in found if name.endswith(wanted)] or found

    def need(self, wanted: str, flag: str) -> str:
        if (name := self.find(wanted)) is None:
            raise ValueError(
                f"{self.path} has no {self.noun} {wanted!r}; name one with {flag}. It "
                f"has {listing(self.names) or 'none'}."
            )
        return name

    def describe(self, name: str) -> str:
        return f"{self.path}: {self.noun} {name!r}"
