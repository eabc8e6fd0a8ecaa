"""What tables and array files have in common: named values, with a row each."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mmtr._utils.typing import Array

from .labels import label_text
from .parsing import shape_text

# A list holds one array for each observation.
Value: TypeAlias = np.ndarray | list[np.ndarray]
Variables: TypeAlias = dict[str, Callable[[], Value]]


def fold(name: str) -> str:
    """A name without the letter case and spacing that people do not keep to."""
    return re.sub(
        r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip()
    ).casefold()


def listing(names: Sequence[str]) -> str:
    shown = [repr(name[:40]) for name in names]
    return ", ".join(shown if len(shown) <= 8 else [*shown[:5], "...", *shown[-2:]])


class Source(ABC):
    """An open file. A member of a list or struct is named ``outer/inner``."""

    noun: str
    has_arrays: bool

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path, self.names = path, list(names)
        self._by_ending: dict[str, list[str]] = defaultdict(list)
        for name in self.names:
            parts = self.parts(name)
            for start in range(len(parts)):
                self._by_ending[fold("/".join(parts[start:]))].append(name)

    @abstractmethod
    def values(self, name: str) -> Value:
        """As the file holds them."""

    @abstractmethod
    def numbers(self, name: str) -> Array:
        """One number a row, with NaN where it is missing."""

    @abstractmethod
    def is_text(self, name: str) -> bool:
        """Whether these are categories or paths, and not numbers."""

    @abstractmethod
    def row(self, index: int) -> str:
        """An observation as the user would look for it in the file."""

    def parts(self, name: str) -> list[str]:
        return [name]

    def members(self, wanted: str) -> list[str]:
        """The columns of a data frame or struct of this name."""
        return [
            name
            for name in self.names
            if fold("/" + "/".join(self.parts(name)[:-1])).endswith(fold(f"/{wanted}"))
        ]

    def labels(self, name: str) -> np.ndarray:
        """One text a row, which is empty where it is missing."""
        return np.array([label_text(v) for v in self.vector(name)], dtype=object)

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
        """The outermost such name; its exact spelling decides between several."""
        found = self._by_ending.get(fold(wanted), [])
        depth = min((len(self.parts(name)) for name in found), default=0)
        found = [name for name in found if len(self.parts(name)) == depth]
        exact = [name for name in found if name.endswith(wanted)]
        if len(found := exact or found) > 1:
            raise ValueError(
                f"{self.path} has several {self.noun}s that {wanted!r} could mean: "
                f"{listing(found)}. Rename one, or give its exact name."
            )
        return found[0] if found else None

    def need(self, wanted: str, flag: str) -> str:
        if (name := self.find(wanted)) is None:
            raise ValueError(
                f"{self.path} has no {self.noun} {wanted!r}; name one with {flag}. It "
                f"has {listing(self.names) or 'none'}."
            )
        return name

    def describe(self, name: str) -> str:
        return f"{self.path}: {self.noun} {name!r}"


def is_vector(array: np.ndarray) -> bool:
    """MATLAB has no vectors, only matrices of one row or column."""
    return sum(length != 1 for length in array.shape) <= 1
