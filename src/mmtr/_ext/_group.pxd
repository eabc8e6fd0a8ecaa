"""The algebra of one group, whose m rows have covariance Lambda = I + W W'.

W is m x R. Whichever of I + W W' (m x m) and I + W'W (R x R) is smaller is
factored, as C C'. The whitening matrix T, with T'T = inv(Lambda), is

    T = F,            F = inv(C)               if m <= R,
    T = I - W F W',   F = inv(C + I)' inv(C)   otherwise,

and F is called the group's root.
"""

from libc.math cimport log, sqrt
from libc.string cimport memcpy

from mmtr._ext._blas cimport dot, gemm, gemv, potrf, trsm_transposed, trtri
from mmtr._ext._runtime cimport fail

cdef enum:
    # Up to this size, the loops below beat dpotrf, dtrtri and dtrsm.
    TINY_FACTOR = 32


cdef inline Py_ssize_t largest_group(const Py_ssize_t[::1] starts) noexcept nogil:
    cdef Py_ssize_t i, largest = 0
    for i in range(starts.shape[0] - 1):
        largest = max(largest, starts[i + 1] - starts[i])
    return largest


cdef inline bint factor_tiny(Py_ssize_t n, double* C, double* inverse) noexcept nogil:
    """C = cholesky(C) and its inverse, a row at a time. False if C is singular."""
    cdef Py_ssize_t i, j, l
    cdef double total
    cdef double* row
    for i in range(n):
        row = inverse + i * n
        for j in range(n):
            row[j] = 0
        for j in range(i + 1):
            total = C[i * n + j]
            for l in range(j):
                total -= C[i * n + l] * C[j * n + l]
            if j < i:
                total *= inverse[j * n + j]
                C[i * n + j] = total
                for l in range(j + 1):
                    row[l] -= total * inverse[j * n + l]
        if not total > 0:
            return False
        C[i * n + i] = sqrt(total)
        total = 1 / C[i * n + i]
        for j in range(i):
            row[j] *= total
        row[i] = total
    return True


cdef inline bint factor_large(Py_ssize_t n, double* C, double* inverse) noexcept nogil:
    """As factor_tiny, by LAPACK."""
    cdef Py_ssize_t i, j
    if potrf(n, C, n) != 0:
        return False
    for i in range(n):
        for j in range(n):
            inverse[i * n + j] = C[i * n + j] if j <= i else 0
    return trtri(n, inverse) == 0


cdef inline void solve_tiny(Py_ssize_t n, const double* C, double* F) noexcept nogil:
    """F = solve(C.T, F), with C triangular and both n x n."""
    cdef Py_ssize_t i, j
    cdef double inverse
    for i in range(n - 1, -1, -1):
        # F[i] -= C[i + 1:, i] @ F[i + 1:]
        gemm(True, False, 1, n, n - 1 - i, -1, C + (i + 1) * n + i, n, F + (i + 1) * n,
             n, 1, F + i * n, n)
        inverse = 1 / C[i * n + i]
        for j in range(n):
            F[i * n + j] *= inverse


cdef inline int factor(
    const double* W, Py_ssize_t m, Py_ssize_t R, double* C, double* inverse,
) except -1 nogil:
    """Fill C and inv(C), each min(m, R) square."""
    cdef Py_ssize_t i, n = min(m, R)
    # C = W @ W.T if m <= R else W.T @ W
    gemm(m > R, m <= R, n, n, max(m, R), 1, W, R, W, R, 0, C, n)
    for i in range(n):
        C[i * n + i] += 1
    if not (
        factor_tiny(n, C, inverse) if n <= TINY_FACTOR else factor_large(n, C, inverse)
    ):
        fail("a group's covariance is singular in double precision")
    return 0


cdef inline int root(
    const double* W, Py_ssize_t m, Py_ssize_t R, double* F, double* work,
    double* logdet,
) except -1 nogil:
    """Fill F and add log det(Lambda) to logdet. work holds min(m, R)^2."""
    cdef Py_ssize_t i, n = min(m, R)
    cdef double product = 1
    factor(W, m, R, work, F)
    for i in range(n):
        product *= work[i * n + i]
        work[i * n + i] += 1
        if product > 1e100 or i == n - 1:
            logdet[0] += 2 * log(product)
            product = 1
    if m > R and n <= TINY_FACTOR:
        solve_tiny(n, work, F)
    elif m > R:
        trsm_transposed(n, work, F)
    return 0


cdef inline void apply_one(
    const double* w, double f, Py_ssize_t m, const double* A, Py_ssize_t c,
    double* out, double* work,
) noexcept nogil:
    """out = A - f * outer(w, w @ A), as for a random intercept. work holds c."""
    cdef Py_ssize_t j, l
    cdef double x
    if c == 1:
        x = f * dot(m, w, A)
        for j in range(m):
            out[j] = A[j] - x * w[j]
        return
    gemv(True, m, c, f, A, c, w, 0, work)
    for j in range(m):
        x = w[j]
        for l in range(c):
            out[j * c + l] = A[j * c + l] - x * work[l]


cdef inline void apply_root(
    const double* W, const double* F, Py_ssize_t m, Py_ssize_t R, bint transpose,
    const double* A, Py_ssize_t c, double* out, double* work,
) noexcept nogil:
    """out = T @ A, or T.T @ A, with A m x c. work holds 2 min(m, R) c."""
    if m <= R:
        gemm(transpose, False, m, c, m, 1, F, m, A, c, 0, out, c)
        return
    if R == 1:
        apply_one(W, F[0], m, A, c, out, work)
        return
    # out = A - W @ (op(F) @ (W.T @ A))
    memcpy(out, A, m * c * sizeof(double))
    if R > 0:
        gemm(True, False, R, c, m, 1, W, R, A, c, 0, work, c)
        gemm(transpose, False, R, c, R, 1, F, R, work, c, 0, work + R * c, c)
        gemm(False, False, m, c, R, -1, W, R, work + R * c, c, 1, out, c)


cdef inline Py_ssize_t condition_work(Py_ssize_t R, Py_ssize_t c) noexcept nogil:
    return R * (3 * R + c)


cdef inline int condition(
    const double* W, const double* E, Py_ssize_t m, Py_ssize_t R, Py_ssize_t c,
    double scale, double* mean, double* cov, double* work,
) except -1 nogil:
    """The group's latent vector given each of the c columns of residuals E.

    mean = W' inv(Lambda) E is R x c, and cov = scale * inv(I + W'W) is R x R.
    """
    cdef Py_ssize_t i
    cdef double* inverse = work + R * R
    cdef double* U = work + 2 * R * R
    cdef double* V = work + 3 * R * R
    factor(W, m, R, work, inverse)
    if m <= R:
        # U = T @ W; V = T @ E; mean = U.T @ V; cov = scale * (I - U.T @ U)
        gemm(False, False, m, R, m, 1, inverse, m, W, R, 0, U, R)
        gemm(False, False, m, c, m, 1, inverse, m, E, c, 0, V, c)
        gemm(True, False, R, c, m, 1, U, R, V, c, 0, mean, c)
        gemm(True, False, R, R, m, -scale, U, R, U, R, 0, cov, R)
        for i in range(R):
            cov[i * R + i] += scale
    else:
        # cov = scale * inverse.T @ inverse; mean = cov @ (W.T @ E) / scale
        gemm(True, False, R, R, R, scale, inverse, R, inverse, R, 0, cov, R)
        gemm(True, False, R, c, m, 1, W, R, E, c, 0, V, c)
        gemm(False, False, R, c, R, 1 / scale, cov, R, V, c, 0, mean, c)
    return 0
