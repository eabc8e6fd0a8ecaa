"""Whitening by group, and the pieces of the log-likelihood that it gives.

Group i has the rows starts[i]:starts[i + 1] and covariance I + W_i W_i'. Its root
(see _group.pxd) is stored from roots[starts[i], 0] on.
"""

import numpy as np

from libc.string cimport memcpy

from mmtr._ext._blas cimport gemm, syrk
from mmtr._ext._group cimport apply_root, largest_group, root
from mmtr._ext._runtime cimport poll, scratch

cdef enum:
    GRAM_ROWS = 256  # whitened rows handed to one dsyrk


def factorize(const double[:, ::1] W, const Py_ssize_t[::1] starts):
    """The groups' roots, and the sum of their log-determinants."""
    cdef Py_ssize_t i, a, R = W.shape[1], side = min(R, largest_group(starts))
    cdef double logdet = 0
    cdef list owner = []
    cdef double* work = scratch(owner, side * side)
    result = np.empty((W.shape[0], side))
    cdef double[:, ::1] roots = result
    with nogil:
        for i in range(starts.shape[0] - 1 if R > 0 else 0):
            a = starts[i]
            root(&W[a, 0], starts[i + 1] - a, R, &roots[a, 0], work, &logdet)
    return result, logdet


cdef inline const double* row(const double[:, ::1] A, Py_ssize_t i) noexcept nogil:
    """&A[i, 0], also for an A without columns."""
    return &A[i, 0] if A.shape[1] > 0 else NULL


def whiten(
    const double[:, ::1] W, const double[:, ::1] roots, const Py_ssize_t[::1] starts,
    const double[:, ::1] A, bint transpose=False,
):
    """T @ A, or T.T @ A, for a block-diagonal T with T'T = inv(Lambda)."""
    cdef Py_ssize_t i, a, c = A.shape[1]
    cdef list owner = []
    cdef double* work = scratch(owner, 2 * roots.shape[1] * c)
    result = np.empty((A.shape[0], c))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(starts.shape[0] - 1 if c > 0 else 0):
            a = starts[i]
            apply_root(row(W, a), row(roots, a), starts[i + 1] - a, W.shape[1],
                       transpose, &A[a, 0], c, &out[a, 0], work)
    return result


def gram(
    const double[:, ::1] W, const double[:, ::1] roots, const Py_ssize_t[::1] starts,
    const double[:, ::1] U, const double[:, ::1] X, const double[::1] ones,
    const double[::1] centre, const Py_ssize_t[::1] columns, const double[::1] r,
    const double[::1] scale=None,
):
    """A' inv(Lambda) A for A = scale * [U, (X - outer(ones, centre))[:, columns], r].

    A is gathered and whitened a few groups at a time, and never held whole.
    """
    cdef Py_ssize_t K = U.shape[1], p = columns.shape[0], c = K + p + 1
    cdef Py_ssize_t i, j, l, a, m, filled = 0, largest = largest_group(starts)
    cdef Py_ssize_t room = min(max(<Py_ssize_t> GRAM_ROWS, largest), X.shape[0])
    cdef double flops = 0
    cdef list owner = []
    cdef double* A = scratch(owner, largest * c)
    cdef double* white = scratch(owner, room * c)
    cdef double* work = scratch(owner, 2 * roots.shape[1] * c)
    cdef double* shift = scratch(owner, p)
    cdef const double* x
    result = np.zeros((c, c))
    cdef double[:, ::1] G = result
    with nogil:
        for l in range(p):
            shift[l] = centre[columns[l]]
        for i in range(starts.shape[0] - 1):
            a = starts[i]
            m = starts[i + 1] - a
            for j in range(m):
                for l in range(K):
                    A[j * c + l] = U[a + j, l]
                x = row(X, a + j)
                for l in range(p):
                    A[j * c + K + l] = x[columns[l]] - ones[a + j] * shift[l]
                A[j * c + c - 1] = r[a + j]
                if scale is not None:
                    for l in range(c):
                        A[j * c + l] *= scale[a + j]
            if filled + m > room:
                syrk(filled, c, white, &G[0, 0])
                poll(&flops, <double> filled * c * c)
                filled = 0
            apply_root(row(W, a), row(roots, a), m, W.shape[1], False, A, c,
                       white + filled * c, work)
            filled += m
        syrk(filled, c, white, &G[0, 0])
        mirror(&G[0, 0], c)
    return result


cdef void mirror(double* G, Py_ssize_t n) noexcept nogil:
    """Copy the lower triangle to the upper, in strips that stay in cache."""
    cdef Py_ssize_t strip, i, j
    for strip in range(0, n, 16):
        for j in range(min(strip + 16, n)):
            for i in range(max(strip, j + 1), min(strip + 16, n)):
                G[j * n + i] = G[i * n + j]


def score(
    const double[:, ::1] W, const double[:, ::1] roots, const Py_ssize_t[::1] starts,
    const double[:, ::1] white,
):
    """The gradient in W of (log det(Lambda) + tr(E' inv(Lambda) E)) / 2.

    With white = T @ E, it is T' (I - white white') T W in each group.
    """
    cdef Py_ssize_t i, a, m, R = W.shape[1], c = white.shape[1]
    cdef Py_ssize_t largest = largest_group(starts)
    cdef list owner = []
    cdef double* U = scratch(owner, largest * R)
    cdef double* V = scratch(owner, largest * R)
    cdef double* inner = scratch(owner, c * max(R, min(c, largest)))
    cdef double* work = scratch(owner, 2 * roots.shape[1] * R)
    cdef const double* E
    result = np.empty((W.shape[0], R))
    cdef double[:, ::1] dW = result
    with nogil:
        for i in range(starts.shape[0] - 1 if R > 0 else 0):
            a = starts[i]
            m = starts[i + 1] - a
            E = &white[a, 0]
            apply_root(&W[a, 0], &roots[a, 0], m, R, False, &W[a, 0], R, U, work)
            # V = U - E @ E.T @ U, multiplied in the cheaper order
            memcpy(V, U, m * R * sizeof(double))
            if m <= min(c, R):
                gemm(False, True, m, m, c, 1, E, c, E, c, 0, inner, m)
                gemm(False, False, m, R, m, -1, inner, m, U, R, 1, V, R)
            else:
                gemm(True, False, c, R, m, 1, E, c, U, R, 0, inner, R)
                gemm(False, False, m, R, c, -1, E, c, inner, R, 1, V, R)
            apply_root(&W[a, 0], &roots[a, 0], m, R, True, V, R, &dW[a, 0], work)
    return result


def within(
    const double[:, ::1] A, const double[:, ::1] B, const double[:, ::1] C,
    const Py_ssize_t[::1] starts,
):
    """A_i @ B_i.T @ C_i for each group. A and B are N x k, and C is N x c."""
    cdef Py_ssize_t i, a, m, k = A.shape[1], c = C.shape[1]
    cdef list owner = []
    cdef double* inner = scratch(owner, k * c)
    result = np.zeros((A.shape[0], c))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(starts.shape[0] - 1 if k * c > 0 else 0):
            a = starts[i]
            m = starts[i + 1] - a
            gemm(True, False, k, c, m, 1, &B[a, 0], k, &C[a, 0], c, 0, inner, c)
            gemm(False, False, m, c, k, 1, &A[a, 0], k, inner, c, 0, &out[a, 0], c)
    return result
