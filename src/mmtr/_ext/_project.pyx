"""The latent design W = Z (L_1 x ... x L_d), and its derivative."""

import numpy as np

from mmtr._ext._blas cimport gemm
from mmtr._ext._modes cimport MAX_MODES, Modes, contract_last, read_modes, transpose
from mmtr._ext._runtime cimport scratch


cdef void forward(
    const Modes* modes, const double* Z, Py_ssize_t rows, Py_ssize_t last,
    double* work, const double** stages, Py_ssize_t* sizes,
) noexcept nogil:
    """Contract the modes down to `last`; stages[k + 1] is what mode k is given."""
    cdef Py_ssize_t k
    cdef double* out
    stages[modes.count], sizes[modes.count] = Z, rows * modes.size
    for k in range(modes.count - 1, last - 1, -1):
        out = work + k * modes.chunk * modes.widest
        sizes[k] = contract_last(modes, k, stages[k + 1], sizes[k + 1], out)
        stages[k] = out


def project(const double[:, ::1] Z, tuple factors):
    """Row j of the result is L_1' Z_j L_2, flattened in C order."""
    cdef Modes modes
    read_modes(&modes, factors, Z.shape[1])
    cdef list owner = []
    cdef double* work = scratch(owner, modes.count * modes.chunk * modes.widest)
    cdef const double* stages[MAX_MODES + 1]
    cdef Py_ssize_t sizes[MAX_MODES + 1]
    cdef Py_ssize_t first = 0, rows
    result = np.empty((Z.shape[0], modes.rank))
    cdef double[:, ::1] W = result
    with nogil:
        while first < Z.shape[0]:
            rows = min(modes.chunk, Z.shape[0] - first)
            forward(&modes, &Z[first, 0], rows, 0, work, stages, sizes)
            transpose(stages[0], modes.rank, rows, &W[first, 0])
            first += rows
    return result


def project_gradient(const double[:, ::1] Z, tuple factors, const double[:, ::1] dW):
    """The gradient of sum(dW * project(Z, factors)) in each factor."""
    cdef Modes modes
    read_modes(&modes, factors, Z.shape[1])
    cdef list owner = []
    cdef Py_ssize_t room = modes.chunk * modes.widest
    cdef double* work = scratch(owner, modes.count * room)
    cdef double* back = scratch(owner, room)
    cdef double* spare = scratch(owner, room)
    cdef const double* stages[MAX_MODES + 1]
    cdef Py_ssize_t sizes[MAX_MODES + 1]
    cdef double* dL[MAX_MODES]
    cdef double[:, ::1] view
    cdef Py_ssize_t first = 0, rows, k, Q, S, rest
    result = tuple([np.zeros(L.shape) for L in factors])
    for k in range(modes.count):
        view = result[k]
        dL[k] = &view[0, 0]
    with nogil:
        while first < Z.shape[0]:
            rows = min(modes.chunk, Z.shape[0] - first)
            forward(&modes, &Z[first, 0], rows, 1, work, stages, sizes)
            transpose(&dW[first, 0], rows, modes.rank, back)
            for k in range(modes.count):
                Q, S = modes.Q[k], modes.S[k]
                rest = sizes[k + 1] // Q
                # dL_k += (back @ stage).T
                gemm(True, True, Q, S, rest, 1, stages[k + 1], Q, back, rest,
                     1, dL[k], S)
                if k + 1 < modes.count:
                    # back = (L_k @ back).T
                    gemm(True, True, rest, Q, S, 1, back, rest, modes.L[k], S,
                         0, spare, Q)
                    back, spare = spare, back
            first += rows
    return result
