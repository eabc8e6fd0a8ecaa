"""Paths as the user gives them: patterns, and FILE:NAME."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..formats import eeg, nifti
from ..formats.fif_parts import later_parts
from ..guards import parsing
from ..tables.data_file import DataFile
from ..tables.names import natural_key
from .opening import KNOWN_SUFFIXES


def expand_patterns(patterns: Sequence[Path]) -> list[Path]:
    """The files of each pattern come in the order s1, s2, s10.

    What is saved in several parts comes once, under the name of its main part.
    """
    paths = []
    for pattern in patterns:
        if pattern.exists() or not re.search(r"[*?[]", str(pattern)):
            paths.append(pattern)
            continue
        matches = glob.glob(str(pattern), recursive=True)
        if not matches:
            raise ValueError(f"No file matches {pattern}.")
        paths += map(Path, sorted(matches, key=natural_key))
    seen = set()
    for path in paths:
        if (real := os.path.realpath(path)) in seen:
            raise ValueError(f"{path} is given twice.")
        seen.add(real)
    parts = {os.path.realpath(part) for path in paths for part in _further_parts(path)}
    return [path for path in paths if os.path.realpath(path) not in parts]


def parse_reference(
    text: str, beside: DataFile
) -> tuple[list[Path], str | None] | None:
    """The files and the variable of FILE or FILE:NAME; None for a name in `beside`."""
    if beside.find(text):
        return None
    for end in [len(text), *(colon.start() for colon in re.finditer(":", text))]:
        if text[:end].lower().endswith(KNOWN_SUFFIXES):
            path = Path(text[:end])
            nearby = beside.path.parent / path
            if not path.exists() and nearby.exists():
                path = nearby
            return expand_patterns([path]), text[end + 1 :] or None
    return None


def _further_parts(path: Path) -> list[Path]:
    """The other files that are read with this one."""
    name = path.name.lower()
    if name.endswith(eeg.FIF_SUFFIXES):
        with parsing(path, "a file of epochs"):
            return later_parts(path)
    if name.endswith((".img", ".img.gz")):
        with parsing(path, "a NIfTI volume"):
            return [nifti.partner(path, "hdr")]
    return []
