"""BLAS and LAPACK for row-major matrices. No other file calls them.

Fortran reads a row-major matrix as its transpose, so operands, triangles and
transposition flags are swapped here. Triangular matrices are lower triangular.
Sizes fit in an int: the solver refuses larger problems beforehand.
"""

from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv, drot, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dsyev, dtrtri

cdef extern from "_small_gemm.h" nogil:
    bint small_gemm(
        bint ta, int m, int n, int k, double alpha, const double* A, int lda,
        const double* B, int ldb, double beta, double* C, int ldc,
    )

cdef enum:
    # Below this many multiplications, a loop ends before BLAS has set up.
    TINY_PRODUCT = 160


cdef inline void gemm(
    bint ta, bint tb, int m, int n, int k,
    double alpha, const double* A, int lda, const double* B, int ldb,
    double beta, double* C, int ldc,
) noexcept nogil:
    """C = alpha * op(A) @ op(B) + beta * C, with C m x n and inner size k."""
    cdef Py_ssize_t i, j, l
    cdef Py_ssize_t a_row = 1 if ta else lda, a_col = lda if ta else 1
    cdef Py_ssize_t b_row = 1 if tb else ldb, b_col = ldb if tb else 1
    cdef double total
    cdef char flag_a = b"T" if ta else b"N"
    cdef char flag_b = b"T" if tb else b"N"
    if not tb and small_gemm(ta, m, n, k, alpha, A, lda, B, ldb, beta, C, ldc):
        return
    if <double> m * n * k > TINY_PRODUCT:
        dgemm(&flag_b, &flag_a, &n, &m, &k, &alpha, <double*> B, &ldb,
              <double*> A, &lda, &beta, C, &ldc)
        return
    for i in range(m):
        for j in range(n):
            total = 0
            for l in range(k):
                total += A[i * a_row + l * a_col] * B[l * b_row + j * b_col]
            total *= alpha
            C[i * ldc + j] = total + beta * C[i * ldc + j] if beta != 0 else total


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


cdef inline int syev(
    int n, double* A, double* values, double* work, int size,
) noexcept nogil:
    """Ascending eigenvalues of A; its rows become the vectors. Returns info."""
    cdef int info = 0
    dsyev(b"V", b"U", &n, A, &n, values, work, &size, &info)
    return info
