"""Rows that are copies of others, as after a bad merge or resampling."""

import math

import numpy as np

from mmtr._utils.typing import Array, Index

from .checked_fit import MOST_NAMED, CheckedFit

# Fewer copies than this, or than this share of the rows, change little.
_LEAST_COPIES = 3
_LEAST_SHARE = 0.01
# Rows of few possible values meet by chance. Copies are reported if they are this many
# times as common as equal y's among the other rows, and as rounding would make them; or
# if next to none of the other rows has another's X.
_TIMES_CHANCE = 3.0
_NEXT_TO_NONE = 0.01
# The rounding of a fingerprint, in units of the last place of its terms.
_ROUNDING = 16 * np.finfo(float).eps


def repeated_rows(fit: CheckedFit) -> str | None:
    N = len(fit.y)
    least = max(_LEAST_COPIES, _LEAST_SHARE * N)
    distinct, y_codes = np.unique(fit.y, return_inverse=True)
    if N - len(distinct) < least or len(distinct) == 1:
        return None
    x_codes = _design_codes(fit)
    in_group = fit.training.rows.group_of_row * N + x_codes
    for design in (in_group, x_codes):
        cells = np.unique(design, return_inverse=True)[1]
        records = cells * len(distinct) + y_codes
        _, firsts, codes = np.unique(records, return_index=True, return_inverse=True)
        copies = np.flatnonzero(firsts[codes] != np.arange(N))
        if len(copies) < least:
            continue
        chance = max(N * _tied_share(y_codes[firsts]), _expected_ties(fit.y, cells))
        is_x_unique = _tied_share(x_codes[firsts]) <= _NEXT_TO_NONE
        if is_x_unique or len(copies) > _TIMES_CHANCE * chance:
            return _message(fit, copies, originals=firsts[codes[copies]])
    return None


def _expected_ties(y: Array, cells: Index) -> float:
    """The pairs of rows in one of the cells (N,) that rounding would give one y."""
    counts = np.bincount(cells)
    deviations = y - (np.bincount(cells, y) / counts)[cells]
    sd = math.sqrt(deviations @ deviations / (len(y) - len(counts)))
    step = np.diff(np.unique(y)).min()
    return float(
        counts @ (counts - 1) / 2 * step / max(2 * math.sqrt(math.pi) * sd, step)
    )


def _design_codes(fit: CheckedFit) -> Index:
    """A code (N,) that rows share if they have the same X and covariates."""
    rows = fit.training.rows
    least, greatest, _ = fit.ranges("X")
    b = _hash_weights(greatest - least)
    a = _hash_weights(np.ptp(rows.U, axis=0), skip=len(b))
    fingerprints = rows.times(b) + rows.U @ a
    size = np.maximum(-least, greatest) @ b + np.abs(rows.U).max(axis=0) @ a
    order = np.argsort(fingerprints)
    codes = np.zeros(len(fingerprints), dtype=np.intp)
    codes[order[1:]] = np.cumsum(np.diff(fingerprints[order]) > _ROUNDING * size)
    return codes


def _hash_weights(widths: Array, skip: int = 0) -> Array:
    """Weights (k,) in no rational ratio, for columns of these ranges (k,)."""
    weights = 2 + np.sin(np.arange(len(widths)) + skip + 0.5)
    return weights / np.where(widths > 0, widths, np.inf)


def _tied_share(codes: Index) -> float:
    return 1 - len(np.unique(codes)) / len(codes)


def _message(fit: CheckedFit, copies: Index, originals: Index) -> str:
    order = fit.training.grouping.order
    first = np.argsort(order[copies])[:MOST_NAMED]
    pairs = zip(order[copies[first]], order[originals[first]], strict=True)
    examples = ", ".join(f"{copy} repeats {original}" for copy, original in pairs)
    return (
        f"{len(copies)} of the {len(fit.y)} rows are repeated, with the same X and y "
        f"(counting from 0, row {examples}). Copies have no noise between them, so "
        "variances and standard errors come out too small, and the random effects too "
        "rich. Keep one of each."
    )
