"""The parts in which MNE saves large epochs. Each names the next, which MNE reads too.

A FIF file is a chain of tags, each a header and then its content.
"""

import gzip
import re
import struct
from pathlib import Path, PureWindowsPath

from ..guards import FormatError

# The tag's kind, the type and size of its content, and where the next tag is.
_HEADER = struct.Struct(">iIIi")
_ROLE = 115
_FILE_NAME = 118
_ROLE_OF_NEXT = struct.pack(">i", 2)
_LONGEST_NAME = 4096
# As a_split-02_epo.fif, or a-epo-1.fif.
_LATER_PART = re.compile(r"(?<=_split-)\d+|-\d+(?=\.fif(\.gz)?$)")


def later_parts(path: Path) -> list[Path]:
    """The files that continue this one."""
    parts = [path]
    while name := _next_name(parts[-1]):
        part = path.with_name(PureWindowsPath(name).name)
        if part in parts or not part.is_file():
            raise FormatError(
                f"is saved in parts, and needs {part.name} beside it. Parts cannot be "
                "renamed."
            )
        parts.append(part)
    return parts[1:]


def check_parts(path: Path) -> None:
    """A file must be whole: the first of its parts, with all the others beside it."""
    later_parts(path)
    name = _LATER_PART.sub(lambda number: "01" * number[0].isdecimal(), path.name)
    first = path.with_name(name)
    if first != path and first.is_file() and path in later_parts(first):
        raise FormatError(f"is only a part of {first.name}; give that file instead.")


def _next_name(path: Path) -> str | None:
    is_next = False
    with gzip.open(path) if path.suffix.lower() == ".gz" else open(path, "rb") as file:
        while len(header := file.read(_HEADER.size)) == _HEADER.size:
            kind, _, size, following = _HEADER.unpack(header)
            end = file.tell() + size
            if kind == _ROLE:
                is_next = file.read(len(_ROLE_OF_NEXT)) == _ROLE_OF_NEXT
            elif kind == _FILE_NAME and is_next:
                return _decoded(file.read(min(size, _LONGEST_NAME)))
            if following < 0:
                break
            file.seek(max(end, following))
    return None


def _decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")
