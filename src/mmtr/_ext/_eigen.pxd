"""The eigenvectors of a small symmetric matrix, by plane rotations.

This is the symmetric QR algorithm (Golub and Van Loan, section 8.3). At a factor's
sizes, LAPACK spends most of its time between its own routines.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt

cdef enum:
    MAX_STEPS = 30  # for each eigenvalue, as in LAPACK


cdef inline void turn(
    double* x, double* y, Py_ssize_t n, Py_ssize_t stride, double c, double s,
) noexcept nogil:
    """x, y = c * x + s * y, c * y - s * x."""
    cdef Py_ssize_t i
    cdef double old
    for i in range(n):
        old = x[i * stride]
        x[i * stride] = c * old + s * y[i * stride]
        y[i * stride] = c * y[i * stride] - s * old


cdef inline void rotate(
    Py_ssize_t n, double* A, double* V, Py_ssize_t i, Py_ssize_t first, Py_ssize_t last,
    double x, double y,
) noexcept nogil:
    """Turn axes i and i + 1 so that (x, y) lies along the first of them.

    In A, they meet only the axes first:last.
    """
    cdef double norm = sqrt(x * x + y * y)
    if norm < DBL_EPSILON ** 2:
        return
    cdef double c = x / norm, s = y / norm
    turn(A + i * n + first, A + (i + 1) * n + first, last - first, 1, c, s)
    turn(A + first * n + i, A + first * n + i + 1, last - first, n, c, s)
    A[i * n + i + 1] = A[(i + 1) * n + i]  # no rotation removes a skew rounding error
    turn(V + i * n, V + (i + 1) * n, n, 1, c, s)


cdef inline void annihilate(
    Py_ssize_t n, double* A, double* V, Py_ssize_t i, Py_ssize_t j, Py_ssize_t last,
) noexcept nogil:
    """Turn A[i + 1, j] into A[i, j]. Those rows are zero outside j:last."""
    rotate(n, A, V, i, j, last, A[i * n + j], A[(i + 1) * n + j])
    A[(i + 1) * n + j] = A[j * n + i + 1] = 0


cdef inline void qr_step(
    Py_ssize_t n, double* A, double* V, Py_ssize_t first, Py_ssize_t last,
) noexcept nogil:
    """One step with Wilkinson's shift, on the tridiagonal A[first:last, first:last]."""
    cdef Py_ssize_t i
    cdef const double* top = A + first * (n + 1)
    cdef const double* end = A + (last - 2) * (n + 1)
    cdef double gap = (end[0] - end[n + 1]) / 2, square = end[n] * end[n]
    cdef double root = copysign(sqrt(gap * gap + square), gap)
    cdef double shift = end[n + 1] - square / (gap + root)
    rotate(n, A, V, first, first, min(first + 3, last), top[0] - shift, top[n])
    for i in range(first + 1, last - 1):
        annihilate(n, A, V, i, i - 1, min(i + 3, last))


cdef inline bint splits(Py_ssize_t n, const double* A, Py_ssize_t i) noexcept nogil:
    """Whether a tridiagonal A falls apart before axis i."""
    cdef const double* pair = A + (i - 1) * (n + 1)
    cdef double rounding = DBL_EPSILON * (fabs(pair[0]) + fabs(pair[n + 1]))
    return fabs(pair[n]) <= rounding + DBL_EPSILON ** 2


cdef inline double arrange(
    Py_ssize_t n, const double* H, Py_ssize_t ldh, double* A, double* V,
    Py_ssize_t* order,
) noexcept nogil:
    """A = V @ H @ V.T / scale, for the permutation V that makes the diagonal fall.

    In that order small eigenvalues keep their digits. Returns the scale.
    """
    cdef Py_ssize_t i, j
    for i in range(n):
        j = i
        while j > 0 and H[order[j - 1] * (ldh + 1)] < H[i * (ldh + 1)]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = i
    cdef double scale = H[order[0] * (ldh + 1)]
    if scale <= 0:
        scale = 1
    for i in range(n):
        for j in range(i + 1):
            A[i * n + j] = A[j * n + i] = H[order[i] * ldh + order[j]] / scale
        for j in range(n):
            V[i * n + j] = j == order[i]
    return scale


cdef inline bint eigen(
    Py_ssize_t n, const double* H, Py_ssize_t ldh, double* values, double* V,
    double* work,
) noexcept nogil:
    """The values of a semidefinite H, in no order, and its vectors as the rows of V.

    False if they do not converge. work holds n (n + 1).
    """
    cdef Py_ssize_t i, j, first, last = n, steps = 0
    cdef double* A = work
    cdef double scale = arrange(n, H, ldh, A, V, <Py_ssize_t*> (work + n * n))
    for j in range(n - 2):
        for i in range(n - 2, j, -1):
            annihilate(n, A, V, i, j, n)
    while last > 0 and steps <= MAX_STEPS * n:
        first = last - 1
        while first > 0 and not splits(n, A, first):
            first -= 1
        if first == last - 1:
            values[first] = scale * A[first * n + first]
            last -= 1
        else:
            qr_step(n, A, V, first, last)
            steps += 1
    return last == 0
