"""What fitting, prediction and saving need to know about one term of a covariance."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from mmtr._utils.typing import Array, Factors

from ..block import Block
from ..rows import Rows

# A standard deviation that is searched by its log stays within exp(± this).
LOG_LIMIT = 20.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """The penalties on a covariance, and the coordinates in which it is searched.

    Attributes
    ----------
    rho : the ridge penalty on the factors.
    preconditioners : for each mode a (Q_k, Q_k) matrix, which times the coordinates
        gives the factor.
    loading_sd : the prior standard deviation of the intercept's loadings.
    is_weak : whether each other standard deviation s of a group's effects costs
        log(1 + s²) / 2. That is slight beside the data, however large s is, but keeps
        tau2 from collapsing where the effects could fit every row. If not, it is free.
    """

    rho: float = 0.0
    preconditioners: Factors = ()
    loading_sd: float = 1.0
    is_weak: bool = True

    def sd_penalty(self, sd: float) -> float:
        return math.log1p(sd**2) / 2 if self.is_weak else 0.0

    def sd_derivative(self, sd: float) -> float:
        return sd / (1 + sd**2) if self.is_weak else 0.0


class Derivatives(NamedTuple):
    """Those of a criterion in the parts of a covariance, from which a term has its own.

    Attributes
    ----------
    design : (M, R), in W. A term is given its own columns.
    diagonal : (M,), in each row's own variance, if a term is diagonal in these rows.
    levels : (F,), in the log of each further factor's standard deviation, if the rows
        have such factors.
    """

    design: Array
    diagonal: Array | None = None
    levels: Array | None = None

    def times(self, factor: float) -> "Derivatives":
        """Those of this multiple of the criterion."""
        return Derivatives(
            design=factor * self.design,
            diagonal=None if self.diagonal is None else factor * self.diagonal,
            levels=None if self.levels is None else factor * self.levels,
        )


class Stored(Protocol):
    """The arrays of a model file, each checked against its named axes as it is read."""

    lengths: dict[str, int]

    def __contains__(self, name: str) -> bool: ...

    def array(self, name: str, axes: str) -> np.ndarray: ...

    def number(self, name: str) -> float: ...


class Term(ABC):
    """Random effects that add to Lambda. Their sizes are relative to tau.

    Most add W_i W_i' to each group's Lambda_i, for their columns W_i of its design. Q
    stands for the number of entries of Z.
    """

    # Whether it gives every entry of Z a slope of its own. It is then diagonal in
    # rotated rows, and a group's own rows can make up for any error in B.
    is_full_rank: ClassVar[bool] = False

    # What it is.

    @abstractmethod
    def width(self, Q: int) -> int:
        """The number of its effects in each group."""

    @abstractmethod
    def design(self, block: Block, kernels: ModuleType) -> Array:
        """Its columns of W, of shape (m, width)."""

    def diagonal(self, rows: Rows) -> Array | None:
        """What it adds to each row's variance (M,), if that is all that it does."""
        return None

    @property
    def level_sds(self) -> Array:
        """The standard deviation of each further factor that it stands for."""
        return np.empty(0)

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """The term with effects this many times as large."""

    def at_least(self, sd: float) -> Self:
        """With a size of at least this: zero is a stationary point of any search."""
        return self

    # How it is searched for.

    @abstractmethod
    def pack(self, prior: Prior) -> Array:
        """Its parameters, as a flat vector of coordinates."""

    @abstractmethod
    def unpack(self, x: Array, prior: Prior) -> Self:
        """A term like this one, at the coordinates x."""

    def unit(self, rows: Rows, prior: Prior) -> Array | float:
        """How far a search's step of length 1 should move each coordinate."""
        return 1.0

    def penalty(self, prior: Prior) -> float:
        """What the prior adds to the negative log-likelihood."""
        return 0.0

    @abstractmethod
    def gradient(self, rows: Rows, derivatives: Derivatives, prior: Prior) -> Array:
        """The gradient of the criterion and the penalty, in its coordinates."""

    def penalty_curvature(self, prior: Prior) -> Array | None:
        """The Hessian (p, p) of its penalty in its p coordinates, if it has `variates`.

        A term with few coordinates needs neither: the search learns their curvature.
        """
        return None

    def variates(self, rows: Rows, u: Array, prior: Prior) -> Array:
        """Lambda's derivative in each coordinate, times u (M,): (M, p)."""
        raise NotImplementedError

    # How it is reported and saved.

    @property
    def description(self) -> str | None:
        """What it gives each group, for the summary."""
        return None

    @property
    def has_slopes(self) -> bool:
        """Whether its effects multiply Z."""
        return False

    def slopes(self, latents: Array) -> Array | float:
        """The slopes (k, Q) that k of its latent vectors (k, width) stand for."""
        return 0.0

    def intercepts(self, Q: int) -> Array:
        """What each of its latent effects adds to a group's intercept: (width,)."""
        return np.zeros(self.width(Q))

    def entry_variance(self, Q: int) -> float:
        """The variance of the slope that it gives each entry of Z independently."""
        return 0.0

    @abstractmethod
    def to_arrays(self) -> dict[str, Array | float]:
        """Its members of a model file."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, file: Stored) -> Self | None:
        """The term that a file holds, if it holds one."""


def from_log(x: Array) -> Array:
    """exp(x), kept finite and positive whatever a line search tries."""
    return np.exp(np.clip(x, -LOG_LIMIT, LOG_LIMIT))
