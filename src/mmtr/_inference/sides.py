"""The two samples that `by` compares."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from mmtr._inputs import labels

from .sample import Sample


def split(
    sample: Sample, by: ArrayLike
) -> tuple[tuple[Hashable, Hashable], list[Sample]]:
    """The caller's two labels, in sorted order, and each one's rows."""
    given = labels.label_array(by, len(sample.inputs.y), "by")
    distinct, codes = labels.encode(given, "by")
    used, codes = np.unique(codes[sample.order], return_inverse=True)
    names = distinct[used].tolist()
    if len(names) != 2:
        shown = ", ".join(map(repr, names[:3])) + ", ..." * (len(names) > 3)
        raise ValueError(
            f"by must hold two labels, but has {len(names)}: {shown}. To compare two "
            "among more, give the other rows the weight 0."
        )
    first, last = names
    try:
        is_sorted = first < last
    except TypeError:
        is_sorted = False
    if not is_sorted:
        raise ValueError(
            f"by has the labels {first!r} and {last!r}, of which neither sorts last."
        )
    samples = [sample.subset(codes == code) for code in range(2)]
    for name, own in zip(names, samples, strict=True):
        if own.rows.n_groups == 1:
            raise ValueError(f"by is {name!r} in one group only; a test needs several.")
        if np.ptp(own.inputs.y[own.order]) == 0:
            raise ValueError(
                f"y is constant where by is {name!r}, so B is not defined."
            )
    return (first, last), samples
