"""The covariance parameters, their starting values and their normal form."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesvd

from mmtr._utils.typing import Array, Factors

# With its largest row norm at 1, a factor loses singular values up to this size.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Covariance:
    """Lambda_i = I + W_i W_i', the covariance of a group's rows over tau2.

    A row of W is L_1' Z L_2, flattened, plus `offset` if there is one. If theta is
    not None, it follows as one more entry: the random intercept.
    """

    factors: Factors
    theta: float | None = None
    offset: Array | None = None

    @classmethod
    def zero(cls, shape: tuple[int, ...], theta: float | None = None) -> "Covariance":
        """No matrix effect, for a Z of this shape."""
        return cls(tuple(np.zeros((Q, 0)) for Q in shape), theta)

    @cached_property
    def ranks(self) -> tuple[int, ...]:
        return tuple([L.shape[1] for L in self.factors])

    @cached_property
    def column_norms(self) -> list[Array]:
        return [np.hypot.reduce(L, initial=0.0) for L in self.factors]

    @property
    def rank(self) -> int:
        return math.prod(self.ranks)

    def with_factor(self, mode: int, L: Array) -> "Covariance":
        factors = (*self.factors[:mode], L, *self.factors[mode + 1 :])
        return Covariance(factors, self.theta, self.offset)

    def without_matrix_effect(self) -> "Covariance":
        return Covariance.zero(tuple(len(L) for L in self.factors), self.theta)

    def latent_design(self, kernels: Any, Z: Array) -> Array:
        """W for the flattened rows Z."""
        W = kernels.project(Z, self.factors) if self.rank else np.empty((len(Z), 0))
        if self.offset is not None:
            W += self.offset
        if self.theta is not None:
            W = np.hstack([W, np.full((len(Z), 1), self.theta)])
        return W


def default_rank(size: int) -> int:
    return min(size, math.ceil(math.log(size)) + 1)


def random_factors(shape: tuple[int, ...], ranks: tuple[int, ...], rng: Any) -> Factors:
    """The paper's start: Gaussian matrices made orthonormal."""
    return tuple(
        np.ascontiguousarray(np.linalg.qr(rng.standard_normal((Q, S)))[0])
        for Q, S in zip(shape, ranks, strict=True)
    )


def rescaled(factors: Factors, Z: Array) -> Factors:
    """Shrink or grow a start for a Z in extreme units, where iterations would crawl."""
    mean_square = float(np.vdot(Z, Z)) / Z.size
    if mean_square == 0 or 1e-2 <= mean_square <= 1e2:
        return factors
    return tuple(L * mean_square ** (-0.5 / len(factors)) for L in factors)


def svd(A: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, at a third of NumPy's overhead on a small matrix."""
    U, D, Vt, info = dgesvd(A, full_matrices=False)
    if info != 0:
        raise np.linalg.LinAlgError("the SVD of a factor did not converge")
    return U, D, Vt


def normalize(covariance: Covariance, rotate: bool = False) -> Covariance:
    """Drop idle columns and split the overall variance equally among the modes.

    This is the step that follows Algorithm 1. With `rotate`, each factor is also
    turned to its principal axes, where the group penalty is least.
    """
    factors, scale = [], 1.0
    for L in covariance.factors:
        largest = max(np.hypot.reduce(L, axis=1, initial=0.0).tolist())
        if largest == 0:
            return covariance.without_matrix_effect()
        L = (L if rotate else L[:, L.any(axis=0)]) / largest
        U, D, _ = svd(L)
        if D[-1] <= _NEGLIGIBLE:
            L = (U * D)[:, D > _NEGLIGIBLE]
        elif rotate:
            L = U * D
        factors.append(L)
        scale *= largest ** (1 / len(covariance.factors))
    scaled = tuple([np.multiply(L, scale, order="C") for L in factors])
    return Covariance(scaled, covariance.theta)
