"""The E step: conditional moments of the latent effects, and H and g."""

import numpy as np

from libc.string cimport memcpy, memset

from mmtr._ext._blas cimport gemm
from mmtr._ext._group cimport condition, condition_work, largest_group
from mmtr._ext._modes cimport Modes, contract_others, read_modes
from mmtr._ext._runtime cimport poll, scratch

cdef enum:
    BATCH_ROWS = 128  # rows contracted together
    DEPTH = 48  # blocks in one product: a strip of them stays in the L1 cache


cdef class Accumulator:
    """Sums H, g and Gamma's trace over the other modes, a group at a time.

    V_j is Z_j contracted with the other factors: T x Q, where T is the product of
    their ranks. The latent vector is ordered (t, s), then the random intercept.
    With M_i = sum_j vec(V_j) vec(V_j)', and [t, u] naming a block of either matrix,

        H = sum_i sum_{t, u} kron(Gamma_i[t, u], M_i[t, u]).

    Block [u, t] is the transpose of [t, u], so the terms with u >= t give H with their
    transposes. Those blocks are stacked, one a row, and the sum is one product.
    """

    cdef list owner
    cdef Py_ssize_t Q, S, T, R, c, stacked, capacity
    cdef double sd, tau2
    cdef double* padded
    cdef double* mean
    cdef double* Gamma
    cdef double* work
    cdef double* second
    cdef double* Gamma_stack
    cdef double* M_stack
    cdef double* half  # of H, with the axes (S, S, Q, Q)

    def __cinit__(
        self, Py_ssize_t Q, Py_ssize_t S, Py_ssize_t T, Py_ssize_t c,
        Py_ssize_t largest, double sd, double tau2,
    ):
        self.Q = Q
        self.S = S
        self.T = T
        self.c = c
        self.sd = sd
        self.tau2 = tau2
        self.R = S * T + (sd != 0)
        cdef Py_ssize_t pairs = T * (T + 1) // 2
        self.capacity = pairs * max(DEPTH // pairs, 1)
        self.owner = []
        self.padded = scratch(self.owner, largest * self.R)
        self.mean = scratch(self.owner, self.R * c)
        self.Gamma = scratch(self.owner, self.R * self.R)
        self.work = scratch(self.owner, condition_work(self.R, c))
        self.second = scratch(self.owner, S * S)
        memset(self.second, 0, S * S * sizeof(double))
        self.Gamma_stack = scratch(self.owner, self.capacity * S * S)
        self.M_stack = scratch(self.owner, self.capacity * Q * Q)
        self.half = scratch(self.owner, S * S * Q * Q)
        memset(self.half, 0, S * S * Q * Q * sizeof(double))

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
        gemm(False, True, R, R, c, 1, self.mean, c, self.mean, c, 1, self.Gamma, R)
        gemm(False, True, m, rank, c, 1, E, c, self.mean, c, 0, W, rank)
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
        cdef const double* column
        cdef double* blocks
        for t in range(T):
            # M[t:, t] = V[:, t:].T @ V[:, t]
            gemm(True, False, (T - t) * Q, Q, m, 1, V + t * Q, T * Q, V + t * Q, T * Q,
                 0, self.M_stack + self.stacked * Q * Q, Q)
            column = self.Gamma + t * S * (R + 1)
            blocks = self.Gamma_stack + self.stacked * S * S
            for l in range(S):
                for s in range((T - t) * S):
                    blocks[s * S + l] = column[s * R + l]
            for l in range(S * S):
                self.second[l] += blocks[l]
                blocks[l] /= 2  # the block [t, t] is its own transpose
            self.stacked += T - t

    cdef void flush(self) noexcept nogil:
        cdef Py_ssize_t SS = self.S * self.S, QQ = self.Q * self.Q
        # half += Gamma_stack.T @ M_stack
        gemm(True, False, SS, QQ, self.stacked, 1, self.Gamma_stack, SS,
             self.M_stack, QQ, 1, self.half, QQ)
        self.stacked = 0

    cdef void finish(self, double* H, double* second) noexcept nogil:
        cdef Py_ssize_t Q = self.Q, S = self.S, s, z, q, p
        cdef const double* block
        cdef const double* opposite
        self.flush()
        memcpy(second, self.second, S * S * sizeof(double))
        for s in range(S):
            for q in range(Q):
                for z in range(S):
                    block = self.half + (s * S + z) * Q * Q
                    opposite = self.half + (z * S + s) * Q * Q
                    for p in range(Q):
                        H[p] = block[q * Q + p] + opposite[p * Q + q]
                    H += Q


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
