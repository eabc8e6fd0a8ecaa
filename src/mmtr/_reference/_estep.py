"""The E step, as in equation (9) and section 2.2 of the supplement."""

from itertools import pairwise

import numpy as np

from mmtr._utils.typing import Array, Factors, Index

from ._project import contract_others


def e_step(
    Z: Array,
    ones: Array,
    starts: Index,
    E: Array,
    factors: Factors,
    mode: int,
    intercept_sd: float,
    tau2: float,
) -> tuple[Array, Array, Array]:
    """H and g for one mode, and sum_i E(C_i C_i') along that mode.

    The latent vector ends with the random intercept, of design intercept_sd * ones.
    """
    Q, S = factors[mode].shape
    V = contract_others(Z, factors, mode)
    T = V.shape[1]
    intercept = intercept_sd * ones
    W = np.column_stack([(V @ factors[mode]).reshape(-1, T * S), intercept])
    H = np.zeros((S, Q, S, Q))
    g = np.zeros((S, Q))
    second = np.zeros((S, S))
    for a, b in pairwise(starts):
        Sigma = np.linalg.inv(np.eye(T * S + 1) + W[a:b].T @ W[a:b])
        mu = Sigma @ W[a:b].T @ E[a:b]
        moment = tau2 * Sigma + mu @ mu.T
        Gamma = moment[:-1, :-1].reshape(T, S, T, S)
        M = np.tensordot(V[a:b], V[a:b], (0, 0))
        H += np.tensordot(Gamma, M, ([0, 2], [0, 2])).transpose(0, 2, 1, 3)
        # E((residual - random intercept) c'), a row an observation
        cross = E[a:b] @ mu[:-1].T - np.outer(intercept[a:b], moment[-1, :-1])
        g += np.einsum("jts,jtq->sq", cross.reshape(-1, T, S), V[a:b])
        second += np.einsum("tstu->su", Gamma)
    return H.reshape(S * Q, S * Q), g.ravel(), second
