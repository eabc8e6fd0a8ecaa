"""Taking the units out of the data, so that no choice depends on them."""

from dataclasses import replace

import numpy as np

from mmtr._model.rows import GroupedData, column_means
from mmtr._utils.typing import Array


def spreads(data: GroupedData) -> Array:
    """Each column of X's standard deviation; 1 for a constant one."""
    squares = sum(
        ((data.X[block.rows] - data.centre) ** 2).sum(axis=0) for block in data.blocks
    )
    return np.where(squares > 0, np.sqrt(squares / data.n_rows), 1.0)


def standardize_z(data: GroupedData) -> tuple[GroupedData, Array, list[Array]]:
    """Centre Z by entry and scale it along each mode, which keeps the Kronecker form.

    Returns the data, the centre, and each mode's divisors. They give every slice a
    mean variance of 1 over its entries that vary, by Sinkhorn's iteration.
    """
    centre = column_means(data.Z)
    Z = data.Z - centre
    variance = np.einsum("jq,jq->q", Z, Z).reshape(data.z_shape) / data.n_rows
    varies, d = variance > 0, len(data.z_shape)
    scales, divisor = [np.ones(Q) for Q in data.z_shape], np.ones(data.z_shape)
    for _ in range(1000):
        change = 0.0
        for mode, scale in enumerate(scales):
            others = tuple(k for k in range(d) if k != mode)
            counts = varies.sum(axis=others, keepdims=True)
            total = (variance / divisor**2).sum(axis=others, keepdims=True)
            step = np.sqrt(
                np.divide(total, counts, out=np.ones(total.shape), where=counts > 0)
            )
            divisor *= step
            scale *= step.ravel()
            change = max(change, np.abs(step - 1).max())
        if change < 1e-13:
            break
    Z /= divisor.ravel()
    return replace(data, Z=Z), centre, scales


def fingerprints(data: GroupedData, spread: Array) -> Array:
    """A number for each row that tells rows apart, whatever their order and units.

    Folds are dealt in the order of these numbers. Squares make them blind to signs.
    """
    y = data.y - data.y.mean()
    y /= y.std() or 1
    weights = 2 + np.sin(np.arange(len(spread)))
    x = np.concatenate(
        [
            ((data.X[block.rows] - data.centre) / spread) ** 2 @ weights
            for block in data.blocks
        ]
    )
    return np.log1p(y**2) + np.log1p(x / len(spread)) * (1 + np.cos(y) / 2)
