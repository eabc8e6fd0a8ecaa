"""From checked inputs to `Rows`: sorting X and Z, and cutting them into blocks."""

import math
from itertools import pairwise

import numpy as np

from mmtr._model.block import Block
from mmtr._model.rows import Rows
from mmtr._model.store import MemoryStore, Store, cut
from mmtr._utils.typing import Array, Index

from . import arrays
from .inputs import Inputs


def make_rows(inputs: Inputs, *, order: Index, starts: Index, U: Array) -> Rows:
    """The caller's rows `order` (M,), in groups, with no centre and no weights.

    U (M, K) is in that order already.
    """
    x_shape = inputs.X.shape[1:]
    P = math.prod(x_shape)
    cuts = cut(starts, width=max(P, math.prod(inputs.z_shape)))
    block_starts = [starts[a : b + 1] - starts[a] for a, b in pairwise(cuts)]
    is_moved = len(order) < len(inputs.X) or bool((np.diff(order) < 0).any())
    return Rows(
        y=inputs.y[order],
        U=np.ascontiguousarray(U),
        ones=np.ones(len(order)),
        starts=starts,
        counts=np.diff(starts),
        store=_store(inputs, order if is_moved else None, block_starts),
        cuts=cuts,
        x_shape=x_shape,
        z_shape=inputs.z_shape,
        z_is_x=inputs.Z is inputs.X,
        centre=np.zeros(P),
        entries=np.arange(P),
    )


def _store(inputs: Inputs, order: Index | None, block_starts: list[Index]) -> Store:
    if inputs.is_lazy:
        from mmtr._model.dask_store import DaskStore

        return DaskStore.of(inputs.X, inputs.Z, order=order, block_starts=block_starts)
    X = arrays.flat_rows("X", inputs.X, order)
    Z = X if inputs.Z is inputs.X else arrays.flat_rows("Z", inputs.Z, order)
    # Converting a single block once takes no more memory than doing so at each use.
    dtype = np.float64 if len(block_starts) == 1 else None
    blocks = []
    first = 0
    for starts in block_starts:
        rows = slice(first, first + starts[-1])
        x = np.asarray(X[rows], dtype=dtype)
        z = x if Z is X else np.asarray(Z[rows], dtype=dtype)
        blocks.append(Block.of(x, z, starts))
        first = rows.stop
    return MemoryStore(blocks)
