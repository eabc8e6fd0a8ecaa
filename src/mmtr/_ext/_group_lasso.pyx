"""The group lasso on a quadratic form, by exact block coordinate descent."""

import numpy as np

from libc.math cimport fabs, sqrt

from mmtr._ext._blas cimport dot, gemv
from mmtr._ext._eigen cimport eigen
from mmtr._ext._runtime cimport fail, poll, scratch

# Eigenvalues below this share of a block's largest count as zero.
cdef double SINGULAR = 1e-14


cdef void shrink(
    Py_ssize_t n, const double* values, double* z, double threshold,
) noexcept nogil:
    """z = argmin of x' diag(values) x - 2 z'x + 2 threshold |x|.

    t = |x| solves the secular equation sum (z / (values t + threshold))^2 = 1.
    Its reciprocal square root is concave in t, so Newton's method climbs to the
    root from any t below it.
    """
    cdef Py_ssize_t i, _step
    cdef double t = 0, largest = 0, norm = 0, total, slope, inverse, term, change
    for i in range(n):
        largest = max(largest, values[i])
    for i in range(n):
        if not values[i] > SINGULAR * largest:
            z[i] = 0
        norm += z[i] * z[i]
    if sqrt(norm) > threshold:
        t = (sqrt(norm) - threshold) / largest
    for _step in range(100 if t > 0 and threshold > 0 else 0):
        total = slope = 0
        for i in range(n):
            if z[i] != 0:
                inverse = 1 / (values[i] * t + threshold)
                term = (z[i] * inverse) ** 2
                total += term
                slope += term * values[i] * inverse
        change = total * (sqrt(total) - 1) / slope
        t += change
        if change <= 1e-9 * t:  # convergence is quadratic
            break
    for i in range(n):
        z[i] = z[i] * t / (values[i] * t + threshold) if t > 0 and z[i] != 0 else 0


def group_lasso(
    const double[:, ::1] H, const double[::1] g, const double[::1] start,
    Py_ssize_t size, double weight, double tol=1e-11, Py_ssize_t max_sweeps=2000,
):
    """Minimise x'Hx - 2g'x + weight * the sum of the norms of blocks of `size`.

    H may be singular. Sweeps stop when none moves an entry by more than tol times
    the largest entry, both measured in units of sqrt(diag(H)). Every sweep lowers
    the objective, so a result cut short by max_sweeps is still a valid CM step.
    """
    cdef Py_ssize_t n = g.shape[0], a, i, block, _sweep
    cdef double moved, largest, unit, flops = 0
    cdef list owner = []
    cdef double* vectors = scratch(owner, n * size)
    cdef double* values = scratch(owner, n)
    cdef double* work = scratch(owner, size * (size + 1))
    cdef double* z = scratch(owner, size)
    cdef double* old = scratch(owner, size)
    cdef double* axes
    result = np.array(start)
    cdef double[::1] x = result
    with nogil:
        for block in range(n // size):
            a = block * size
            if not eigen(size, &H[a, a], n, values + a, vectors + a * size, work):
                fail("the eigenvalues of a block of H did not converge")
        for _sweep in range(max_sweeps):
            moved = largest = 0
            for block in range(n // size):
                a = block * size
                axes = vectors + a * size
                for i in range(size):
                    old[i] = x[a + i]
                    work[i] = g[a + i]
                    x[a + i] = 0
                # z = axes @ (g - H @ x)[block], with this block of x at zero
                gemv(False, size, n, -1, &H[a, 0], n, &x[0], 1, work)
                for i in range(size):
                    z[i] = dot(size, axes + i * size, work)
                shrink(size, values + a, z, weight / 2)
                gemv(True, size, size, 1, axes, size, z, 0, &x[a])
                for i in range(size):
                    unit = sqrt(fabs(H[a + i, a + i]))
                    moved = max(moved, unit * fabs(x[a + i] - old[i]))
                    largest = max(largest, unit * fabs(x[a + i]))
            if moved <= tol * largest:
                break
            poll(&flops, 4.0 * n * n)
    return result
