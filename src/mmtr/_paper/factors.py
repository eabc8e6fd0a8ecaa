"""The factors' starting values, and their normal form."""

import math

import numpy as np

from mmtr._model.block import Block
from mmtr._model.covariance import Covariance
from mmtr._model.rows import Rows
from mmtr._model.terms import Kronecker
from mmtr._utils.linalg import svd
from mmtr._utils.typing import Factors, Shape

# With its largest row norm at 1, a factor loses singular values up to this size.
_NEGLIGIBLE = 1e-6
# Z is in ordinary units if its mean square is within this factor of 1.
_ORDINARY = 100.0


def default_rank(size: int) -> int:
    return min(size, math.ceil(math.log(size)) + 1)


def random_factors(shape: Shape, ranks: Shape, rng: np.random.Generator) -> Factors:
    """The paper's start: Gaussian matrices (Q_k, S_k) made orthonormal."""
    return tuple(
        np.ascontiguousarray(np.linalg.qr(rng.standard_normal((Q, S)))[0])
        for Q, S in zip(shape, ranks, strict=True)
    )


def rescaled(factors: Factors, rows: Rows) -> Factors:
    """Shrink or grow a start for a Z in extreme units, where iterations would crawl."""
    (square,) = rows.sum(Block.z_square)
    mean_square = float(square) / (rows.n_obs * math.prod(rows.z_shape))
    if mean_square == 0 or 1 / _ORDINARY <= mean_square <= _ORDINARY:
        return factors
    return tuple(L * mean_square ** (-0.5 / len(factors)) for L in factors)


def normalize(covariance: Covariance, rotate: bool = False) -> Covariance:
    """Drop idle columns and split the overall variance equally among the modes.

    This is the step that follows Algorithm 1. With `rotate`, each factor is also
    turned to its principal axes, where the group penalty is least.
    """
    factors = covariance.factors
    sizes = [max(np.hypot.reduce(L, axis=1, initial=0.0).tolist()) for L in factors]
    if 0 in sizes:
        return covariance.without(Kronecker)
    scale = math.prod([size ** (1 / len(sizes)) for size in sizes])
    normal = []
    for L, size in zip(factors, sizes, strict=True):
        if not rotate and np.count_nonzero(L) < L.size:
            L = L[:, L.any(axis=0)]
        U, D, _ = svd(L)
        if D[-1] / size <= _NEGLIGIBLE:
            L = (U * D)[:, D / size > _NEGLIGIBLE]
        elif rotate:
            L = U * D
        normal.append(np.multiply(L, scale / size, order="C"))
    return covariance.with_factors(tuple(normal))
