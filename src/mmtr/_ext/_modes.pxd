"""Products of a stack of arrays with one factor a mode.

Contracting the last axis of a row-major array and storing the new axis first is
one dgemm. Doing so for each mode, last to first, turns (rows, Q_1, ..., Q_d) into
(S_1, ..., S_d, rows) without a Kronecker product or a loop over rows.
"""

from mmtr._ext._blas cimport gemm

cdef enum:
    MAX_MODES = 64  # NumPy's own limit on axes
    CHUNK = 8192  # entries contracted at a time, so that they stay in cache

ctypedef struct Modes:
    Py_ssize_t count
    Py_ssize_t Q[MAX_MODES]
    Py_ssize_t S[MAX_MODES]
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
        modes.Q[k], modes.S[k], modes.L[k] = L.shape[0], L.shape[1], &L[0, 0]
        modes.size *= L.shape[0]
        modes.rank *= L.shape[1]
        modes.widest *= max(L.shape[0], L.shape[1])
    if modes.size != size or modes.rank == 0:
        raise ValueError("factors do not match Z")
    modes.chunk = max(CHUNK // modes.widest, 4)
    return 0


cdef inline Py_ssize_t contract_last(
    const Modes* modes, Py_ssize_t k, const double* A, Py_ssize_t size, double* out,
) noexcept nogil:
    """out = L_k.T @ A.reshape(-1, Q_k).T. Returns the size of out."""
    cdef Py_ssize_t Q = modes.Q[k], S = modes.S[k], rest = size // Q
    gemm(True, True, S, rest, Q, 1, modes.L[k], S, A, Q, 0, out, rest)
    return S * rest


cdef inline void transpose(
    const double* A, Py_ssize_t m, Py_ssize_t n, double* out,
) noexcept nogil:
    """out = A.T, with A m x n. Eight rows at a time fill one cache line of out."""
    cdef Py_ssize_t strip, i, j, whole = m // 8
    for strip in range(whole):
        for j in range(n):
            for i in range(8):
                out[j * m + 8 * strip + i] = A[(8 * strip + i) * n + j]
    for i in range(8 * whole, m):
        for j in range(n):
            out[j * m + i] = A[i * n + j]


cdef inline void contract_others(
    const Modes* modes, Py_ssize_t mode, const double* Z, Py_ssize_t rows,
    double* V, double* work,
) noexcept nogil:
    """V[j, t, q] = Z[j] contracted with every factor but that of `mode`.

    t runs over the other modes' columns in C order, and q over this mode's rows.
    work holds 2 * chunk * widest.
    """
    cdef Py_ssize_t Q = modes.Q[mode], T = modes.rank // modes.S[mode], after = 1
    cdef Py_ssize_t first = 0, n, size, k, j, t, q, row_step, q_step
    cdef const double* A
    cdef const double* source
    cdef double* out
    for k in range(mode + 1, modes.count):
        after *= modes.S[k]
    while first < rows:
        n = min(modes.chunk, rows - first)
        A, size = Z + first * modes.size, n * modes.size
        for k in range(modes.count - 1, -1, -1):
            out = work + (k % 2) * modes.chunk * modes.widest
            if k != mode:
                size, A = contract_last(modes, k, A, size, out), out
            elif k > 0:
                transpose(A, size // Q, Q, out)
                A = out
        # A is (T, n, Q) for the first mode, else (T / after, Q, after, n).
        row_step = Q if mode == 0 else 1
        q_step = 1 if mode == 0 else after * n
        for t in range(T):
            if mode == 0:
                source = A + t * n * Q
            else:
                source = A + (t // after * Q * after + t % after) * n
            for j in range(n):
                out = V + ((first + j) * T + t) * Q
                for q in range(Q):
                    out[q] = source[j * row_step + q * q_step]
        first += n
