"""Checking the estimators' arguments. Every refusal is a ValueError that names one."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from mmtr._paper.factors import default_rank
from mmtr._utils.typing import Array, Factors, Seed, Shape

from .arrays import numeric

MaxRank: TypeAlias = int | Sequence[int] | None

_MAX_GRID = 10_000


def is_integer(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def non_negative(name: str, value: object) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not 0 <= float(value) < math.inf
    ):
        raise ValueError(
            f"{name} must be a finite number of at least 0, got {value!r}."
        )
    return float(value)


def probability(name: str, value: object) -> float:
    """Strictly between 0 and 1."""
    number = non_negative(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must be between 0 and 1, got {value!r}.")
    return number


def count(name: str, value: object, least: int = 1) -> int:
    if not is_integer(value) or value < least:
        raise ValueError(
            f"{name} must be an integer of at least {least}, got {value!r}."
        )
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, Integral | np.bool_) or int(value) < 0:
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def flag_or_auto(name: str, value: object) -> bool | None:
    """None stands for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be 'auto', True or False, got {value!r}.")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}."
        )
    return value


def jobs(value: int | None) -> int | None:
    if value is not None and (not is_integer(value) or value == 0):
        raise ValueError(f"n_jobs must be None or a nonzero integer, got {value!r}.")
    return value


def generator(random_state: Seed) -> np.random.Generator:
    if random_state is None or isinstance(random_state, np.random.RandomState):
        random_state = check_random_state(random_state).randint(2**31 - 1)
    is_seed = is_integer(random_state) and random_state >= 0
    if not is_seed and not isinstance(random_state, np.random.Generator):
        raise ValueError(
            "random_state must be None, an integer of at least 0 or a NumPy "
            f"generator, got {random_state!r}."
        )
    return np.random.default_rng(random_state)


def grid(name: str, value: int | ArrayLike) -> int | Array:
    """A count of values to make, or the distinct values given, in ascending order."""
    if not np.iterable(value):
        if not is_integer(value) or not 1 <= value <= _MAX_GRID:
            raise ValueError(
                f"{name} must be a count from 1 to {_MAX_GRID} or a list of values, "
                f"got {value!r}."
            )
        return int(value)
    values = numeric(name, value).astype(float)
    if values.ndim != 1 or values.min() < 0:
        raise ValueError(
            f"{name} must be a flat list of values of at least 0, got {value!r}."
        )
    return np.unique(values)


def ranks(max_rank: MaxRank, shape: Shape) -> Shape:
    """The starting rank of each mode of Z, at most its size; all 0 if one is."""
    if max_rank is None:
        return tuple(default_rank(Q) for Q in shape)
    values = list(max_rank) if np.iterable(max_rank) else [max_rank] * len(shape)
    if len(values) == 1 and shape[1:] == (1,):
        values.append(1)
    if len(values) != len(shape) or not all(is_integer(S) and S >= 0 for S in values):
        raise ValueError(
            "max_rank must be None, an integer of at least 0, or one for each of the "
            f"{len(shape)} modes of Z, got {max_rank!r}."
        )
    return tuple(
        min(int(S), Q) if min(values) else 0 for S, Q in zip(values, shape, strict=True)
    )


def factors(init: Sequence[ArrayLike], max_rank: MaxRank, shape: Shape) -> Factors:
    """Copies of the starting factors, without their zero columns."""
    if isinstance(init, tuple | list) and len(init) == 1 and shape[1:] == (1,):
        init = (init[0], np.ones((1, 1)))
    if not isinstance(init, tuple | list) or len(init) != len(shape):
        raise ValueError(
            f"init must be a tuple of {len(shape)} factors, one for each mode of Z."
        )
    limits = shape if max_rank is None else ranks(max_rank, shape)
    result = []
    for k, (value, Q, limit) in enumerate(zip(init, shape, limits, strict=True)):
        empty = getattr(value, "shape", None) == (Q, 0)
        L = value if empty else numeric(f"init[{k}]", value)
        if L.ndim != 2 or len(L) != Q or L.any(axis=0).sum() > limit:
            raise ValueError(
                f"init[{k}] must have {Q} rows, as that mode of Z does, and at most "
                f"{limit} columns (see max_rank), got shape {L.shape}."
            )
        result.append(np.array(L[:, L.any(axis=0)], dtype=float, order="C"))
    return tuple(L if all(M.size for M in result) else L[:, :0] for L in result)
