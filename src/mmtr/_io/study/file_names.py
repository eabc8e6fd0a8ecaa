"""What a file's path says of its subject, session and run, as in BIDS."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

# BIDS allows only letters and digits, but sub-ctrl_01 and sub-3-01 are in use too.
_BIDS_LABEL = r"(?:[a-z]+_(?=\d))?[a-z\d]+(?:-\d+)*"
_SUBJECT = re.compile(
    rf"(?<![a-z])(?:sub-({_BIDS_LABEL})"
    r"|(?:sub|subj|subject|participant)[-_ ]?(\d+(?:-\d+)*))(?![a-z\d])",
    re.IGNORECASE | re.ASCII,
)
# As s01 or P7, which could also be a session or a part.
_SHORT_SUBJECT = re.compile(r"(?:s|p|pp|vp)[-_]?(\d+)(?![a-z\d])", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*\d+)(\D.*)")
_OCCASIONS = {
    "session": r"ses-([a-z\d]+)|(?:ses|sess|session)[-_ ]?(\d+)",
    "run": r"run[-_ ]?(\d+)",
    "block": r"block[-_ ]?(\d+)",
    "task": r"task-([a-z\d]+)",
}
_OCCASION = {
    kind: re.compile(rf"[-_ .]*(?<![a-z])(?:{pattern})", re.IGNORECASE | re.ASCII)
    for kind, pattern in _OCCASIONS.items()
}


def parts_of(path: Path) -> list[str]:
    """Its folders from the root, and then its name without the extension."""
    *folders, name = Path(os.path.abspath(path)).parts
    return [*folders, Path(name.removesuffix(".gz")).stem]


def plain(label: str) -> str:
    """Without case and leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", label.casefold())


def subject_in(text: str) -> str | None:
    """The plain label in a text such as sub-01 or subject_1."""
    return _label(_SUBJECT.search(text))


def subject_of(path: Path) -> str | None:
    """From its name; else from the nearest folder that is named as sub-01 is."""
    *folders, name = parts_of(path)
    matches = (_SUBJECT.fullmatch(_without_occasions(f)) for f in reversed(folders))
    found = filter(None, map(_label, matches))
    numbered = (label for label in found if any(map(str.isdecimal, label)))
    return subject_in(name) or next(numbered, None)


def likely_subject_of(path: Path) -> str | None:
    return subject_of(path) or _label(_SHORT_SUBJECT.match(path.name))


def repeated_stems(paths: Sequence[Path]) -> list[str] | None:
    """Each name up to its first number, if all those go on in the same several ways.

    So do A01T, A01E, A02T and A02E.
    """
    endings = defaultdict(set)
    stems = []
    for path in paths:
        if not (match := _NUMBERED.fullmatch(parts_of(path)[-1])):
            return None
        stems.append(match[1])
        endings[match[1]].add(match[2])
    first, *others = endings.values()
    is_crossed = len(first) > 1 and others and all(own == first for own in others)
    return stems if is_crossed else None


def occasions_of(path: Path) -> dict[str, str]:
    """Its session, run, block and task, as far as it names them."""
    return {
        kind: label
        for part in parts_of(path)
        for kind, pattern in _OCCASION.items()
        if (label := _label(pattern.search(part)))
    }


def owner_of(path: Path) -> tuple[str, ...]:
    """The parts of a path that one subject's files share. The last is the subject's."""
    parts = parts_of(path)
    if subject := subject_of(path):
        end = next(k for k, part in enumerate(parts) if subject_in(part) == subject)
        parts[end:] = [match[0] for match in _SUBJECT.finditer(parts[end])][:1]
    return tuple(filter(None, map(_without_occasions, parts)))


def _without_occasions(part: str) -> str:
    for pattern in _OCCASION.values():
        part = pattern.sub("", part)
    return part.strip("-_ .")


def _label(match: re.Match[str] | None) -> str | None:
    return plain(next(filter(None, match.groups()))) if match else None
