"""Choosing columns: those that an option names, or else those that look like X."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Sequence

from mmtr._inputs.spelling import fold

from ..messages import listing, warn
from ..options import split_names
from ..tables.data_file import DataFile


def select_columns(file: DataFile, wanted: str, flag: str) -> list[str]:
    """From a name, a pattern with *, a range FIRST:LAST, or a list of those."""
    if name := file.find(wanted):
        return [name]
    if names := _range(file, wanted) or _pattern(file, wanted):
        return names
    if len(parts := split_names(wanted)) > 1:
        names = [name for part in parts for name in select_columns(file, part, flag)]
        if len(set(names)) < len(names):
            raise ValueError(f"{flag} names a {file.noun} twice.")
        return names
    if wanted.count(":") == 1:
        for end in wanted.split(":"):
            file.need(end, flag)
    return [file.need(wanted, flag)]


def _range(file: DataFile, wanted: str) -> list[str]:
    """The names at its ends may have colons of their own."""
    for colon in re.finditer(":", wanted):
        first = file.find(wanted[: colon.start()])
        last = file.find(wanted[colon.end() :])
        if first in file.names and last in file.names:
            start = file.names.index(str(first))
            stop = file.names.index(str(last)) + 1
            if stop <= start:
                raise ValueError(f"{file.path}: {first!r} comes after {last!r}.")
            return file.names[start:stop]
    return []


def _pattern(file: DataFile, wanted: str) -> list[str]:
    pattern = fold(wanted).replace("[", "[[]")
    return [
        name
        for name in file.names
        if fnmatch.fnmatchcase(fold(file.parts(name)[-1]), pattern)
    ]


def guess_columns(
    file: DataFile, unused: Sequence[str], size: int, letter: str
) -> list[str]:
    """The `size` columns whose names differ only in their digits; else all unused."""
    families = defaultdict(list)
    for name in unused:
        families[re.sub(r"\d+", "#", fold(file.parts(name)[-1]))].append(name)
    fitting = {stem: names for stem, names in families.items() if len(names) == size}
    if len(fitting) > 1:
        fitting = {s: names for s, names in fitting.items() if s.strip("_.#") == letter}
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    if len(unused) == size:
        _check_strays(file, unused, families, letter)
    return list(unused)


def _check_strays(
    file: DataFile, unused: Sequence[str], families: dict[str, list[str]], letter: str
) -> None:
    """Another column must not fill in for a numbered one that is absent."""
    stem = max(families, key=lambda stem: len(families[stem]))
    family = families[stem]
    if len(family) < 2 or 2 * len(family) < len(unused):
        return
    others = [names for key, names in families.items() if key != stem]
    if not others or any(len(names) == len(family) for names in others):
        return
    strays = [name for names in others for name in names]
    problem = (
        f"{file.path}: only {len(family)} of the {len(unused)} {file.noun}s for "
        f"{letter.upper()} are named like {family[0]!r}, so {listing(strays)} would "
        f"fill in. Add what is absent, or name them all with --{letter}."
    )
    # C3, C4 and Cz may well belong together.
    if stem.strip("_.#") == letter or stem.count("#") > 1:
        raise ValueError(problem)
    warn(problem)
