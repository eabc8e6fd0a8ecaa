"""Where the search for a covariance starts, and in which coordinates it runs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._model.block import Block
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Scaling
from mmtr._model.rows import Rows
from mmtr._model.terms import ExtraIntercepts, Prior
from mmtr._utils.sums import add_up
from mmtr._utils.typing import Array, Factors, Shape

from .linear import LinearFit

# A preconditioner adds this to the eigenvalues of Cov(Z), so that it spares flat ones.
_DAMPING = 0.5
# Each column of a start is this share of the one before it.
_DECAY = 0.8
_SINKHORN_STEPS = 1000
_SINKHORN_TOL = 1e-13


class Preconditioner(NamedTuple):
    """A matrix (Q_k, Q_k) for each mode, and about Cov(Z)'s top eigenvalue."""

    matrices: Factors
    top_eigenvalue: float


def intercepts(rows: Rows, sd: float, *, of_groups: bool) -> Covariance:
    """Random intercepts of this size, for the further factors and maybe the groups."""
    covariance = Covariance.zero(rows.z_shape, intercept_sd=sd if of_groups else None)
    if rows.levels is None:
        return covariance
    return covariance.with_term(ExtraIntercepts(np.full(len(rows.levels.sizes), sd)))


def z_scaling(rows: Rows, weights: Array, centred: bool = True) -> Scaling:
    """Centre Z by entry and scale it along each mode, which keeps the Kronecker form.

    The divisors give every slice a mean variance of 1 over its entries that vary, by
    Sinkhorn's (1964) iteration. weights (M,) are the rows' own, and `centred` needs a
    row for each observation.
    """
    shape = rows.z_shape
    centre = np.zeros(math.prod(shape))
    if centred:
        centre, _ = rows.means(weights, of_z=True)
    (squares,) = rows.sum(Block.squares, weights, centre=centre, of_z=True)
    variance = squares.reshape(shape) / (weights @ rows.ones**2)
    scales = tuple(np.ones(Q) for Q in shape)
    for _ in range(_SINKHORN_STEPS):
        change = 0.0
        for mode, scale in enumerate(scales):
            others = tuple(k for k in range(len(shape)) if k != mode)
            counts = (variance > 0).sum(axis=others, keepdims=True)
            total = variance.sum(axis=others, keepdims=True)
            step = np.divide(total, counts, out=np.ones(total.shape), where=counts > 0)
            variance /= step
            scale *= np.sqrt(step).ravel()
            change = max(change, np.abs(step - 1).max())
        if change < _SINKHORN_TOL:
            break
    return Scaling(centre=centre, scales=scales)


def precondition(rows: Rows) -> Preconditioner:
    """Of rows whose Z is standardised.

    Neighbouring pixels are correlated, which makes the smooth directions of a factor
    far steeper than the rough ones.
    """
    matrices = []
    top_eigenvalue = 1.0
    size = rows.n_obs * math.prod(rows.z_shape)
    for moment in rows.sum(Block.z_moments, shape=rows.z_shape):
        values, vectors = np.linalg.eigh(moment * len(moment) / size)
        matrices.append((vectors / np.sqrt(_DAMPING + np.abs(values))) @ vectors.T)
        top_eigenvalue *= max(values[-1], 1)
    return Preconditioner(matrices=tuple(matrices), top_eigenvalue=top_eigenvalue)


def spectral_factors(
    fit: LinearFit, prior: Prior, *, ranks: Shape, variance: float
) -> Factors:
    """Factors along which the groups' own slopes on Z vary most.

    `fit` is one without them, and `variance` is what they add to a row. Being made
    from the data, this start follows a change of units or of signs.
    """
    rows = fit.rows
    moments = add_up(
        rows.sum(Block.slope_moments, u, shape=rows.z_shape)
        for u in np.atleast_2d(fit.solved.T)
    )
    factors = []
    for moment, M, S in zip(moments, prior.preconditioners, ranks, strict=True):
        vectors = np.linalg.eigh(M.T @ moment @ M)[1][:, ::-1]
        factors.append(M @ vectors[:, :S] * _DECAY ** np.arange(S))
    squares = Covariance.of(tuple(factors)).size(replace(rows, weights=None))
    size = (variance * rows.n_obs / (squares or 1)) ** (0.5 / len(factors))
    return tuple(size * L for L in factors)
