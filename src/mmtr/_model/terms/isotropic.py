"""Random slopes of full rank: one for each entry of Z, all of one variance."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Self

import numpy as np

from mmtr._utils.typing import Array

from ..block import Block
from ..rows import Rows
from .base import Derivatives, Prior, Stored, Term, from_log

# Repeated rows send tau to 0, and so sd to infinity. Past this, the covariance of a
# group that is not rotated would be singular in double precision.
_LARGEST_SD = 1e5


@dataclass(frozen=True, eq=False)
class Isotropic(Term):
    """Adds sd² Z_i Z_i' / Q, which on a standardised Z is sd² a row.

    In rotated rows that matrix is diagonal, and takes the place of Q columns of W.
    """

    is_full_rank = True

    sd: float

    def width(self, Q: int) -> int:
        return Q

    def design(self, block: Block, kernels: ModuleType) -> Array:
        return block.isotropic_design(self.sd)

    def diagonal(self, rows: Rows) -> Array | None:
        return None if rows.spectrum is None else self.sd**2 * rows.spectrum

    def scaled(self, factor: float) -> Self:
        return type(self)(self.sd * factor)

    def at_least(self, sd: float) -> Self:
        return type(self)(max(self.sd, sd))

    def pack(self, prior: Prior) -> Array:
        return np.log([self.sd])

    def unpack(self, x: Array, prior: Prior) -> Self:
        return type(self)(min(float(from_log(x)[0]), _LARGEST_SD))

    def penalty(self, prior: Prior) -> float:
        return prior.sd_penalty(self.sd)

    def gradient(self, rows: Rows, derivatives: Derivatives, prior: Prior) -> Array:
        if self.sd >= _LARGEST_SD:
            return np.zeros(1)
        diagonal = self.diagonal(rows)
        if diagonal is not None and derivatives.diagonal is not None:
            own = 2 * diagonal @ derivatives.diagonal
        else:
            kernels = rows.executor.kernels
            (own,) = rows.sum(self._product, derivatives.design, kernels=kernels)
        return np.array([own + self.sd * prior.sd_derivative(self.sd)])

    def _product(self, block: Block, dW: Array, kernels: ModuleType) -> tuple[float]:
        return (float(np.einsum("jq,jq->", self.design(block, kernels), dW)),)

    @property
    def description(self) -> str:
        return "a slope for every entry (isotropic)"

    @property
    def has_slopes(self) -> bool:
        return True

    def slopes(self, latents: Array) -> Array:
        return latents * (self.sd / math.sqrt(latents.shape[1]))

    def entry_variance(self, Q: int) -> float:
        return self.sd**2 / Q

    def to_arrays(self) -> dict[str, Array | float]:
        return {"isotropic_sd": self.sd}

    @classmethod
    def from_arrays(cls, file: Stored) -> Self | None:
        return cls(file.number("isotropic_sd")) if "isotropic_sd" in file else None
