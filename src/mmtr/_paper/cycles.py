"""The cycles that update the covariance: one a factor, and the random intercept's."""

import math

import numpy as np
from scipy.optimize import brentq

from mmtr._model.block import Block
from mmtr._model.covariance import Covariance
from mmtr._model.rows import Rows
from mmtr._model.terms import Intercept, Kronecker
from mmtr._model.whitener import Whitener
from mmtr._utils.linalg import svd
from mmtr._utils.typing import Array

# The rounding error that is allowed in each group's share of the nll.
_ROUNDING = 1e-9


def penalty_weight(L: Array, lambda_l: float) -> float:
    """The w of `w * sum of column norms`, on the scale of the paper's grid.

    The published experiments ran gglasso, which divides the loss by 2 Q S and
    weights each column by sqrt(Q).
    """
    Q, S = L.shape
    return 2 * Q**1.5 * S * lambda_l


def e_step(
    rows: Rows, covariance: Covariance, *, mode: int, E: Array, tau2: float
) -> list[Array]:
    """H (QS, QS), g (QS,) and the latent second moment (S, S) along `mode`.

    They are summed over all groups, for the residuals E (M, c).
    """
    return rows.sum(
        Block.e_step,
        E,
        factors=covariance.factors,
        mode=mode,
        intercept_sd=covariance.intercept_sd or 0.0,
        tau2=tau2,
        kernels=rows.executor.kernels,
    )


def update_factors(
    rows: Rows,
    covariance: Covariance,
    *,
    E: Array,
    tau2: float,
    lambda_l: float,
    expand: bool = False,
) -> Covariance:
    """Cycles 2 and 3, equations (9) to (11), for the residuals E (M, c)."""
    for mode, L in enumerate(covariance.factors if covariance.rank else ()):
        H, g, second = e_step(rows, covariance, mode=mode, E=E, tau2=tau2)
        Q, S = L.shape
        weight = penalty_weight(L, lambda_l)
        columns = rows.executor.kernels.group_lasso(H, g, L.ravel(order="F"), Q, weight)
        if np.count_nonzero(columns) == 0:
            return covariance.without(Kronecker)
        L = columns.reshape(S, Q).T
        if expand:
            count = tau2 * rows.n_groups * covariance.rank / S
            L = _expand(L, second / count, weight / (2 * count))
        covariance = covariance.with_factor(mode, np.ascontiguousarray(L))
    return covariance


def _expand(L: Array, G: Array, weight: float) -> Array:
    """Parameter expansion (Liu, Rubin and Wu 1998).

    It fits a covariance Psi to the latent effects, and absorbs it into the factor.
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
    rows: Rows, covariance: Covariance, *, E: Array, tau2: float
) -> Covariance:
    """Maximise the likelihood itself in the intercept. Unlike EM, this can reach 0.

    With Lambda_0 the covariance without it, a_i = 1' inv(Lambda_0) 1 and
    s_i = |1' inv(Lambda_0) E|^2 / tau2, twice the nll in its variance v is
    sum(log(1 + v a) - v s / (1 + v a)), up to a constant.
    """
    u = Whitener(rows, covariance.without(Intercept)).solve(rows.ones)
    a = np.maximum(rows.group_sums(rows.ones * u), np.finfo(float).eps)
    s = (rows.group_sums(u[:, None] * E) ** 2).sum(axis=1) / tau2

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
    current = (covariance.intercept_sd or 0.0) ** 2
    if loss(current) < loss(best) - _ROUNDING * rows.n_groups:
        best = current
    return covariance.with_term(Intercept(math.sqrt(best)))
