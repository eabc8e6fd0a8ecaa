"""Starting, reviving and cutting down the factors of MMTRCV."""

import math

import numpy as np

from mmtr._likelihood.reml import Reml
from mmtr._model.covariance import Covariance, svd
from mmtr._model.rows import GroupedData
from mmtr._utils.typing import Array

# A column this small, beside the largest, is taken to be zero.
_NEGLIGIBLE = 1e-2
# Zero is a stationary point, so no column of a start is smaller than this share.
_SEED = 0.2
# At the start, the matrix effect has this variance over tau2.
_START_VARIANCE = 4.0


def _mode_moments(rows: Array, shape: tuple[int, ...]) -> list[Array]:
    """For each mode, the sum over rows of unfolding @ unfolding.T."""
    moments = [np.zeros((Q, Q)) for Q in shape]
    step = max(2**18 // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        chunk = rows[start : start + step]
        for mode, Q in enumerate(shape):
            unfolded = np.moveaxis(chunk.reshape(-1, *shape), mode + 1, -1).reshape(
                -1, Q
            )
            moments[mode] += unfolded.T @ unfolded
    return moments


def geometry(data: GroupedData) -> tuple[list[Array], float]:
    """A preconditioner for each factor, and about the largest eigenvalue of Cov(Z).

    Neighbouring pixels are correlated, which makes the smooth directions of a factor
    far steeper than the rough ones.
    """
    metrics, largest = [], 1.0
    for moment in _mode_moments(data.Z, data.z_shape):
        values, vectors = np.linalg.eigh(moment * len(moment) / data.Z.size)
        metrics.append((vectors / np.sqrt(0.5 + np.abs(values))) @ vectors.T)
        largest *= max(values[-1], 1)
    return metrics, largest


def spectral_start(
    reml: Reml, theta: float | None, ranks: tuple[int, ...], correlated: bool
) -> Covariance:
    """Factors along which the groups' own slopes on Z vary most.

    Being made from the data, this start follows a change of units or of signs.
    """
    data = reml.data
    zero = Covariance.zero(data.z_shape, theta)
    evaluation = reml.evaluate(zero)
    u = evaluation.white.whiten(evaluation.E[:, -1].copy(), transpose=True)
    slopes = np.vstack(
        [
            np.add.reduceat(data.Z[b.rows] * u[b.rows, None], b.starts[:-1])
            for b in data.blocks
        ]
    )
    factors = []
    for moment, M, S in zip(
        _mode_moments(slopes, data.z_shape), reml.metrics, ranks, strict=True
    ):
        vectors = np.linalg.eigh(M @ moment @ M)[1][:, ::-1]
        factors.append(M @ vectors[:, :S] * 0.8 ** np.arange(S))
    W = Covariance(tuple(factors)).latent_design(reml.engine.kernels, data.Z)
    size = (_START_VARIANCE * len(W) / (np.vdot(W, W) or 1)) ** (0.5 / len(factors))
    offset = np.zeros(W.shape[1]) if correlated else None
    return Covariance(tuple(size * L for L in factors), theta, offset)


def _principal(covariance: Covariance) -> Covariance:
    """The same model, with each factor at its principal axes."""
    factors, offset = [], covariance.offset
    for L in covariance.factors:
        U, D, Vt = svd(L)
        factors.append(np.ascontiguousarray(U * D))
        if offset is not None:
            offset = (Vt @ offset.reshape(len(D), -1)).T.ravel()
    return Covariance(tuple(factors), covariance.theta, offset)


def truncated(covariance: Covariance, ranks: tuple[int, ...]) -> Covariance:
    """The leading columns. The intercept keeps the variance of lost loadings."""
    ranks = ranks if min(ranks) else (0,) * len(ranks)
    factors = tuple(
        L[:, :S].copy() for L, S in zip(covariance.factors, ranks, strict=True)
    )
    if covariance.offset is None or covariance.theta is None:
        return Covariance(factors, covariance.theta)
    kept = covariance.offset.reshape(covariance.ranks)[tuple(map(slice, ranks))].ravel()
    lost = max(float(covariance.offset @ covariance.offset - kept @ kept), 0)
    return Covariance(
        factors, math.sqrt(covariance.theta**2 + lost), kept if min(ranks) else None
    )


def trimmed(covariance: Covariance) -> Covariance:
    """At principal axes, and without the columns that the penalty drove to zero."""
    if covariance.rank == 0:
        return covariance
    covariance = _principal(covariance)
    norms = covariance.column_norms
    alive = math.prod(values[0] for values in norms) > 1e-3
    return truncated(
        covariance, tuple(int((v > _NEGLIGIBLE * v[0]).sum()) * alive for v in norms)
    )


def revived(covariance: Covariance) -> Covariance | None:
    """A start near this solution from which dead columns can grow; None if all are."""
    if trimmed(covariance).rank == 0:
        return None
    covariance = _principal(covariance)
    factors = tuple(
        L * np.maximum(1, _SEED * norms[0] / np.maximum(norms, 1e-100))
        for L, norms in zip(covariance.factors, covariance.column_norms, strict=True)
    )
    theta = None if covariance.theta is None else max(abs(covariance.theta), _SEED)
    return Covariance(factors, theta, covariance.offset)
