"""Products of a stack of arrays with one factor a mode.

Contracting the modes from first to last turns (rows, Q_1, ..., Q_d) into
(rows, S_1, ..., S_d) without a Kronecker product, and with every axis in its place.
"""

from libc.string cimport memcpy

from mmtr._ext._blas cimport gemm, gemm_each, transpose

cdef enum:
    MAX_MODES = 64  # NumPy's own limit on axes
    CHUNK = 4096  # entries contracted at a time, so that they stay in cache

ctypedef struct Modes:
    Py_ssize_t count
    Py_ssize_t Q[MAX_MODES]
    Py_ssize_t S[MAX_MODES]
    Py_ssize_t after[MAX_MODES]  # product of the later modes' Q
    const double* L[MAX_MODES]
    Py_ssize_t size  # product of Q
    Py_ssize_t rank  # product of S
    Py_ssize_t widest  # bounds the entries a row after any contraction
    Py_ssize_t chunk  # rows contracted at a time


cdef inline int read_modes(Modes* modes, tuple factors, Py_ssize_t size) except -1:
    """Point modes at factors, none of them empty, for rows of `size` entries."""
    cdef const double[:, ::1] L
    cdef Py_ssize_t k
    modes.count = len(factors)
    modes.size = modes.rank = modes.widest = 1
    if not 0 < modes.count <= MAX_MODES:
        raise ValueError("factors has too few or too many modes")
    for k in range(modes.count):
        L = factors[k]
        modes.Q[k] = L.shape[0]
        modes.S[k] = L.shape[1]
        modes.L[k] = &L[0, 0]
        modes.size *= L.shape[0]
        modes.rank *= L.shape[1]
        modes.widest *= max(L.shape[0], L.shape[1])
    if modes.size != size or size * modes.rank == 0:
        raise ValueError("factors do not match Z")
    for k in range(modes.count):
        size //= modes.Q[k]
        modes.after[k] = size
    modes.chunk = max(CHUNK // modes.widest, 4)
    return 0


cdef inline void contract(
    const Modes* modes, Py_ssize_t k, const double* A, Py_ssize_t slabs, double* out,
) noexcept nogil:
    """out[i] = L_k.T @ A[i], for an A of shape (slabs, Q_k, after_k)."""
    cdef Py_ssize_t Q = modes.Q[k], S = modes.S[k], after = modes.after[k]
    if after == 1:
        gemm(False, False, slabs, S, Q, 1, A, Q, modes.L[k], S, 0, out, S)
    else:
        gemm_each(slabs, True, S, after, Q, 1, modes.L[k], S, 0,
                  A, after, Q * after, 0, out, after, S * after)


cdef inline void transpose_each(
    const double* A, Py_ssize_t slabs, Py_ssize_t m, Py_ssize_t n, double* out,
) noexcept nogil:
    """out[i] = A[i].T, for an A of shape (slabs, m, n)."""
    cdef Py_ssize_t i
    for i in range(slabs):
        transpose(A + i * m * n, m, n, n, out + i * m * n)


cdef inline void contract_others(
    const Modes* modes, Py_ssize_t mode, const double* Z, Py_ssize_t rows,
    double* V, double* work,
) noexcept nogil:
    """V[j, t, q] = Z[j] contracted with every factor but that of `mode`.

    t runs over the other modes' columns in C order, and q over this mode's rows.
    work holds 2 * chunk * widest.
    """
    cdef Py_ssize_t Q = modes.Q[mode], T = modes.rank // modes.S[mode], later = 1
    cdef Py_ssize_t first = 0, n, slabs, k
    cdef const double* A
    cdef double* out
    for k in range(mode + 1, modes.count):
        later *= modes.S[k]
    while first < rows:
        slabs = n = min(modes.chunk, rows - first)
        A = Z + first * modes.size
        out = work
        for k in range(modes.count):
            if k != mode:
                contract(modes, k, A, slabs, out)
                A = out
                out = work + modes.chunk * modes.widest if out == work else work
            slabs *= Q if k == mode else modes.S[k]
        if later == 1:
            memcpy(V + first * T * Q, A, n * T * Q * sizeof(double))
        else:
            transpose_each(A, n * T // later, Q, later, V + first * T * Q)
        first += n
