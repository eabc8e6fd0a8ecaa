"""What a file's path says of its subject, session and run, as in BIDS."""

import os
import re
from pathlib import Path

_SUBJECT = re.compile(
    r"(?<![a-z])(?:sub-([a-z\d]+)|(?:sub|subj|subject|participant)[-_ ]?(\d+))"
    r"(?![a-z\d])",
    re.IGNORECASE | re.ASCII,
)
# As s01 or P7, which could also be a session or a part.
_SHORT_SUBJECT = re.compile(r"(?:s|p|pp|vp)[-_]?(\d+)(?![a-z\d])", re.IGNORECASE)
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
    """From its name; else from the nearest folder that names one by a number."""
    *folders, name = parts_of(path)
    found = filter(None, map(subject_in, reversed(folders)))
    numbered = (label for label in found if any(map(str.isdecimal, label)))
    return subject_in(name) or next(numbered, None)


def likely_subject_of(path: Path) -> str | None:
    return subject_of(path) or _label(_SHORT_SUBJECT.match(path.name))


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
    for pattern in _OCCASION.values():
        parts = [pattern.sub("", part) for part in parts]
    return tuple(filter(None, (part.strip("-_ .") for part in parts)))


def _label(match: re.Match[str] | None) -> str | None:
    return plain(next(filter(None, match.groups()))) if match else None
