"""Dense algebra on small matrices, where NumPy's overhead would be most of the cost."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dgesvd

from .typing import Array, Shape

# Entries that are unfolded at a time, so that the copy stays in cache.
_CHUNK = 2**16
_VERY_WIDE = 4
_ROUNDING = 1e-14


def svd(A: Array) -> tuple[Array, Array, Array]:
    """The thin SVD: U (m, k), D (k,) and Vt (k, n)."""
    U, D, Vt, info = dgesvd(A, full_matrices=False)
    if info != 0:
        raise np.linalg.LinAlgError("the SVD of a factor did not converge")
    return U, D, Vt


def stacked_svd(A: Array) -> tuple[Array, Array, Array]:
    """The thin SVD of each matrix in A (k, m, n).

    A very wide one goes through A A', which is several times faster. Its singular
    values that are lost to rounding there are 0, as are their rows of Vt.
    """
    if A.shape[2] < _VERY_WIDE * A.shape[1]:
        return np.linalg.svd(A, full_matrices=False)
    squares, U = np.linalg.eigh(A @ A.swapaxes(1, 2))
    D = np.sqrt(np.where(squares > _ROUNDING * squares[:, -1:], squares, 0))[:, ::-1]
    U = np.ascontiguousarray(U[:, :, ::-1])
    return U, D, (U / np.where(D > 0, D, np.inf)[:, None]).swapaxes(1, 2) @ A


def multiply_in_place(A: Array, B: Array) -> Array:
    """A (m, k) times B (k, n). If B is upper triangular, this overwrites A."""
    if B.shape[0] != B.shape[1] or np.tril(B, -1).any():
        return A @ B
    return dtrmm(1.0, B, A.T, trans_a=True, overwrite_b=True).T


def squared_distances(A: Array, B: Array, squares: Array | None = None) -> Array:
    """(m, k), from the rows of A (m, P) to those of B, whose `squares` may be given."""
    distances = A @ B.T
    distances *= -2
    distances += np.square(A).sum(axis=1)[:, None]
    distances += np.square(B).sum(axis=1) if squares is None else squares
    return np.maximum(distances, 0, out=distances)


def mode_moments(A: Array, shape: Shape) -> list[Array]:
    """For each mode, the (Q_k, Q_k) second moment of the rows of A (rows, product)."""
    moments = [np.zeros((Q, Q)) for Q in shape]
    step = max(_CHUNK // A.shape[1], 1)
    for start in range(0, len(A), step):
        chunk = A[start : start + step].reshape(-1, *shape)
        for mode, Q in enumerate(shape):
            unfolded = chunk.swapaxes(0, mode + 1).reshape(Q, -1)
            moments[mode] += unfolded @ unfolded.T
    return moments


def kronecker(vectors: Sequence[Array]) -> Array:
    """v_1 ⊗ ... ⊗ v_d, as a new vector. It takes any number of modes."""
    product = np.ones(1)
    for vector in vectors:
        product = np.outer(product, vector).ravel()
    return product


def along_modes(A: Array, shape: Shape, matrices: Sequence[Array | None]) -> Array:
    """A (rows, product of shape) times the Kronecker product of these matrices.

    None stands for the identity.
    """
    count = len(A)
    for mode, M in enumerate(matrices):
        if M is not None and count:
            after = math.prod(shape[mode + 1 :])
            if after == 1:
                A = A.reshape(-1, len(M)) @ M
            else:
                A = M.T @ A.reshape(-1, len(M), after)
    widths = [
        size if M is None else M.shape[1]
        for size, M in zip(shape, matrices, strict=True)
    ]
    return A.reshape(count, math.prod(widths))
