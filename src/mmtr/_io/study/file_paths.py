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

# Not a hidden file, such as those that macOS leaves beside each copy.
_EPOCHS = re.compile(r"[^.].*([-_]epo(-\d+)?\.fif(\.gz)?|\.set)", re.IGNORECASE)


def expand_patterns(patterns: Sequence[Path]) -> list[Path]:
    """The files of each pattern come in the order s1, s2, s10.

    What is saved in several parts comes once, under the name of its main part. A folder
    stands for its files of epochs.
    """
    paths = []
    for pattern in patterns:
        if pattern.is_dir() and (found := _epochs_in(pattern)):
            paths += found
            continue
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


def _epochs_in(folder: Path) -> list[Path]:
    """Its own; or else those anywhere in its subjects' folders, as in BIDS."""
    for pattern in ("*", "sub-*/**/*"):
        found = [path for path in folder.glob(pattern) if _EPOCHS.fullmatch(path.name)]
        if found:
            return sorted(found, key=lambda path: natural_key(str(path)))
    return []


def parse_reference(
    text: str, beside: DataFile
) -> tuple[list[Path], str | None] | None:
    """The files and the variable of FILE or FILE:NAME; None for a name in `beside`.

    Several files may be given, one on each line.
    """
    if beside.find(text):
        return None
    if "\n" in text:
        return expand_patterns([Path(line) for line in text.splitlines()]), None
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
