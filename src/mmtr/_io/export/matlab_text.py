"""Text as a variable of a MAT file (version 5), in this machine's byte order.

SciPy writes text as UTF-8 with its length in characters. Octave takes that for a length
in bytes, and cuts short a name that is not ASCII. UTF-16 is what Octave itself writes.
"""

import struct
import sys

# The types of data elements, and the classes of arrays.
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_MATRIX = 14
_UTF16 = 17
_CELL = 1
_CHAR = 4
_ALIGNMENT = 8
_ENCODING = "utf-16-le" if sys.byteorder == "little" else "utf-16-be"


def text_variable(name: str, text: str | list[str]) -> bytes:
    """A row of characters, or a column of cells that each hold one."""
    if isinstance(text, list):
        cells = b"".join(text_variable("", cell) for cell in text)
        return _array(name, _CELL, shape=(len(text), 1), content=cells)
    units = text.encode(_ENCODING, errors="replace")
    shape = (1, len(units) // 2)
    return _array(name, _CHAR, shape=shape, content=_element(_UTF16, units))


def _array(name: str, kind: int, shape: tuple[int, int], content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", kind, 0))
    lengths = _element(_INT32, struct.pack("=ii", *shape))
    return _element(_MATRIX, flags + lengths + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % _ALIGNMENT)
