"""The matrix I + W_i W_i' of each segment of rows, factored by the kernels."""

from types import ModuleType

import numpy as np

from mmtr._utils.typing import Array, Index


class LowRank:
    """A block-diagonal T with T'T = inv(I + W W'), for W of shape (N, R)."""

    def __init__(self, W: Array, starts: Index, kernels: ModuleType) -> None:
        self.W = W
        self.starts = starts
        self.kernels = kernels
        self.roots, self.logdet = kernels.factorize(W, starts)

    def whiten(self, A: Array, transpose: bool = False) -> Array:
        """T @ A, or T.T @ A, for a C-contiguous A of shape (N, c)."""
        return self.kernels.whiten(self.W, self.roots, self.starts, A, transpose)

    def solve(self, A: Array) -> Array:
        """inv(I + W W') @ A."""
        return self.whiten(self.whiten(A), transpose=True)

    def leverages(self) -> Array:
        """1 less the diagonal (N,) of inv(I + W W')."""
        return np.einsum("jr,jr->j", self.W, self.solve(self.W))

    def score(self, white: Array) -> Array:
        """The gradient (N, R) in W of (logdet + |T E|²) / 2, given white = T E."""
        return self.kernels.score(self.W, self.roots, self.starts, white)
