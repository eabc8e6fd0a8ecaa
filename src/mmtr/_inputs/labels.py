"""Group labels: any hashable values, turned into codes without changing them."""

import contextlib
import datetime
import warnings
from typing import Any

import numpy as np

from mmtr._utils.typing import Index

from .arrays import check_length


def label_array(groups: Any, n_rows: int) -> np.ndarray:
    """A 1-D array of the labels. NumPy is not left to make 1 and "1" the same."""
    if np.ma.is_masked(groups):
        raise ValueError(
            "groups has masked labels; drop those rows or give them a label."
        )
    if isinstance(groups, list | tuple | range):
        labels = np.fromiter(groups, dtype=object, count=len(groups))
    elif hasattr(groups, "__array__"):
        labels = np.asarray(groups)
        if (
            labels.dtype.kind == "f"
            and getattr(getattr(groups, "dtype", labels.dtype), "kind", "f") != "f"
        ):
            # Nullable integers would pass through floats, which merges large ones.
            labels = np.asarray(groups.astype(object))
    else:
        raise ValueError(
            f"groups must be a sequence of labels, got {type(groups).__name__}."
        )
    if labels.shape[1:] == (1,):
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(
            f"groups must hold one label for each row, got shape {labels.shape}."
        )
    check_length("groups", labels.shape, n_rows, "X")
    return (
        labels if labels.dtype.kind in "biufUSMm" else _narrowed(labels.astype(object))
    )


def encode(labels: np.ndarray) -> tuple[np.ndarray, Index]:
    """The distinct labels, sorted if they can be, and each row's place among them."""
    distinct, codes = _distinct(labels)
    missing = [code for code, label in enumerate(distinct) if _is_missing(label)]
    if missing:
        row = int(np.argmax(np.isin(codes, missing)))
        raise ValueError(
            f"groups has a missing label ({labels[row]}), first at row {row}."
        )
    return distinct, codes


def look_up(labels: np.ndarray, known: np.ndarray) -> Index:
    """Each label's place in `known`, or -1."""
    distinct, codes = _distinct(labels)
    places = {_key(label): place for place, label in enumerate(_objects(known))}
    found = np.array(
        [places.get(_key(label), -1) for label in _objects(distinct)], dtype=np.intp
    )
    kinds = {distinct.dtype.kind, known.dtype.kind}
    if len(known) and found.max() < 0 and "U" in kinds and kinds & set("iufS"):
        warnings.warn(
            f"groups holds labels such as {distinct[0].item()!r}, but the model knows "
            f"ones such as {known[0].item()!r}, so every group counts as unseen.",
            stacklevel=4,
        )
    return found[codes]


def check_new(distinct: np.ndarray, known: np.ndarray) -> None:
    """Refuse a known label, also one that was read as text in one place only."""
    seen = {_key(label): label for label in _objects(known)}
    by_text = {_text(label): label for label in seen.values()}
    for label in _objects(distinct):
        if _key(label) in seen:
            raise ValueError(f"groups holds {label!r}, which the model already knows.")
        if (text := _text(label)) in by_text:
            raise ValueError(
                f"groups holds {label!r}, and the model already knows "
                f"{by_text[text]!r}. If that is another group, give it another label."
            )


def join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Both arrays of labels in one, each label keeping its type."""
    if first.dtype.kind == second.dtype.kind:
        return np.concatenate([first, second])
    return np.concatenate([_objects(first), _objects(second)])


def _objects(labels: np.ndarray) -> np.ndarray:
    """As Python objects. NumPy would turn times in nanoseconds into integers."""
    if labels.dtype.kind in "Mm":
        return np.fromiter(labels, dtype=object, count=len(labels))
    return labels.astype(object)


def _text(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _key(label: Any) -> Any:
    """One hashable form for a moment or a duration, whatever its type and unit."""
    if hasattr(label, "to_numpy") and getattr(label, "tzinfo", None) is None:
        label = label.to_numpy()  # pandas.Timestamp or Timedelta
    elif isinstance(label, datetime.date) and getattr(label, "tzinfo", None) is None:
        label = np.datetime64(label)
    elif isinstance(label, datetime.timedelta):
        label = np.timedelta64(label)
    if isinstance(label, np.datetime64 | np.timedelta64):
        coarse = label.astype(f"{label.dtype.kind}8[us]")
        return coarse.item() if coarse == label else (type(label), str(label))
    return label


def _distinct(labels: np.ndarray) -> tuple[np.ndarray, Index]:
    if labels.dtype != object:
        return np.unique(labels, return_inverse=True)
    try:
        distinct = list(dict.fromkeys(labels))
    except TypeError as error:
        raise ValueError(f"groups must hold hashable labels: {error}.") from error
    with contextlib.suppress(TypeError):
        distinct = sorted(distinct)
    places = {label: place for place, label in enumerate(distinct)}
    codes = np.fromiter(
        map(places.__getitem__, labels), dtype=np.intp, count=len(labels)
    )
    return np.fromiter(distinct, dtype=object, count=len(distinct)), codes


def _narrowed(labels: np.ndarray) -> np.ndarray:
    """The labels in a plain dtype, if they are of one type that it holds exactly."""
    kinds = set(map(type, labels))
    if len(kinds) == 1 and issubclass(
        kinds.pop(), str | int | float | np.number | np.datetime64
    ):
        plain = np.array(labels.tolist())
        if plain.dtype.kind in "Mm" or (plain.astype(object) == labels).all():
            same_kind = plain.dtype.kind != "f" or not isinstance(labels[0], int)
            return plain if same_kind else labels
    return labels


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA
        return True
