"""The E step, as in equation (9) and section 2.2 of the supplement."""

from itertools import pairwise

import numpy as np

from mmtr._utils.typing import Array, Factors, Index

from ._project import contract_others


def posterior(W: Array, starts: Index, E: Array) -> tuple[Array, Array]:
    """Each group's mu_i, a column for each of E, and its Sigma_i over tau2."""
    means, covs = [], []
    for a, b in pairwise(starts):
        covs.append(np.linalg.inv(np.eye(W.shape[1]) + W[a:b].T @ W[a:b]))
        means.append(covs[-1] @ W[a:b].T @ E[a:b])
    return np.array(means), np.array(covs)


def e_step(
    Z: Array,
    starts: Index,
    E: Array,
    factors: Factors,
    mode: int,
    theta: float,
    tau2: float,
) -> tuple[Array, Array, Array]:
    """H and g for one mode, and sum_i E(C_i C_i') along that mode.

    The latent vector ends with the random intercept, whose design is theta.
    """
    Q, S = factors[mode].shape
    V = contract_others(Z, factors, mode)
    T = V.shape[1]
    W = np.column_stack(
        [(V @ factors[mode]).reshape(-1, T * S), np.full(len(Z), theta)]
    )
    H, g, second = np.zeros((S, Q, S, Q)), np.zeros((S, Q)), np.zeros((S, S))
    for a, b in pairwise(starts):
        Sigma = np.linalg.inv(np.eye(T * S + 1) + W[a:b].T @ W[a:b])
        mu = Sigma @ W[a:b].T @ E[a:b]
        moment = tau2 * Sigma + mu @ mu.T
        Gamma = moment[:-1, :-1].reshape(T, S, T, S)
        M = np.tensordot(V[a:b], V[a:b], (0, 0))
        H += np.tensordot(Gamma, M, ([0, 2], [0, 2])).transpose(0, 2, 1, 3)
        # E((residual - random intercept) c'), a row an observation
        cross = E[a:b] @ mu[:-1].T - theta * moment[-1, :-1]
        g += np.einsum("jts,jtq->sq", cross.reshape(-1, T, S), V[a:b])
        second += np.einsum("tstu->su", Gamma)
    return H.reshape(S * Q, S * Q), g.ravel(), second
