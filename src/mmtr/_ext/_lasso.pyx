"""The lasso and the scaled lasso, from a Gram matrix, by an active-set method.

Coordinate descent crawls on nearly collinear columns such as raw pixels. Here the
problem is solved exactly for the current signs with a Cholesky factor, which is
updated as coefficients enter and leave. The method stops when no coefficient
outside the active set breaks its optimality condition by a relative 1e-10.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.string cimport memcpy, memmove

from mmtr._ext._blas cimport dot, gemv, potrf, rot, trsv
from mmtr._ext._runtime cimport fail, poll, scratch

# A column with less of its squared norm outside the active ones' span is dependent.
cdef double DEPENDENT = 1e-12
cdef double SLACK = 1e-10

cdef enum:
    INACTIVE, ACTIVE, IGNORED


cdef class ActiveSet:
    """The state of one solve. c is the correlation X'(y - Xb) at the current b."""

    cdef list owner
    cdef Py_ssize_t p, k
    cdef bint scaled
    cdef double rss0, rss, floor, sigma, flops
    cdef const double* G
    cdef const double* c0
    cdef const double* b0
    cdef const double* penalty
    cdef double* b
    cdef double* c
    cdef double* signed_penalty
    cdef double* factor  # k x k of p x p: the Cholesky factor of G[active, active]
    cdef double* z
    cdef double* d
    cdef Py_ssize_t* active
    cdef char* status

    cdef solve(
        self, const double[:, ::1] G, const double[::1] c, const double[::1] b,
        const double[::1] penalty,
    ):
        cdef Py_ssize_t p = b.shape[0]
        result = np.array(b)
        cdef double[::1] out = result
        if p == 0:
            self.rss = self.rss0
            return result
        self.p = p
        self.b = &out[0]
        self.G = &G[0, 0]
        self.c0 = &c[0]
        self.b0 = &b[0]
        self.penalty = &penalty[0]
        self.owner = []
        self.c = scratch(self.owner, p)
        self.signed_penalty = scratch(self.owner, p)
        self.z = scratch(self.owner, p)
        self.d = scratch(self.owner, p)
        self.factor = scratch(self.owner, p * p)
        self.active = <Py_ssize_t*> scratch(self.owner, p)
        self.status = <char*> scratch(self.owner, p)
        with nogil:
            self.run()
        return result

    cdef int run(self) except -1 nogil:
        cdef Py_ssize_t _step
        self.start()
        for _step in range(100 * self.p + 1000):
            poll(&self.flops, 10.0 * self.k * self.k)
            if self.descend():
                self.refresh()
                if not self.admit():
                    return 0
        return fail("the lasso did not converge")

    cdef int start(self) except -1 nogil:
        """Activate the nonzero and the unpenalised coefficients."""
        cdef Py_ssize_t i, j, k = 0, p = self.p
        cdef bint independent
        for j in range(p):
            self.status[j] = INACTIVE
            self.signed_penalty[j] = copysign(self.penalty[j], self.b[j])
            if self.G[j * p + j] <= 0:
                self.status[j] = IGNORED
                self.b[j] = 0
            elif self.b[j] != 0 or self.penalty[j] == 0:
                self.status[j] = ACTIVE
                self.rank(j, k)
                k += 1
        for i in range(k):
            for j in range(i + 1):
                self.factor[i * p + j] = self.G[self.active[i] * p + self.active[j]]
        independent = potrf(k, self.factor, p) == 0
        for i in range(k):
            j = self.active[i]
            independent &= self.factor[i * p + i] ** 2 > DEPENDENT * self.G[j * p + j]
        self.k = k if independent else 0
        for j in range(0 if independent else p):
            poll(&self.flops, 5.0 * self.k * self.k)
            if self.status[j] == ACTIVE and not self.append(j):
                self.status[j] = INACTIVE if self.penalty[j] > 0 else IGNORED
                self.b[j] = 0
        self.refresh()
        return 0

    cdef void rank(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        """Insert j among the first k active ones, which go from large to small.

        Small ones are the likeliest to leave, and the factor's last rows go cheaply.
        """
        cdef double* sizes = self.z
        sizes[j] = fabs(self.b[j]) * sqrt(self.G[j * self.p + j])
        while k > 0 and sizes[self.active[k - 1]] < sizes[j]:
            self.active[k] = self.active[k - 1]
            k -= 1
        self.active[k] = j

    cdef void refresh(self) noexcept nogil:
        """Recompute c and rss from b, so that rounding errors do not add up."""
        cdef Py_ssize_t j, p = self.p
        cdef bint moved = False
        for j in range(p):
            self.d[j] = self.b[j] - self.b0[j]
            moved |= self.d[j] != 0
        # c = c0 - G @ d
        memcpy(self.c, self.c0, p * sizeof(double))
        if moved:
            gemv(False, p, p, -1, self.G, p, self.d, 1, self.c)
        self.rss = self.rss0 - dot(p, self.d, self.c0) - dot(p, self.d, self.c)

    cdef bint append(self, Py_ssize_t j) noexcept nogil:
        """Activate j, unless its column depends on the active ones."""
        cdef Py_ssize_t i, k = self.k, p = self.p
        cdef double* row = self.factor + k * p
        for i in range(k):
            row[i] = self.G[j * p + self.active[i]]
        trsv(False, k, self.factor, p, row)
        cdef double pivot = self.G[j * p + j] - dot(k, row, row)
        if not pivot > DEPENDENT * self.G[j * p + j]:
            return False
        row[k] = sqrt(pivot)
        self.active[k] = j
        self.status[j] = ACTIVE
        self.k += 1
        return True

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Deactivate a coefficient; Givens rotations mend the factor."""
        cdef Py_ssize_t i, p = self.p
        cdef double* corner
        cdef double norm
        self.status[self.active[position]] = INACTIVE
        self.b[self.active[position]] = 0
        self.k -= 1
        for i in range(position, self.k):
            self.active[i] = self.active[i + 1]
            memmove(self.factor + i * p, self.factor + (i + 1) * p,
                    (i + 2) * sizeof(double))
        for i in range(position, self.k):
            corner = self.factor + i * p + i
            norm = hypot(corner[0], corner[1])
            rot(self.k - i, corner, corner + 1, p, corner[0] / norm, corner[1] / norm)

    cdef Py_ssize_t first_to_vanish(self, double* step) noexcept nogil:
        """Shorten a step along d to the first change of sign; its position, or -1."""
        cdef Py_ssize_t i, j, position = -1
        for i in range(self.k):
            j = self.active[i]
            if (
                self.d[i] * self.signed_penalty[j] < 0
                and -self.b[j] / self.d[i] <= step[0]
            ):
                step[0] = max(-self.b[j] / self.d[i], 0.0)
                position = i
        return position

    cdef bint descend(self) except -1 nogil:
        """Step towards the minimum for the current signs. True if it is reached.

        There, c = sigma * s on the active set, s being the signed penalty. sigma is
        1 for the lasso. For the scaled lasso it is the residual norm, and
        sigma^2 = (rss - c'G^-1 c) + sigma^2 s'G^-1 s gives it in closed form.
        """
        cdef Py_ssize_t i, j, k = self.k, position
        cdef double step = 1, slope = 0, curvature = 0, share, least, pull
        cdef bint bounded = True
        for i in range(k):
            self.z[i] = self.c[self.active[i]]
            self.d[i] = self.signed_penalty[self.active[i]]
        trsv(False, k, self.factor, self.p, self.z)
        trsv(False, k, self.factor, self.p, self.d)
        self.sigma = 1
        if self.scaled:
            least = self.rss - dot(k, self.z, self.z)
            if least < -0.01 * self.rss0 - self.floor ** 2:
                fail("G, c and rss do not come from one least-squares problem")
            least = max(least, 0.0)
            share = dot(k, self.d, self.d)
            bounded = share < 1
            if bounded:
                self.sigma = max(sqrt(least / (1 - share)), self.floor)
            else:  # the objective falls as sigma grows, until a sign changes
                self.sigma = 10 * max(sqrt(max(self.rss, 0.0)), self.floor)
        for i in range(k):
            self.d[i] = self.z[i] - self.sigma * self.d[i]
        trsv(True, k, self.factor, self.p, self.d)
        position = self.first_to_vanish(&step)
        for i in range(k):
            j = self.active[i]
            pull = self.c[j] - self.sigma * self.signed_penalty[j]  # (G @ d)[i]
            slope += self.c[j] * self.d[i]
            curvature += pull * self.d[i]
            self.b[j] += step * self.d[i]
            self.c[j] -= step * pull
        self.rss -= step * (2 * slope - step * curvature)
        if position >= 0:
            self.remove(position)
        return bounded and position < 0

    cdef bint admit(self) noexcept nogil:
        """Activate the worst few violators. False if there are none."""
        cdef Py_ssize_t i, j, worst, p = self.p
        cdef double noise = 0
        cdef double* excess = self.z
        for j in range(p):
            excess[j] = 0
            if self.status[j] != IGNORED:
                noise = max(noise, 1e-13 * fabs(self.c0[j]) / sqrt(self.G[j * p + j]))
            if self.status[j] == INACTIVE:
                excess[j] = fabs(self.c[j]) - (1 + SLACK) * self.sigma * self.penalty[j]
                excess[j] /= sqrt(self.G[j * p + j])
        for i in range(1 + self.k // 16):
            worst = 0
            for j in range(p):
                if excess[j] > excess[worst]:
                    worst = j
            if not excess[worst] > noise:
                return i > 0
            excess[worst] = 0
            self.signed_penalty[worst] = copysign(self.penalty[worst], self.c[worst])
            if not self.append(worst) and i == 0:
                self.exchange(worst)
                break
        return True

    cdef void exchange(self, Py_ssize_t j) noexcept nogil:
        """Bring in a dependent column: keep X @ b fixed until another one leaves."""
        cdef Py_ssize_t i, position, k = self.k
        cdef double step = INFINITY, sign = copysign(1, self.c[j]), gain
        # The failed append left its forward solve in the next row of the factor.
        for i in range(k):
            self.d[i] = -sign * self.factor[k * self.p + i]
        trsv(True, k, self.factor, self.p, self.d)
        gain = -self.penalty[j] * (1 + SLACK)
        for i in range(k):
            gain -= self.signed_penalty[self.active[i]] * self.d[i]
        position = self.first_to_vanish(&step)
        if position < 0 or gain <= 0:  # the violation was rounding error
            self.status[j] = IGNORED
            return
        for i in range(k):
            self.b[self.active[i]] += step * self.d[i]
        self.remove(position)
        if self.append(j):
            self.b[j] = sign * step
        else:
            self.status[j] = IGNORED
        self.refresh()


def lasso(
    const double[:, ::1] G, const double[::1] c, const double[::1] b,
    const double[::1] penalty,
):
    """Minimise |y - X x|^2 / 2 + penalty @ |x| over x, starting from b.

    G is X'X and c is X'(y - X b). Of unpenalised columns that depend on earlier
    ones, the coefficients are 0.
    """
    return ActiveSet().solve(G, c, b, penalty)


def scaled_lasso(
    const double[:, ::1] G, const double[::1] c, const double[::1] b,
    const double[::1] penalty, double rss, double floor,
):
    """Minimise |y - X x|^2 / (2 sigma) + sigma / 2 + penalty @ |x|, sigma >= floor.

    The arguments are those of `lasso`, and rss is |y - X b|^2. Returns x and its
    residual sum of squares.
    """
    cdef ActiveSet state = ActiveSet()
    state.scaled = True
    state.rss0 = rss
    state.floor = floor
    return state.solve(G, c, b, penalty), max(state.rss, 0.0)
