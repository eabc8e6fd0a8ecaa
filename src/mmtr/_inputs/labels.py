"""Group labels: any hashable values, turned into codes without changing them."""

import contextlib
import datetime
import operator
from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from mmtr._utils.typing import Index
from mmtr._utils.warnings import warn_caller

from .arrays import check_length, check_unmasked, is_masked
from .spelling import loose, text

# The dtypes that labels may keep. Any others are held as Python objects.
_PLAIN_KINDS = "biufUSMm"


def label_array(groups: ArrayLike, n_rows: int, name: str = "groups") -> np.ndarray:
    """A 1-D array of the labels. NumPy is not left to make 1 and "1" the same."""
    if is_masked(groups):
        raise ValueError(
            f"{name} has masked labels; drop those rows or give them a label."
        )
    if isinstance(groups, list | tuple | range):
        labels = np.fromiter(groups, dtype=object, count=len(groups))
    elif hasattr(groups, "__array__"):
        labels = np.asarray(groups)
        if (
            labels.dtype.kind == "f"
            and hasattr(groups, "astype")
            and getattr(getattr(groups, "dtype", labels.dtype), "kind", "f") != "f"
        ):
            # Nullable integers would pass through floats, which merges large ones.
            labels = np.asarray(groups.astype(object))
    else:
        raise ValueError(
            f"{name} must be a sequence of labels, got {type(groups).__name__}."
        )
    if labels.shape[1:] == (1,):
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(
            f"{name} must hold one label for each row, got shape {labels.shape}."
        )
    check_length(name, labels.shape, n_rows, "X")
    if labels.dtype.kind in _PLAIN_KINDS:
        return labels
    labels = labels.astype(object)
    kinds = set(map(type, labels))
    if any(issubclass(kind, datetime.datetime | tuple | frozenset) for kind in kinds):
        return np.fromiter(map(_unambiguous, labels), dtype=object, count=len(labels))
    return _narrowed(labels) if len(kinds) == 1 else labels


def label_columns(table: ArrayLike | None, n_rows: int, name: str) -> list[np.ndarray]:
    """The F columns of labels (N,) or (N, F), each keeping its own type."""
    if table is None:
        return []
    columns: Iterable[ArrayLike] = [table]
    if hasattr(table, "iloc") and np.ndim(table) == 2:
        columns = [table.iloc[:, f] for f in range(np.shape(table)[1])]
    elif getattr(table, "ndim", None) == 2:
        check_unmasked(name, table)
        columns = np.asarray(table).T
    elif isinstance(table, list | tuple) and all(map(np.ndim, table)):
        if len({len(row) for row in table}) != 1 or len(table) != n_rows:
            raise ValueError(
                f"{name} must have the shape ({n_rows},) or ({n_rows}, F)."
            )
        columns = zip(*table, strict=True)
    return [label_array(column, n_rows, name) for column in columns]


def encode(labels: np.ndarray, name: str = "groups") -> tuple[np.ndarray, Index]:
    """The distinct labels, sorted if they can be, and each row's place among them."""
    distinct, codes = _distinct(labels, name)
    missing = [code for code, label in enumerate(distinct) if is_missing(label)]
    if missing:
        row = int(np.argmax(np.isin(codes, missing)))
        raise ValueError(
            f"{name} has a missing label ({labels[row]}), first at row {row}."
        )
    return distinct, codes


def look_up(labels: np.ndarray, known: np.ndarray, name: str = "groups") -> Index:
    """Each label's place in `known`, or -1."""
    distinct, codes = _distinct(labels, name)
    places = {_key(label): place for place, label in enumerate(_objects(known))}
    found = np.array(
        [places.get(_key(label), -1) for label in _objects(distinct)], dtype=np.intp
    )
    noun = "group" if name == "groups" else "label"
    kinds = {distinct.dtype.kind, known.dtype.kind}
    if len(known) and found.max() < 0 and "U" in kinds and kinds & set("iufS"):
        warn_caller(
            f"{name} holds labels such as {distinct[0].item()!r}, but the model knows "
            f"ones such as {known[0].item()!r}, so every {noun} counts as unseen."
        )
    elif found.min() < 0 and kinds & set("USO") and name != "y":
        _warn_of_respelled(name, unseen=distinct[found < 0], known=known)
    return found[codes]


def _warn_of_respelled(name: str, *, unseen: np.ndarray, known: np.ndarray) -> None:
    spellings = {loose(label): label for label in _objects(known)}
    for label in _objects(unseen):
        if loose(label) in spellings:
            warn_caller(
                f"{name} holds {label!r}, which counts as unseen, though the model "
                f"knows {spellings[loose(label)]!r}. If they mean the same, spell them "
                "alike."
            )
            return


def check_new(distinct: np.ndarray, known: np.ndarray) -> None:
    """Refuse a known label, also one that was read as text in one place only."""
    seen = {_key(label): label for label in _objects(known)}
    by_text = {text(label): label for label in seen.values()}
    for label in _objects(distinct):
        if _key(label) in seen:
            raise ValueError(f"groups holds {label!r}, which the model already knows.")
        if text(label) in by_text:
            raise ValueError(
                f"groups holds {label!r}, and the model already knows "
                f"{by_text[text(label)]!r}. If that is another group, give it "
                "another label."
            )


def join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Both arrays of labels in one, each label keeping its type."""
    if len(second) == 0:
        return first
    if first.dtype.kind == second.dtype.kind:
        return np.concatenate([first, second])
    return np.concatenate([_objects(first), _objects(second)])


def _objects(labels: np.ndarray) -> np.ndarray:
    """As Python objects. NumPy would turn times in nanoseconds into integers."""
    if labels.dtype.kind in "Mm":
        return np.fromiter(labels, dtype=object, count=len(labels))
    return labels.astype(object)


def _key(label: Hashable) -> Hashable:
    """One hashable form for a moment or a duration, whatever its type and unit."""
    if hasattr(label, "to_numpy") and getattr(label, "tzinfo", None) is None:
        label = label.to_numpy()  # pandas.Timestamp or Timedelta
    elif isinstance(label, datetime.date) and getattr(label, "tzinfo", None) is None:
        label = np.datetime64(label)
    elif isinstance(label, datetime.timedelta):
        label = np.timedelta64(label)
    if isinstance(label, np.timedelta64) and np.datetime_data(label.dtype)[0] in (
        "Y",
        "M",
    ):
        # Months have no fixed length, so they equal no other duration.
        return (np.timedelta64, int(label.astype("m8[M]").astype(np.int64)))
    if isinstance(label, np.datetime64 | np.timedelta64):
        coarse = label.astype(f"{label.dtype.kind}8[us]")
        if coarse == label:
            return coarse.item()
        kind: type = type(label)
        return (kind, str(label))
    return label


def _distinct(labels: np.ndarray, name: str) -> tuple[np.ndarray, Index]:
    if labels.dtype != object:
        return np.unique(labels, return_inverse=True)
    try:
        distinct = list(dict.fromkeys(labels))
    except TypeError as error:
        raise ValueError(f"{name} must hold hashable labels: {error}.") from error
    with contextlib.suppress(TypeError):
        distinct = sorted(distinct)
    places = {label: place for place, label in enumerate(distinct)}
    codes = np.fromiter(
        map(places.__getitem__, labels), dtype=np.intp, count=len(labels)
    )
    return np.fromiter(distinct, dtype=object, count=len(distinct)), codes


def _narrowed(labels: np.ndarray) -> np.ndarray:
    """Labels (N,) of one type in a plain dtype, if there is one that holds them."""
    if not isinstance(labels[0], str | int | float | np.number | np.datetime64):
        return labels
    try:
        plain = np.array(labels.tolist())
    except TypeError:  # durations in months and in days
        return labels
    kind = plain.dtype.kind
    if kind not in _PLAIN_KINDS or (kind == "f" and isinstance(labels[0], int)):
        return labels
    return plain if kind in "Mm" or (plain.astype(object) == labels).all() else labels


def _unambiguous(label: Hashable) -> Hashable:
    """With a fixed offset for any time in an hour that its zone repeats or skips.

    Python takes the two passes of that hour as equal, and neither as equal to the same
    moment in another zone.
    """
    if isinstance(label, tuple | frozenset):
        parts = [_unambiguous(part) for part in label]
        if all(map(operator.is_, parts, label)):
            return label
        return tuple(parts) if isinstance(label, tuple) else frozenset(parts)
    if not isinstance(label, datetime.datetime) or label.tzinfo is None:
        return label
    offset = label.utcoffset()
    if offset is None or (
        not label.fold and label.replace(fold=1).utcoffset() == offset
    ):
        return label
    return label.astimezone(datetime.timezone(offset))


def is_missing(label: Hashable) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA
        return True
