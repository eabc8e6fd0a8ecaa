"""The paper's random matrix, A_i = L_1 C_i L_2'."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dger

from mmtr._utils.linalg import along_modes
from mmtr._utils.typing import Array, Factors, Shape

from ..block import Block
from ..rows import Rows
from .base import Derivatives, Prior, Stored, Term


@dataclass(frozen=True, eq=False)
class Kronecker(Term):
    """A row of W is L_1' Z L_2, flattened, plus the loadings.

    Attributes
    ----------
    factors : L_k of shape (Q_k, S_k) for each mode. None has a column, or all do.
    loadings : (product of the S_k,), how a group's intercept moves with C_i; or None.
    """

    factors: Factors
    loadings: Array | None = None
    ranks: Shape = field(init=False)
    rank: int = field(init=False)

    @classmethod
    def zero(cls, shape: Shape) -> Self:
        """No matrix effect, for a Z of this shape."""
        return cls(tuple(np.zeros((Q, 0)) for Q in shape))

    def __post_init__(self) -> None:
        ranks = tuple([L.shape[1] for L in self.factors])
        object.__setattr__(self, "ranks", ranks)
        object.__setattr__(self, "rank", math.prod(ranks))

    @cached_property
    def column_norms(self) -> list[Array]:
        return [np.hypot.reduce(L, initial=0.0) for L in self.factors]

    def width(self, Q: int) -> int:
        return self.rank

    def design(self, block: Block, kernels: ModuleType) -> Array:
        if self.rank == 0:
            return np.empty((len(block.ones), 0))
        W = block.project(self.factors, kernels)
        if self.loadings is not None:
            W = dger(1.0, self.loadings, block.ones, a=W.T, overwrite_a=True).T
        return W

    def scaled(self, factor: float) -> Self:
        share = factor ** (1 / len(self.factors))
        return type(self)(
            factors=tuple(L * share for L in self.factors),
            loadings=None if self.loadings is None else self.loadings * factor,
        )

    def pack(self, prior: Prior) -> Array:
        if self.rank == 0:
            return np.empty(0)
        parts = [
            np.linalg.solve(M, L).ravel()
            for M, L in zip(prior.preconditioners, self.factors, strict=True)
        ]
        if self.loadings is not None:
            parts.append(self.loadings / prior.loading_sd)
        return np.concatenate(parts)

    def unpack(self, x: Array, prior: Prior) -> Self:
        if self.rank == 0:
            return self
        factors = []
        for M, L in zip(prior.preconditioners, self.factors, strict=True):
            factors.append(M.dot(x[: L.size].reshape(L.shape)))
            x = x[L.size :]
        loadings = None if self.loadings is None else x * prior.loading_sd
        return type(self)(factors=tuple(factors), loadings=loadings)

    def penalty(self, prior: Prior) -> float:
        if self.rank == 0:
            return 0.0
        total = prior.rho * sum([np.vdot(L, L) for L in self.factors])
        if self.loadings is not None:
            total += self.loadings @ self.loadings / prior.loading_sd**2
        return float(total) / 2

    def gradient(self, rows: Rows, derivatives: Derivatives, prior: Prior) -> Array:
        if self.rank == 0:
            return np.empty(0)
        gradients = self.factor_gradients(rows, derivatives.design, prior)
        parts = [gradient.ravel() for gradient in gradients]
        if self.loadings is not None:
            scale = prior.loading_sd
            parts.append(rows.ones @ derivatives.design * scale + self.loadings / scale)
        return np.concatenate(parts)

    def factor_gradients(self, rows: Rows, dW: Array, prior: Prior) -> list[Array]:
        """In each factor's coordinates (Q_k, S_k), from those in W, dW (M, rank)."""
        gradients = rows.sum(
            Block.project_gradient,
            np.ascontiguousarray(dW),
            factors=self.factors,
            kernels=rows.executor.kernels,
        )
        triples = zip(self.factors, gradients, prior.preconditioners, strict=True)
        return [M.T.dot(own + prior.rho * L) for L, own, M in triples]

    def variates(self, rows: Rows, u: Array, prior: Prior) -> Array:
        """In group i, a change dW in W_i gives dW (W_i' u_i) + W_i (dW' u_i)."""
        kernels = rows.executor.kernels

        def summed(A: Array) -> Array:
            """For each row, its group's sum of u_j A_j."""
            return rows.group_sums((A.T * u).T)[rows.group_of_row]

        W = rows.stack(self.design, kernels=kernels)
        latents = summed(W)
        parts = []
        for mode, M in enumerate(prior.preconditioners):
            factors = (*self.factors[:mode], M, *self.factors[mode + 1 :])
            dW = rows.stack(Block.project, factors=factors, kernels=kernels)
            dW = self._unfolded(dW, mode)
            left = np.concatenate([dW, summed(dW)], axis=2)
            right = np.concatenate(
                [self._unfolded(A, mode) for A in (latents, W)], axis=2
            )
            parts.append((left @ right.swapaxes(1, 2)).reshape(len(W), -1))
        if self.loadings is not None:
            ones = rows.ones[:, None]
            parts.append(prior.loading_sd * (ones * latents + summed(ones) * W))
        return np.hstack(parts)

    def penalty_curvature(self, prior: Prior) -> Array:
        pairs = zip(prior.preconditioners, self.ranks, strict=True)
        blocks = [prior.rho * np.kron(M.T @ M, np.eye(S)) for M, S in pairs]
        return block_diag(*blocks, np.eye(0 if self.loadings is None else self.rank))

    def _unfolded(self, A: Array, mode: int) -> Array:
        """Rows of W, at any length along this mode, as (M, that length, the rest)."""
        shape = (len(A), *self.ranks[:mode], -1, *self.ranks[mode + 1 :])
        A = np.moveaxis(A.reshape(shape), mode + 1, 1)
        return A.reshape(*A.shape[:2], -1)

    @property
    def description(self) -> str | None:
        ranks = " x ".join(map(str, self.ranks))
        return f"a matrix of slopes of rank {ranks}" if self.rank else None

    @property
    def has_slopes(self) -> bool:
        return self.rank > 0

    def slopes(self, latents: Array) -> Array | float:
        if self.rank == 0:
            return 0.0
        return along_modes(latents, self.ranks, [L.T for L in self.factors])

    def intercepts(self, Q: int) -> Array:
        return np.zeros(self.rank) if self.loadings is None else self.loadings

    def to_arrays(self) -> dict[str, Array | float]:
        arrays: dict[str, Array | float] = {
            f"factor_{k}": L for k, L in enumerate(self.factors)
        }
        return arrays if self.loadings is None else arrays | {"loadings": self.loadings}

    @classmethod
    def from_arrays(cls, file: Stored) -> Self:
        modes = range(file.lengths["z_modes"])
        factors = tuple(file.array(f"factor_{k}", f"Q{k} S{k}") for k in modes)
        file.lengths["rank"] = math.prod(L.shape[1] for L in factors)
        loadings = file.array("loadings", "rank") if "loadings" in file else None
        return cls(factors=factors, loadings=loadings)
