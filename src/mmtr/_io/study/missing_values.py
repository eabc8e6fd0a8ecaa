"""Finding the rows that have every value."""

from collections.abc import Sequence

import numpy as np

from mmtr._utils.typing import Mask

from .fields import Field


def complete_rows(
    fields: Sequence[tuple[Field, Mask | None]],
    *,
    chosen: Mask,
    drop: bool,
    may_fill: bool,
) -> Mask:
    """Which of the `chosen` rows (N,) have every value. Unless `drop`, all must.

    With X and Z come the entries that are masked, which need no value. If `may_fill`,
    a row of theirs needs only one.
    """
    keep = chosen.copy()
    first_gap = None
    remedy = ""
    for field, masked in fields:
        counts = chosen.reshape(-1, *[1] * (field.values.ndim - 1))
        is_numeric = field.values.dtype != object
        if is_numeric and (infinite := np.isinf(field.values) & counts).any():
            raise ValueError(f"{field.locate(infinite)}: the value is infinite.")
        missing = field.missing() & counts
        if masked is not None:
            is_empty = missing.reshape(len(keep), -1).all(axis=1).reshape(counts.shape)
            missing &= ~masked
            if may_fill:
                missing &= is_empty
            elif first_gap is None and (missing & ~is_empty).any():
                remedy = " With --missing impute, such gaps are filled."
        if first_gap is None and missing.any():
            first_gap = field.locate(missing)
        keep &= ~missing.reshape(len(keep), -1).any(axis=1)
    if not keep.any():
        raise ValueError(
            f"Every row has a missing value, first at {first_gap}. Fill them in, or "
            f"leave out such columns or, with --mask, such entries.{remedy}"
        )
    if first_gap is not None and not drop:
        raise ValueError(
            f"{first_gap}: a value is missing; --drop-missing leaves out such rows "
            f"({np.count_nonzero(chosen & ~keep)} of {chosen.sum()}).{remedy}"
        )
    return keep
