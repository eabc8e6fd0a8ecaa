"""BLAS and LAPACK for row-major matrices. No other file calls them.

Fortran reads a row-major matrix as its transpose, so operands, triangles and
transposition flags are swapped here. Triangular matrices are lower triangular.
Sizes fit in an int: the solver refuses larger problems beforehand.
"""

from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv, drot, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

cdef extern from "_small_gemm.h" nogil:
    ctypedef struct Products:
        Py_ssize_t m, n, k, count
        double alpha, beta
        const double* A
        const double* B
        double* C
        Py_ssize_t a_row, a_col, ldb, ldc, a_step, b_step, c_step

    int widest_lanes()
    void small_gemm(const Products* p, int lanes)

cdef enum:
    # Packing pays once every side of a product is longer than this.
    THIN = 48
    # Or once the sum is, and its operands have more entries than stay in cache.
    CACHED = 65536
    # Without vector registers, BLAS wins from this many multiplications.
    TINY_PRODUCT = 256
    # A transposed operand of up to this many entries is copied, for small_gemm.
    COPIED = 1024


cdef inline void transpose(
    const double* A, Py_ssize_t m, Py_ssize_t n, Py_ssize_t lda, double* out,
) noexcept nogil:
    """out = A.T, with A m x n."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(m):
            out[j * m + i] = A[i * lda + j]


cdef inline void blas_gemm(
    bint ta, bint tb, int m, int n, int k,
    double alpha, const double* A, int lda, const double* B, int ldb,
    double beta, double* C, int ldc,
) noexcept nogil:
    cdef char flag_a = b"T" if ta else b"N"
    cdef char flag_b = b"T" if tb else b"N"
    dgemm(&flag_b, &flag_a, &n, &m, &k, &alpha, <double*> B, &ldb,
          <double*> A, &lda, &beta, C, &ldc)


cdef inline void gemm_each(
    Py_ssize_t count, bint ta, int m, int n, int k,
    double alpha, const double* A, int lda, Py_ssize_t a_step,
    const double* B, int ldb, Py_ssize_t b_step,
    double beta, double* C, int ldc, Py_ssize_t c_step,
) noexcept nogil:
    """`count` times gemm, with B as it is. Each matrix then moves on by its step."""
    cdef Py_ssize_t i
    cdef int lanes = widest_lanes()
    cdef Products products = Products(
        m=m, n=n, k=k, count=count, alpha=alpha, beta=beta, A=A, B=B, C=C,
        a_row=1 if ta else lda, a_col=lda if ta else 1, ldb=ldb, ldc=ldc,
        a_step=a_step, b_step=b_step, c_step=c_step,
    )
    cdef bint is_thin = k <= THIN or (
        min(m, n) <= THIN and k * (<double> m + n) <= CACHED
    )
    if <double> m * n * k <= TINY_PRODUCT or (lanes > 1 and is_thin):
        small_gemm(&products, lanes)
        return
    for i in range(count):
        blas_gemm(ta, False, m, n, k, alpha, A + i * a_step, lda, B + i * b_step, ldb,
                  beta, C + i * c_step, ldc)


cdef inline void gemm(
    bint ta, bint tb, int m, int n, int k,
    double alpha, const double* A, int lda, const double* B, int ldb,
    double beta, double* C, int ldc,
) noexcept nogil:
    """C = alpha * op(A) @ op(B) + beta * C, with C m x n and inner size k."""
    cdef double copy[COPIED]
    if tb and <Py_ssize_t> n * k > COPIED:
        blas_gemm(ta, tb, m, n, k, alpha, A, lda, B, ldb, beta, C, ldc)
        return
    if tb:
        transpose(B, n, k, ldb, copy)
        B = copy
        ldb = n
    if ta and n == ldb == ldc == 1:  # a row fills registers, and a column does not
        gemm_each(1, False, 1, m, k, alpha, B, k, 0, A, lda, 0, beta, C, m, 0)
    else:
        gemm_each(1, ta, m, n, k, alpha, A, lda, 0, B, ldb, 0, beta, C, ldc, 0)


cdef inline void gemv(
    bint ta, int m, int n, double alpha, const double* A, int lda,
    const double* x, double beta, double* y,
) noexcept nogil:
    """y = alpha * op(A) @ x + beta * y, with A m x n and not empty."""
    cdef int one = 1
    cdef char flag = b"N" if ta else b"T"
    dgemv(&flag, &n, &m, &alpha, <double*> A, &lda, <double*> x, &one, &beta, y, &one)


cdef inline void syrk(int m, int n, const double* A, double* C) noexcept nogil:
    """The lower triangle of C += A.T @ A, with A m x n and not empty."""
    cdef double one = 1
    dsyrk(b"U", b"N", &n, &m, &one, <double*> A, &n, &one, C, &n)


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    """x @ y."""
    cdef int one = 1
    return ddot(&n, <double*> x, &one, <double*> y, &one)


cdef inline void rot(
    int n, double* x, double* y, int stride, double c, double s,
) noexcept nogil:
    """x, y = c * x + s * y, c * y - s * x."""
    drot(&n, x, &stride, y, &stride, &c, &s)


cdef inline void trsv(
    bint ta, int n, const double* A, int lda, double* x,
) noexcept nogil:
    """x = solve(op(A), x), with A triangular."""
    cdef int one = 1
    cdef char flag = b"N" if ta else b"T"
    if n > 0:
        dtrsv(b"U", &flag, b"N", &n, <double*> A, &lda, x, &one)


cdef inline void trsm_transposed(int n, const double* A, double* B) noexcept nogil:
    """B = solve(A.T, B), with A triangular and both n x n."""
    cdef double one = 1
    if n > 0:
        dtrsm(b"R", b"U", b"T", b"N", &n, &n, &one, <double*> A, &n, B, &n)


cdef inline int potrf(int n, double* A, int lda) noexcept nogil:
    """The lower triangle of A = cholesky(A). Returns LAPACK's info."""
    cdef int info = 0
    if n > 0:
        dpotrf(b"U", &n, A, &lda, &info)
    return info


cdef inline int trtri(int n, double* A) noexcept nogil:
    """A = inv(A), with A triangular. Returns LAPACK's info."""
    cdef int info = 0
    dtrtri(b"U", b"N", &n, A, &n, &info)
    return info
