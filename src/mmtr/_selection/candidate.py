"""What the procedure needs to know about a kind of mean."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.linear import LinearMixedModel
from mmtr._mean.penalties.base import Complexity
from mmtr._mean.solver import MeanFit
from mmtr._mean.terms import Covariates, Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.errors import CoefficientErrors
from mmtr._model.rows import Rows
from mmtr._model.terms import Prior
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array

from .constants import LEAST_COLUMNS, MAX_COLUMNS, MAX_MEAN_WORK, RELAXATIONS
from .problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanChoice:
    """Which mean was chosen, and the scores of the lassos if they were tried.

    Attributes
    ----------
    kind : "subset", "lasso", "ridge" or "smooth".
    lambda_b : a multiple of the universal level, so that it keeps its meaning when the
        covariance changes.
    grid, errors : (g,) in ascending order, and (g, len(RELAXATIONS)).
    lengths : over how many entries a dense B is smooth along each mode.
    is_shrunk : whether the entries were estimated again, under a normal prior.
    """

    kind: str
    lambda_b: float = 0.0
    relaxation: float = 1.0
    grid: Array = field(default_factory=lambda: np.empty(0))
    errors: Array = field(default_factory=lambda: np.empty((0, len(RELAXATIONS))))
    subset_error: float = np.nan
    at_edge: bool = False
    lengths: tuple[float, ...] = ()
    is_shrunk: bool = False

    @property
    def is_dense(self) -> bool:
        return bool(self.lengths)


class Posterior(NamedTuple):
    """A mean's errors, tau2, restricted nll and size, at one covariance."""

    errors: CoefficientErrors
    tau2: float
    nll: float
    complexity: Complexity


class Candidate(ABC):
    """A kind of mean, and its latest fit. It is made at a first covariance.

    Given a `choice`, it takes over what was tuned for other rows.

    Attributes
    ----------
    whitener : at the covariance of that fit.
    """

    choice: MeanChoice
    whitener: Whitener
    mean: MeanFit
    # Minus the log of that fit's marginal likelihood, on one scale for all kinds.
    _mean_criterion: float

    def __init__(
        self, problem: Problem, covariance: Covariance, choice: MeanChoice | None = None
    ) -> None:
        self.problem = problem
        self.whitener = Whitener(problem.rows, covariance)

    @abstractmethod
    def fit(self, covariance: Covariance) -> None:
        """Fit it at this covariance, keeping what was tuned."""

    @abstractmethod
    def subspace(self, limit: int) -> Subspace:
        """What a likelihood is to integrate out, in about `limit` columns at most."""

    @abstractmethod
    def random_subspace(self, limit: int) -> Subspace:
        """One that has a normal prior, and holds no part of B as it is."""

    @abstractmethod
    def posterior(self) -> Posterior:
        """That of the latest fit."""

    @property
    def tau2(self) -> float:
        return self.posterior().tau2

    @property
    def criterion(self) -> float:
        """Minus the log marginal likelihood, plus the covariance's weak prior."""
        return self._mean_criterion + self.whitener.covariance.penalty(Prior())

    @property
    def is_exact(self) -> bool:
        return self.problem.rows.is_exact(self.mean.rss)

    def model(self, rows: Rows | None = None) -> LinearMixedModel:
        """The mixed model with this mean, for the problem's rows or for these."""
        rows = rows or self.problem.rows
        affordable = math.isqrt(MAX_MEAN_WORK // rows.n_rows)
        subspace = self.subspace(min(max(affordable, LEAST_COLUMNS), MAX_COLUMNS))
        return LinearMixedModel.of(rows, Covariates(), subspace)
