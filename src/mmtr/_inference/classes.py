"""More than two classes: each against the mean of all, as a number of its own."""

from dataclasses import replace

import numpy as np

from mmtr._utils.typing import Array

from .sample import Sample


def of_each(sample: Sample, kind: str) -> list[Sample]:
    """The same rows with each class's response; or else just the sample."""
    if sample.model.multinomial is None:
        return [sample]
    codes = sample.inputs.y[sample.order].astype(int)
    targets = sample.model.multinomial.link.targets
    totals = np.bincount(codes, sample.response.weights, minlength=len(targets))
    if not totals.all():
        assert sample.model.classes is not None
        name = sample.model.classes.tolist()[totals.argmin()]
        raise ValueError(
            f"y lacks the class {name!r}, in all rows or for one label of by, so the "
            "mean of the classes is not defined."
        )
    if kind == "marginal":
        targets = _contrasts(totals / totals.sum())
    return [
        replace(
            sample,
            rows=replace(sample.rows, y=y),
            response=replace(sample.response, y=y),
        )
        for y in np.ascontiguousarray(targets[codes].T)
    ]


def _contrasts(shares: Array) -> Array:
    """The responses (K, K) of a row of each class, from the classes' shares (K,).

    The covariance of column k with an entry is that entry's mean in class k, less the
    plain mean of its K means. So it does not depend on how common the classes are.
    """
    return (np.eye(len(shares)) - 1 / len(shares)) / shares[:, None]
