"""The E step: conditional moments of the latent effects, and H and g."""

import numpy as np

from libc.string cimport memcpy, memset

from mmtr._ext._blas cimport gemm
from mmtr._ext._group cimport condition, condition_work, largest_group
from mmtr._ext._modes cimport Modes, contract_others, read_modes
from mmtr._ext._runtime cimport poll, scratch

cdef enum:
    BATCH_ROWS = 128  # rows contracted together
    STACK = 12288  # entries of M handed to one dgemm: they stay in the L2 cache

# Stacks of the symmetric or the antisymmetric parts of blocks, and their product.
ctypedef struct Part:
    Py_ssize_t t, s, q  # entries in a triangle of side T, S and Q
    double* Gamma
    double* M
    double* H


cdef class Accumulator:
    """Sums H, g and Gamma's trace over the other modes, a group at a time.

    V_j is Z_j contracted with the other factors: T x Q, where T is the product of
    their ranks. The latent vector is ordered (t, s), then the random intercept.
    With M_i = sum_j vec(V_j) vec(V_j)', and [t, u] naming a block of either matrix,

        H = sum_i sum_{t, u} kron(Gamma_i[t, u], M_i[t, u]).

    Block [u, t] is the transpose of [t, u], so in the sum the symmetric parts of
    the blocks meet only each other, as do the antisymmetric parts. Stacking their
    triangles for t <= u leaves two dgemms, with a quarter of the arithmetic.
    """

    cdef list owner
    cdef Py_ssize_t Q, S, T, R, c, stacked, capacity
    cdef double sd, tau2
    cdef double* padded
    cdef double* mean
    cdef double* Gamma
    cdef double* M
    cdef double* work
    cdef double* second
    cdef Part parts[2]  # symmetric, antisymmetric

    def __cinit__(
        self, Py_ssize_t Q, Py_ssize_t S, Py_ssize_t T, Py_ssize_t c,
        Py_ssize_t largest, double sd, double tau2,
    ):
        cdef Part* part
        cdef Py_ssize_t skew
        self.Q, self.S, self.T, self.c = Q, S, T, c
        self.sd, self.tau2 = sd, tau2
        self.R = S * T + (sd != 0)
        self.capacity = max(STACK // (triangle(T, 0) * triangle(Q, 0)), 1)
        self.owner = []
        self.padded = scratch(self.owner, largest * self.R)
        self.mean = scratch(self.owner, self.R * c)
        self.Gamma = scratch(self.owner, self.R * self.R)
        self.M = scratch(self.owner, T * Q * T * Q)
        self.work = scratch(self.owner, condition_work(self.R, c))
        self.second = scratch(self.owner, S * S)
        memset(self.second, 0, S * S * sizeof(double))
        for skew in range(2):
            part = &self.parts[skew]
            part.t, part.s = triangle(T, skew), triangle(S, skew)
            part.q = triangle(Q, skew)
            part.Gamma = scratch(self.owner, self.capacity * part.t * part.s)
            part.M = scratch(self.owner, self.capacity * part.t * part.q)
            part.H = scratch(self.owner, part.s * part.q)
            memset(part.H, 0, part.s * part.q * sizeof(double))

    cdef int add(
        self, const double* V, double* W, const double* ones, const double* E,
        Py_ssize_t m,
    ) except -1 nogil:
        """Add a group, and overwrite its W by the Y with g = sum_j Y_j' V_j."""
        cdef Py_ssize_t j, l, R = self.R, c = self.c, rank = self.S * self.T
        cdef const double* design = W
        if R > rank:
            for j in range(m):
                memcpy(self.padded + j * R, W + j * rank, rank * sizeof(double))
                self.padded[j * R + rank] = self.sd * ones[j]
            design = self.padded
        condition(design, E, m, R, c, self.tau2, self.mean, self.Gamma, self.work)
        # Gamma += mean @ mean.T; Y = E @ mean.T - sd * outer(ones, Gamma[-1])
        add_outer(R, R, c, self.mean, self.mean, self.Gamma)
        memset(W, 0, m * rank * sizeof(double))
        add_outer(m, rank, c, E, self.mean, W)
        if R > rank:
            for j in range(m):
                for l in range(rank):
                    W[j * rank + l] -= design[j * R + rank] * self.Gamma[rank * R + l]
        self.stack(V, m)
        if self.stacked == self.capacity:
            self.flush()
        return 0

    cdef void stack(self, const double* V, Py_ssize_t m) noexcept nogil:
        cdef Py_ssize_t Q = self.Q, S = self.S, T = self.T, R = self.R, t, s, l
        cdef Py_ssize_t i = self.stacked
        cdef Part* even = &self.parts[0]
        cdef Part* odd = &self.parts[1]
        # M = V.T @ V
        gemm(True, False, T * Q, T * Q, m, 1, V, T * Q, V, T * Q, 0, self.M, T * Q)
        split(self.M, T * Q, T, Q, 1,
              even.M + i * even.t * even.q, odd.M + i * odd.t * odd.q)
        split(self.Gamma, R, T, S, 0.5,
              even.Gamma + i * even.t * even.s, odd.Gamma + i * odd.t * odd.s)
        self.stacked += 1
        for t in range(T):
            for s in range(S):
                for l in range(S):
                    self.second[s * S + l] += self.Gamma[(t * S + s) * R + t * S + l]

    cdef void flush(self) noexcept nogil:
        cdef Part* part
        cdef Py_ssize_t skew
        for skew in range(2):
            part = &self.parts[skew]
            # H += Gamma.T @ M
            gemm(True, False, part.s, part.q, self.stacked * part.t, 1,
                 part.Gamma, part.s, part.M, part.q, 1, part.H, part.q)
        self.stacked = 0

    cdef void finish(self, double* H, double* second) noexcept nogil:
        cdef Py_ssize_t Q = self.Q, S = self.S, n = Q * S, s, z, q, p
        cdef const double* even = self.parts[0].H
        cdef const double* odd = self.parts[1].H
        cdef double plus, minus
        self.flush()
        memcpy(second, self.second, S * S * sizeof(double))
        for s in range(S):
            for z in range(s, S):
                for q in range(Q):
                    for p in range(q, Q):
                        plus, minus, even = even[0] / 2, 0, even + 1
                        if z > s and p > q:
                            minus, odd = odd[0] / 2, odd + 1
                        H[(s * Q + q) * n + z * Q + p] = plus + minus
                        H[(z * Q + p) * n + s * Q + q] = plus + minus
                        H[(s * Q + p) * n + z * Q + q] = plus - minus
                        H[(z * Q + q) * n + s * Q + p] = plus - minus


cdef inline Py_ssize_t triangle(Py_ssize_t n, bint strict) noexcept nogil:
    return n * (n - 1) // 2 if strict else n * (n + 1) // 2


cdef inline void split(
    const double* A, Py_ssize_t lda, Py_ssize_t T, Py_ssize_t n, double diagonal,
    double* even, double* odd,
) noexcept nogil:
    """Upper triangles of A[t, u] + A[u, t] and A[t, u] - A[u, t], for t <= u.

    A has T x T blocks of side n. Entries that are 0 by antisymmetry are left out,
    and the sums for t = u are multiplied by `diagonal`.
    """
    cdef Py_ssize_t t, u, q, p
    cdef const double* upper
    cdef const double* lower
    cdef double x, y
    for t in range(T):
        for q in range(n):
            upper = A + (t * n + q) * lda + t * n + q
            for p in range(n - q):
                even[p] = 2 * diagonal * upper[p]
            even += n - q
        for u in range(t + 1, T):
            for q in range(n):
                upper = A + (t * n + q) * lda + u * n + q
                lower = A + (u * n + q) * lda + t * n + q
                even[0] = upper[0] + lower[0]
                for p in range(1, n - q):
                    x, y = upper[p], lower[p]
                    even[p], odd[p - 1] = x + y, x - y
                even += n - q
                odd += n - q - 1


cdef inline void add_outer(
    Py_ssize_t m, Py_ssize_t n, Py_ssize_t c, const double* A, const double* B,
    double* C,
) noexcept nogil:
    """C += A @ B.T, with c columns each; one column needs no BLAS."""
    cdef Py_ssize_t i, j
    cdef double a
    if c > 1:
        gemm(False, True, m, n, c, 1, A, c, B, c, 1, C, n)
        return
    for i in range(m):
        a = A[i]
        for j in range(n):
            C[i * n + j] += a * B[j]


def e_step(
    const double[:, ::1] Z, const double[::1] ones, const Py_ssize_t[::1] starts,
    const double[:, ::1] E, tuple factors, Py_ssize_t mode, double intercept_sd,
    double tau2,
):
    """H and g of equation (9) for one mode, and sum_i E(C_i C_i') along that mode.

    The expected residual sum of squares is l'Hl - 2g'l + constant, where l stacks
    the columns of the mode's factor. E holds the residuals in one column; REML adds
    more. The random intercept's design is intercept_sd * ones.
    """
    cdef Modes modes
    read_modes(&modes, factors, Z.shape[1])
    cdef Py_ssize_t Q = modes.Q[mode], S = modes.S[mode], T = modes.rank // S
    cdef Py_ssize_t n = starts.shape[0] - 1, largest = largest_group(starts)
    cdef Py_ssize_t room = max(<Py_ssize_t> BATCH_ROWS, largest)
    cdef Py_ssize_t first = 0, last, i, a, rows
    cdef Accumulator sums = Accumulator(
        Q, S, T, E.shape[1], largest, intercept_sd, tau2
    )
    cdef double flops = 0
    cdef list owner = []
    cdef double* V = scratch(owner, room * T * Q)
    cdef double* W = scratch(owner, room * T * S)
    cdef double* work = scratch(owner, 2 * modes.chunk * modes.widest)
    result = np.empty((S * Q, S * Q)), np.zeros(S * Q), np.empty((S, S))
    cdef double[:, ::1] H = result[0], second = result[2]
    cdef double[::1] g = result[1]
    with nogil:
        while first < n:
            last = first + 1
            while last < n and starts[last + 1] - starts[first] <= room:
                last += 1
            rows = starts[last] - starts[first]
            contract_others(&modes, mode, &Z[starts[first], 0], rows, V, work)
            # W = V @ L
            gemm(False, False, rows * T, S, Q, 1, V, Q, modes.L[mode], S, 0, W, S)
            for i in range(first, last):
                a = starts[i] - starts[first]
                sums.add(V + a * T * Q, W + a * T * S, &ones[starts[i]],
                         &E[starts[i], 0], starts[i + 1] - starts[i])
            # g += Y.T @ V
            gemm(True, False, S, Q, rows * T, 1, W, S, V, Q, 1, &g[0], Q)
            poll(&flops, <double> (rows + (last - first) * S * S) * T * T * Q * Q)
            first = last
        sums.finish(&H[0, 0], &second[0, 0])
    return result
