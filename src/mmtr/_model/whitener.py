"""One covariance applied to one data set: whitening, likelihood and posterior."""

import math

import numpy as np

from mmtr._utils.typing import Array, Index

from .covariance import Covariance
from .engine import Engine
from .rows import Block, GroupedData

# Fewer entries are whitened sooner than they are handed to a thread.
_WORTH_A_THREAD = 2**15


class Whitener:
    """A block-diagonal T with T'T = inv(Lambda), held as each group's root."""

    def __init__(
        self, engine: Engine, data: GroupedData, covariance: Covariance
    ) -> None:
        self.engine, self.data, self.covariance = engine, data, covariance
        self._kernels = kernels = engine.kernels

        def factorize(block: Block) -> tuple[Array, Array, float]:
            W = covariance.latent_design(kernels, data.Z[block.rows])
            roots, logdet = kernels.factorize(W, block.starts)
            return W, roots, logdet

        self.logdet = 0.0
        # For each block: its rows, and the arguments that the kernels start with.
        self._parts: list[tuple[slice, tuple[Array, Array, Index]]] = []
        results = engine.map(factorize, data.blocks)
        for block, (W, roots, logdet) in zip(data.blocks, results, strict=True):
            self._parts.append((block.rows, (W, roots, block.starts)))
            self.logdet += logdet

    def at(self, covariance: Covariance) -> "Whitener":
        """The same data at another covariance."""
        return Whitener(self.engine, self.data, covariance)

    @property
    def W(self) -> Array:
        return _stack([W for _, (W, _, _) in self._parts])

    def whiten(self, A: Array, transpose: bool = False) -> Array:
        """T @ A, or T.T @ A, for a vector or a matrix."""
        matrix = A.reshape(len(A), -1)
        mapper = self.engine.map if A.size > _WORTH_A_THREAD else map
        pieces = mapper(
            lambda part: self._kernels.whiten(*part[1], matrix[part[0]], transpose),
            self._parts,
        )
        return _stack(list(pieces)).reshape(A.shape)

    def solve(self, A: Array) -> Array:
        """inv(Lambda) @ A."""
        return self.whiten(self.whiten(A), transpose=True)

    def squared_norm(self, A: Array) -> float:
        """tr(A' inv(Lambda) A)."""
        white = self.whiten(A).ravel()
        return float(white @ white)

    def nll(self, rss: float, tau2: float) -> float:
        """The negative log-likelihood of residuals with this whitened squared norm."""
        return (
            self.data.n_rows * math.log(2 * math.pi * tau2) + self.logdet + rss / tau2
        ) / 2

    def gram(self, columns: Index, r: Array) -> Array:
        """A' inv(Lambda) A for A = [data.design(columns), r]."""
        data = self.data

        def one(part: tuple[slice, tuple[Array, Array, Index]]) -> tuple[Array]:
            rows, roots = part
            return (
                self._kernels.gram(
                    *roots, data.U[rows], data.X[rows], data.centre, columns, r[rows]
                ),
            )

        return self.engine.sum(one, self._parts)[0]

    def score(self, white: Array) -> Array:
        """The gradient in W of (logdet + squared_norm(E)) / 2, given whiten(E)."""
        pieces = self.engine.map(
            lambda part: self._kernels.score(*part[1], white[part[0]]), self._parts
        )
        return _stack(list(pieces))

    def posterior(self, E: Array) -> tuple[Array, Array]:
        """Each group's latent mean for each column of E, and its covariance / tau2."""
        pieces = [
            self._kernels.posterior(W, starts, E[rows])
            for rows, (W, _, starts) in self._parts
        ]
        return _stack([mean for mean, _ in pieces]), _stack([cov for _, cov in pieces])


def _stack(pieces: list[Array]) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
