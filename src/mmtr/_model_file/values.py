"""Labels and arguments as JSON, each keeping its type.

None, booleans and strings stand for themselves. Anything else is [tag, content].
"""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from mmtr._utils.optional import require

_LARGEST_SCALAR_BYTES = 16


class _Codec(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def encode(value: Any) -> Any:
    """Raises a TypeError that names the type, if there is no tag for it."""
    kind = type(value)
    if value is None or kind in (bool, str):
        return value
    if isinstance(value, np.generic) and _is_storable(value.dtype):
        return ["numpy", _write_scalar(value)]
    if isinstance(value, tuple):  # a named tuple equals the plain one
        kind = tuple
    tag = f"{kind.__module__.partition('.')[0]}.{kind.__name__}"
    tag = tag.removeprefix("builtins.")
    if tag not in _CODECS:
        raise TypeError(tag)
    return [tag, _CODECS[tag].write(value)]


def decode(entry: Any) -> Any:
    if entry is None or type(entry) in (bool, str):
        return entry
    tag, content = entry
    return _CODECS[tag].read(content)


def _collection(build: Callable[[list[Any]], Any]) -> _Codec:
    return _Codec(
        lambda items: [encode(item) for item in items],
        lambda entries: build([decode(entry) for entry in entries]),
    )


def _iso(kind: Any) -> _Codec:
    return _Codec(kind.isoformat, kind.fromisoformat)


def _write_array(array: np.ndarray) -> list[Any]:
    if array.dtype.kind not in "biuf" or array.size == 0:
        raise TypeError("numpy.ndarray")
    return encode(array.tolist())


def _read_array(entry: Any) -> np.ndarray:
    array = np.array(decode(entry), dtype=object)
    integers = all(type(item) is int for item in array.ravel())
    return array.astype(int if integers else float)


def _is_storable(dtype: np.dtype) -> bool:
    is_small = dtype.itemsize <= _LARGEST_SCALAR_BYTES
    return dtype.kind in "US" or (dtype.kind in "biufcMm" and is_small)


def _write_scalar(value: Any) -> list[Any]:
    kind = value.dtype.kind
    if kind in "US":
        # Not item(), which drops trailing zero bytes.
        return [kind, encode(str.__str__(value) if kind == "U" else bytes(value))]
    plain = value.astype(np.int64).item() if kind in "Mm" else value.item()
    # Python has no type for extended precision.
    return [
        value.dtype.name,
        str(plain) if isinstance(plain, np.generic) else encode(plain),
    ]


def _read_scalar(content: Any) -> Any:
    dtype = np.dtype(str(content[0]))
    value = decode(content[1])
    if not _is_storable(dtype):
        raise TypeError(f"a scalar of dtype {dtype}")
    if dtype.kind in "US":
        # The text of anything else could double in length each time it is nested.
        if not isinstance(value, bytes if dtype.kind == "S" else str):
            raise TypeError(f"a {type(value).__name__} as a scalar of dtype {dtype}")
        return dtype.type(value)
    return np.array(value, dtype).reshape(())[()]


_CODECS = {
    # In hexadecimal, as Python limits the digits of a decimal integer.
    "int": _Codec(hex, lambda text: int(text, 16)),
    "float": _Codec(repr, float),
    "complex": _Codec(repr, lambda text: complex(str(text))),
    "bytes": _Codec(bytes.hex, bytes.fromhex),
    "tuple": _collection(tuple),
    "list": _collection(list),
    "frozenset": _collection(frozenset),
    "datetime.date": _iso(dt.date),
    "datetime.time": _iso(dt.time),
    "datetime.datetime": _iso(dt.datetime),
    "datetime.timedelta": _Codec(
        lambda span: [span.days, span.seconds, span.microseconds],
        lambda parts: dt.timedelta(*parts),
    ),
    "decimal.Decimal": _Codec(str, lambda text: Decimal(str(text))),
    "uuid.UUID": _Codec(str, lambda text: UUID(str(text))),
    "pandas.Timestamp": _Codec(
        lambda stamp: stamp.isoformat(),
        lambda text: require("pandas", "io").Timestamp(str(text)),
    ),
    "pandas.Timedelta": _Codec(
        lambda span: _write_scalar(span.to_timedelta64()),
        lambda content: require("pandas", "io").Timedelta(_read_scalar(content)),
    ),
    "numpy": _Codec(_write_scalar, _read_scalar),
    "numpy.ndarray": _Codec(_write_array, _read_array),
}
