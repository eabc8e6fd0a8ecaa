"""The cycles that update the covariance: one a factor, and the random intercept's."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from mmtr._model.covariance import Covariance, svd
from mmtr._model.engine import Engine
from mmtr._model.rows import GroupedData
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array


def penalty_weight(L: Array, lambda_l: float) -> float:
    """The w of `w * sum of column norms`, on the scale of the paper's grid.

    The published experiments ran gglasso, which divides the loss by 2 Q S and
    weights each column by sqrt(Q).
    """
    Q, S = L.shape
    return 2 * Q**1.5 * S * lambda_l


def e_step(
    engine: Engine,
    data: GroupedData,
    covariance: Covariance,
    mode: int,
    E: Array,
    tau2: float,
) -> list[Array]:
    """H, g and the latent second moment along `mode`, summed over all groups."""
    factors, theta = covariance.factors, covariance.theta or 0.0
    return engine.sum(
        lambda block: engine.kernels.e_step(
            data.Z[block.rows], block.starts, E[block.rows], factors, mode, theta, tau2
        ),
        data.blocks,
    )


def update_factors(
    engine: Engine,
    data: GroupedData,
    covariance: Covariance,
    E: Array,
    tau2: float,
    lambda_l: float,
    expand: bool = False,
) -> Covariance:
    """Cycles 2 and 3, equations (9) to (11), for residuals in the columns of E."""
    for mode, L in enumerate(covariance.factors if covariance.rank else ()):
        H, g, second = e_step(engine, data, covariance, mode, E, tau2)
        (Q, S), weight = L.shape, penalty_weight(L, lambda_l)
        columns = engine.kernels.group_lasso(H, g, L.ravel(order="F"), Q, weight)
        if not columns.any():
            return covariance.without_matrix_effect()
        L = columns.reshape(S, Q).T
        if expand:
            count = tau2 * data.n_groups * covariance.rank / S
            L = _expand(L, second / count, weight / (2 * count))
        covariance = covariance.with_factor(mode, np.ascontiguousarray(L))
    return covariance


def _expand(L: Array, G: Array, weight: float) -> Array:
    """Parameter expansion: fit a covariance Psi to the latent effects, and absorb it.

    Without a penalty Psi is G, their mean second moment over tau2. With one, the
    penalty of L Psi^(1/2) at its principal axes is at most linear in Psi, and
    minimising that bound gives Psi + Psi C Psi = G, C = weight * diag(column norms).
    """
    axes, values, _ = svd(G)
    root = axes * np.sqrt(values)
    C = weight * np.hypot.reduce(L, initial=0.0)
    axes, values, _ = svd((root.T * C) @ root)
    return L @ (root @ axes) * np.sqrt(2 / (1 + np.sqrt(1 + 4 * values)))


def update_intercept(
    engine: Engine, data: GroupedData, covariance: Covariance, E: Array, tau2: float
) -> Covariance:
    """Maximise the likelihood itself in theta. Unlike an EM step, this can reach 0.

    With Lambda_0 the covariance without it, a_i = 1' inv(Lambda_0) 1 and
    s_i = |1' inv(Lambda_0) E|^2 / tau2, twice the nll in v = theta^2 is
    sum(log(1 + v a) - v s / (1 + v a)), up to a constant.
    """
    white = Whitener(engine, data, replace(covariance, theta=None))
    u = white.solve(np.ones(data.n_rows))
    a = np.maximum(data.group_sums(u), np.finfo(float).eps)
    s = (data.group_sums(u[:, None] * E) ** 2).sum(axis=1) / tau2

    def loss(v: float) -> float:
        return float((np.log1p(v * a) - v * s / (1 + v * a)).sum())

    def slope(v: float) -> float:
        return float(((a - s / (1 + v * a)) / (1 + v * a)).sum())

    best = 0.0
    if slope(0) < 0:
        best = brentq(
            slope, 0, 2 * np.max(s / a**2), xtol=1e-14, rtol=1e-12, maxiter=500
        )
    # With unequal groups the loss can have a second, lower minimum.
    current = (covariance.theta or 0.0) ** 2
    if loss(current) < loss(best) - 1e-9 * data.n_groups:
        best = current
    return replace(covariance, theta=math.sqrt(best))
