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


class _Codec(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def encode(value: Any) -> Any:
    """Raises a TypeError that names the type, if there is no tag for it."""
    kind = type(value)
    if value is None or kind in (bool, str):
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "biufUSMm":
        return ["numpy", _write_scalar(value)]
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


def _write_scalar(value: Any) -> list[Any]:
    kind = value.dtype.kind
    plain = value.astype(np.int64) if kind in "Mm" else value
    return [kind if kind in "US" else value.dtype.name, encode(plain.item())]


def _read_scalar(content: Any) -> Any:
    name, value = content[0], decode(content[1])
    dtype = np.dtype(str(name))
    if dtype.kind not in "biufUSMm" or dtype.itemsize > 16:
        raise TypeError(f"a scalar of dtype {dtype}")
    return np.array(value, dtype).reshape(())[()]


_CODECS = {
    # In hexadecimal, as Python limits the digits of a decimal integer.
    "int": _Codec(hex, lambda text: int(text, 16)),
    "float": _Codec(repr, float),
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
    "numpy": _Codec(_write_scalar, _read_scalar),
    "numpy.ndarray": _Codec(_write_array, _read_array),
}
