"""Finding the rows that have every value."""

from collections.abc import Sequence

import numpy as np

from mmtr._utils.typing import Mask

from .fields import Field, check_lengths


def complete_rows(fields: Sequence[tuple[Field, Mask | None]], drop: bool) -> Mask:
    """Which rows have every value, (N,). Unless `drop`, all must.

    With each field come the entries that are masked, which need no value.
    """
    check_lengths([field for field, _ in fields])
    keep = np.ones(len(fields[0][0].values), dtype=bool)
    first_gap = None
    for field, masked in fields:
        if field.values.dtype != object and (infinite := np.isinf(field.values)).any():
            raise ValueError(f"{field.locate(infinite)}: the value is infinite.")
        missing = field.missing()
        if masked is not None:
            missing &= ~masked
        if first_gap is None and missing.any():
            first_gap = field.locate(missing)
        keep &= ~missing.reshape(len(keep), -1).any(axis=1)
    if not keep.any():
        raise ValueError(
            f"Every row has a missing value, first at {first_gap}. Fill them in, or "
            "leave out such columns or, with --mask, such entries."
        )
    if first_gap is not None and not drop:
        raise ValueError(
            f"{first_gap}: a value is missing; --drop-missing leaves out such rows "
            f"({np.count_nonzero(~keep)} of {len(keep)})."
        )
    return keep
