"""Whitening by Lambda_i = I + W_i W_i', as in equations (7) and (8)."""

from itertools import pairwise

import numpy as np

from mmtr._utils.typing import Array, Index


def factorize(W: Array, starts: Index) -> tuple[Array, float]:
    """Roots K with Lambda_i^(-1/2) = I - K_i K_i', and the sum of log det(Lambda_i).

    For W_i = U D V', K_i = U (1 - (1 + D^2)^(-1/2))^(1/2), padded with zeros.
    """
    roots = np.zeros(W.shape)
    logdet = 0.0
    for a, b in pairwise(starts):
        U, D, _ = np.linalg.svd(W[a:b], full_matrices=False)
        roots[a:b, : len(D)] = U * np.sqrt(1 - 1 / np.sqrt(1 + D**2))
        logdet += np.log1p(D**2).sum()
    return roots, logdet


def whiten(
    W: Array, roots: Array, starts: Index, A: Array, transpose: bool = False
) -> Array:
    """Lambda^(-1/2) A. This square root is symmetric, so `transpose` is idle."""
    return np.vstack(
        [A[a:b] - roots[a:b] @ (roots[a:b].T @ A[a:b]) for a, b in pairwise(starts)]
    )


def gram(
    W: Array,
    roots: Array,
    starts: Index,
    U: Array,
    X: Array,
    ones: Array,
    centre: Array,
    columns: Index,
    r: Array,
    scale: Array | None = None,
) -> Array:
    """A' inv(Lambda) A for A = scale * [U, (X - ones centre')[:, columns], r]."""
    A = np.column_stack([U, X[:, columns] - np.outer(ones, centre[columns]), r])
    if scale is not None:
        A *= scale[:, None]
    white = whiten(W, roots, starts, A)
    return white.T @ white


def score(W: Array, roots: Array, starts: Index, white: Array) -> Array:
    """The gradient in W of (log det(Lambda) + tr(E' inv(Lambda) E)) / 2.

    `white` is Lambda^(-1/2) E.
    """
    solved_E = whiten(W, roots, starts, white)
    solved_W = whiten(W, roots, starts, whiten(W, roots, starts, W))
    return solved_W - np.vstack(
        [solved_E[a:b] @ (solved_E[a:b].T @ W[a:b]) for a, b in pairwise(starts)]
    )


def within(A: Array, B: Array, C: Array, starts: Index) -> Array:
    """A_i B_i' C_i for each group. A and B are N x k, and C is N x c."""
    return np.vstack([A[a:b] @ (B[a:b].T @ C[a:b]) for a, b in pairwise(starts)])
