"""R's serialization format, as far as data goes. No R code is evaluated.

A workspace also holds functions, environments and byte code, inside every fitted
model. The stream gives no lengths by which to skip them, so each must be walked, and
one that a parser does not know loses the whole file. That is why no library is used:
the three that were tried all fail on workspaces that this parser reads.

A vector is passed over, and read only when it is asked for. So one that a study does
not use takes no memory.

The format is described in "R Internals", under Serialization Formats.
"""

import io
import re
import weakref
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, partial
from typing import IO, TypeAlias

import numpy as np

from ..guards import check_size


class Kind(IntEnum):
    SYMBOL = 1
    PAIRS = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    CHARACTERS = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    STRINGS = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238
    PAIRS_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEATED_CODE = 243
    CODE_TO_REPEAT = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN_1 = 1 << 14
_IS_UTF_8 = 1 << 15
_NA_INTEGER = -(2**31)
_CHAINS = {Kind.PAIRS, Kind.CLOSURE, Kind.PROMISE, Kind.CALL, Kind.DOTS}
_NAMED_PLACES = {Kind.PERSISTENT, Kind.PACKAGE, Kind.NAMESPACE}
_CODE_WITH_ATTRIBUTES = {Kind.PAIRS_WITH_ATTRIBUTES, Kind.CALL_WITH_ATTRIBUTES}
_CODE_CHAINS = {Kind.PAIRS, Kind.CALL, Kind.CODE_TO_REPEAT, *_CODE_WITH_ATTRIBUTES}
_DTYPES = {Kind.LOGICAL: "i4", Kind.INTEGER: "i4", Kind.REAL: "f8", Kind.COMPLEX: "c16"}
_START = re.compile(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n")
_LONGEST_START = len(b"RDA3\r\nA\r\n")
# What Python needs for a short string, and the array for a pointer to it.
_STRING_BYTES = 64

# From a number and R's option scipen to the number's text; None is NA.
Speller: TypeAlias = Callable[[float, int], str | None]


@dataclass(eq=False)
class Node:
    """An R object. A vector has a `length`, and `load` gives its `array`.

    A list has `members`; a pairlist also has their `tags`. A symbol has a `name`.
    """

    kind: Kind
    length: int = 0
    load: Callable[[], np.ndarray] | None = None
    members: list["Node"] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    name: str = ""
    attributes: dict[str, "Node"] = field(default_factory=dict)

    @cached_property
    def array(self) -> np.ndarray | None:
        """(length,), with NaN or None for NA."""
        return self.load() if self.load else None

    def pairs(self) -> dict[str, "Node"]:
        return dict(zip(self.tags, self.members, strict=True))


# A step yields each step whose node it needs, since a formula of a thousand terms is
# nested deeper than Python lets functions call each other.
_Step: TypeAlias = Generator["_Step", Node, Node]


def parse(file: IO[bytes], spell: Speller) -> Node:
    """The object of an uncompressed .rds file, or the pairlist of a workspace.

    The file is closed when the last of its vectors is gone.
    """
    stream = _Stream(file, spell)
    steps = [stream.item()]
    node = None
    while steps:
        try:
            steps.append(steps[-1].send(node))  # type: ignore[arg-type]
            node = None
        except StopIteration as finished:
            steps.pop()
            node = finished.value
    if node is None or stream.file.read().strip():
        raise ValueError("there is data past its end")
    return node


class _Stream:
    def __init__(self, file: IO[bytes], spell: Speller) -> None:
        weakref.finalize(self, file.close)
        start = _START.match(file.read(_LONGEST_START))
        if start is None:
            raise ValueError("it does not begin as one")
        self.file = file
        self._size = file.seek(0, io.SEEK_END)
        self._spell = spell
        file.seek(start.end())
        self._is_text = start[1] == b"A"
        self._order = "<" if start[1] == b"B" else ">"
        self._references: list[Node] = []
        version = self._numbers("i4", 3)[0]
        if version not in (2, 3):
            raise ValueError(f"it has the unknown version {version}")
        self._encoding = "utf-8"
        if version == 3:
            self._encoding = self._bytes(self._integer()).decode()

    def item(self, flags: int | None = None) -> _Step:
        flags = self._integer() if flags is None else flags
        node = Node(Kind(flags & 0xFF))
        if node.kind == Kind.REFERENCE:
            return self._references[(flags >> 8 or self._integer()) - 1]
        if node.kind in _CHAINS:
            return (yield self._chain(node, flags))
        if node.kind == Kind.COMPACT:
            description = yield self.item()
            state = yield self.item()
            node = _from_compact(description.members[0].name, state, self._spell)
            node.attributes = (yield self.item()).pairs()
            return node
        if node.kind in _DTYPES or node.kind == Kind.STRINGS:
            node.length = self._length()
            node.load = partial(self._vector, self.file.tell(), node.kind, node.length)
            self._skip_vector(node.kind, node.length)
        elif node.kind in (Kind.LIST, Kind.EXPRESSION):
            for _ in range(self._length()):
                node.members.append((yield self.item()))
        elif node.kind == Kind.SYMBOL:
            node.name = self._text(self._integer()) or ""
            self._references.append(node)
        else:
            yield self._skip(node, flags)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = (yield self.item()).pairs()
        return node

    def _chain(self, node: Node, flags: int) -> _Step:
        """Each link has attributes, a tag, a member, and then the next link."""
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                node.attributes |= (yield self.item()).pairs()
            node.tags.append((yield self.item()).name if flags & _HAS_TAG else "")
            node.members.append((yield self.item()))
            flags = self._integer()
        last = yield self.item(flags)
        if last.kind != Kind.NULL:
            node.tags.append("")
            node.members.append(last)
        return node

    def _skip(self, node: Node, flags: int) -> _Step:
        """Pass over what is not data. The kinds that are not named have no content."""
        if node.kind in (Kind.ENVIRONMENT, Kind.POINTER, Kind.WEAK_REFERENCE):
            self._references.append(node)
        if node.kind == Kind.ENVIRONMENT:
            self._integer()
            for _ in ("enclosure", "frame", "hash table", "attributes"):
                yield self.item()
        elif node.kind == Kind.POINTER:
            for _ in ("protected value", "tag"):
                yield self.item()
        elif node.kind in _NAMED_PLACES:
            self._integer()
            self._skip_vector(Kind.STRINGS, self._length())
            self._references.append(node)
        elif node.kind in (Kind.SPECIAL, Kind.BUILTIN):
            self._bytes(self._integer())
        elif node.kind == Kind.CHARACTERS:
            self._text(flags)
        elif node.kind == Kind.RAW:
            self._skip_vector(node.kind, self._length())
        elif node.kind == Kind.BYTE_CODE:
            self._integer()
            yield self._code(Kind.BYTE_CODE)
        return node

    def _code(self, kind: int) -> _Step:
        """Byte code, or one of its constants, each of which follows its kind."""
        if kind == Kind.BYTE_CODE:
            yield self.item()
            for _ in range(self._integer()):
                yield self._code(self._integer())
        elif kind == Kind.REPEATED_CODE:
            self._integer()
        elif kind in _CODE_CHAINS:
            if kind == Kind.CODE_TO_REPEAT:
                self._integer()
                kind = self._integer()
            if kind in _CODE_WITH_ATTRIBUTES:
                yield self.item()
            yield self.item()
            for _ in ("member", "next link"):
                yield self._code(self._integer())
        else:
            yield self.item()
        return Node(Kind.BYTE_CODE)

    def _skip_vector(self, kind: Kind, length: int) -> None:
        if kind == Kind.STRINGS:
            for _ in range(length):
                self._encoded(self._integer())
        elif self._is_text:
            for _ in range(length * (2 if kind == Kind.COMPLEX else 1)):
                self._line()
        else:
            size = length * np.dtype(_DTYPES.get(kind, "u1")).itemsize
            if self.file.tell() + size > self._size:
                raise ValueError("it is cut short")
            self.file.seek(size, io.SEEK_CUR)

    def _vector(self, start: int, kind: Kind, length: int) -> np.ndarray:
        """The one that begins at this byte. The stream keeps its place."""
        place = self.file.tell()
        self.file.seek(start)
        if kind == Kind.STRINGS:
            check_size([length], _STRING_BYTES)
            texts = [self._text(self._integer()) for _ in range(length)]
            array = np.array(texts, dtype=object)
        else:
            array = self._numbers(_DTYPES[kind], length)
        self.file.seek(place)
        if array.dtype.kind == "i" and (missing := array == _NA_INTEGER).any():
            return np.where(missing, np.nan, array)
        return array.astype(bool) if kind == Kind.LOGICAL else array

    def _encoded(self, flags: int) -> bytes | None:
        """The bytes of a string; None for NA."""
        if flags & 0xFF != Kind.CHARACTERS:
            raise ValueError("a string is not where it should be")
        length = self._integer()
        return None if length == -1 else self._bytes(length)

    def _text(self, flags: int) -> str | None:
        content = self._encoded(flags)
        if content is None:
            return None
        encoding = "utf-8" if flags & _IS_UTF_8 else self._encoding
        for attempt in ["latin-1"] if flags & _IS_LATIN_1 else [encoding, "utf-8"]:
            try:
                return content.decode(attempt)
            except (UnicodeError, LookupError):
                continue
        # Spelling out the bytes keeps different labels different.
        return content.decode(errors="backslashreplace")

    def _length(self) -> int:
        length = self._integer()
        if length == -1:
            length = (self._integer() << 32) + self._integer() % 2**32
        if length < 0:
            raise ValueError("a length is negative")
        return length

    def _integer(self) -> int:
        if self._is_text:
            return int(self._line())
        order = "little" if self._order == "<" else "big"
        return int.from_bytes(self._bytes(4), order, signed=True)  # type: ignore[arg-type]

    def _numbers(self, dtype: str, length: int) -> np.ndarray:
        size = np.dtype(dtype).itemsize
        check_size([length], size)
        if not self._is_text:
            content = self._bytes(length * size)
            return np.frombuffer(content, self._order + dtype).astype(dtype)
        words = [self._line() for _ in range(length * (2 if dtype == "c16" else 1))]
        if dtype == "i4":
            return np.array(
                [_NA_INTEGER if w == b"NA" else int(w) for w in words], "i4"
            )
        return np.array([_real(word.decode()) for word in words], float).view(dtype)

    def _bytes(self, length: int) -> bytes:
        if self._is_text:
            escaped = self._line().replace(rb"\?", b"?")
            return escaped.decode("unicode_escape").encode("latin-1")
        content = self.file.read(length) if 0 <= length <= self._size else b""
        if len(content) != length:
            raise ValueError("it is cut short")
        return content

    def _line(self) -> bytes:
        line = self.file.readline()
        if not line.endswith(b"\n"):
            raise ValueError("it is cut short")
        return line.rstrip(b"\r\n")


def _real(word: str) -> float:
    if word == "NA":
        return np.nan
    return float.fromhex(word) if "x" in word else float(word)


def _from_compact(name: str, state: Node, spell: Speller) -> Node:
    """R stores 1:n as three numbers, and as.character(numbers) as the numbers."""
    if name in ("compact_intseq", "compact_realseq"):
        length, start, step = map(int, np.asarray(state.array))
        load = partial(_sequence, length, start=start, step=step)
        kind = Kind.INTEGER if name == "compact_intseq" else Kind.REAL
        return Node(kind, length=length, load=load)
    if name == "deferred_string":
        numbers, scipen = state.members
        load = partial(_spelled, numbers, scipen, spell)
        return Node(Kind.STRINGS, length=numbers.length, load=load)
    if name.startswith("wrap_"):
        return replace(state.members[0])
    return Node(Kind.COMPACT)


def _sequence(length: int, start: int, step: int) -> np.ndarray:
    check_size([length])
    return np.arange(start, start + step * length, step)


def _spelled(numbers: Node, scipen: Node, spell: Speller) -> np.ndarray:
    check_size([numbers.length], _STRING_BYTES)
    penalty = int(np.asarray(scipen.array)[0])
    values = np.asarray(numbers.array, dtype=float).tolist()
    if numbers.kind == Kind.INTEGER:
        values = [int(value) if value == value else value for value in values]
    return np.array([spell(value, penalty) for value in values], dtype=object)
