"""The latent design W = Z (L_1 x ... x L_d), and its derivative."""

import numpy as np

from mmtr._ext._blas cimport gemm, gemm_each
from mmtr._ext._modes cimport MAX_MODES, Modes, contract, read_modes, transpose_each
from mmtr._ext._runtime cimport scratch

cdef enum:
    # Up to this many columns of W, one wide product beats each row's narrow ones.
    FEW_COLUMNS = 32
    ROWS_A_COLUMN = 8  # but only if it takes in this many times the rows that it leaves
    PANEL_ROWS = 16  # rows of Z in one step of that product


cdef Py_ssize_t forward(
    const Modes* modes, const double* Z, Py_ssize_t slabs, double* work,
    const double** stages,
) noexcept nogil:
    """Contract all but the last mode, and return its slabs. Mode k gets stages[k]."""
    cdef Py_ssize_t k
    cdef double* out
    stages[0] = Z
    for k in range(modes.count - 1):
        out = work + k * modes.chunk * modes.widest
        contract(modes, k, stages[k], slabs, out)
        stages[k + 1] = out
        slabs *= modes.S[k]
    return slabs


def project(const double[:, ::1] Z, tuple factors):
    """Row j of the result is L_1' Z_j L_2, flattened in C order."""
    cdef Modes modes
    read_modes(&modes, factors, Z.shape[1])
    cdef list owner = []
    cdef double* work = scratch(owner, modes.count * modes.chunk * modes.widest)
    cdef const double* stages[MAX_MODES]
    cdef Py_ssize_t first = 0, last = modes.count - 1, rows, slabs
    result = np.empty((Z.shape[0], modes.rank))
    cdef double[:, ::1] W = result
    with nogil:
        while first < Z.shape[0]:
            rows = min(modes.chunk, Z.shape[0] - first)
            slabs = forward(&modes, &Z[first, 0], rows, work, stages)
            contract(&modes, last, stages[last], slabs, &W[first, 0])
            first += rows
    return result


cdef double[:, ::1] pulled_back(const double[:, ::1] Z, const double[:, ::1] dW):
    """dW.T @ Z."""
    cdef Py_ssize_t first = 0, rows, R = dW.shape[1], Q = Z.shape[1]
    cdef double[:, ::1] out = np.zeros((R, Q))
    with nogil:
        while first < Z.shape[0]:
            rows = min(<Py_ssize_t> PANEL_ROWS, Z.shape[0] - first)
            gemm(True, False, R, Q, rows, 1, &dW[first, 0], R, &Z[first, 0], Q,
                 1, &out[0, 0], Q)
            first += rows
    return out


def project_gradient(const double[:, ::1] Z, tuple factors, const double[:, ::1] dW):
    """The gradient of sum(dW * project(Z, factors)) in each factor."""
    cdef Modes modes
    read_modes(&modes, factors, Z.shape[1])
    if modes.rank <= FEW_COLUMNS and ROWS_A_COLUMN * modes.rank < Z.shape[0]:
        Z = pulled_back(Z, dW)  # the sum depends on nothing else
        dW = np.eye(modes.rank)
    cdef list owner = []
    cdef Py_ssize_t room = modes.chunk * modes.widest
    cdef double* work = scratch(owner, modes.count * room)
    cdef double* turned = scratch(owner, room)
    cdef double* back = scratch(owner, 2 * room)
    cdef const double* stages[MAX_MODES]
    cdef const double* D
    cdef double* out
    cdef double* dL[MAX_MODES]
    cdef double[:, ::1] view
    cdef Py_ssize_t first = 0, rows, slabs, k, Q, S, after
    result = tuple([np.zeros(L.shape) for L in factors])
    for k in range(modes.count):
        view = result[k]
        dL[k] = &view[0, 0]
    with nogil:
        while first < Z.shape[0]:
            rows = min(modes.chunk, Z.shape[0] - first)
            slabs = forward(&modes, &Z[first, 0], rows, work, stages)
            D = &dW[first, 0]  # the gradient in what mode k gives: (slabs, S, after)
            for k in range(modes.count - 1, -1, -1):
                Q = modes.Q[k]
                S = modes.S[k]
                after = modes.after[k]
                out = back + (k % 2) * room
                # dL_k += sum_i stage[i] @ D[i].T; out[i] = L_k @ D[i]
                if after == 1:
                    gemm(True, False, Q, S, slabs, 1, stages[k], Q, D, S, 1, dL[k], S)
                else:
                    transpose_each(D, slabs, S, after, turned)
                    gemm_each(slabs, False, Q, S, after, 1, stages[k], after, Q * after,
                              turned, S, after * S, 1, dL[k], S, 0)
                if k == 0:
                    break
                if after == 1:
                    gemm(False, True, slabs, Q, S, 1, D, S, modes.L[k], S, 0, out, Q)
                else:
                    gemm_each(slabs, False, Q, after, S, 1, modes.L[k], S, 0,
                              D, after, S * after, 0, out, after, Q * after)
                D = out
                slabs //= modes.S[k - 1]
            first += rows
    return result
