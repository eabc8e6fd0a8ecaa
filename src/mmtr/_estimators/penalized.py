"""The options that MMTR and MMTRIC share, turned into the solver's arguments."""

from typing import Any, NamedTuple

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs, Training
from mmtr._mean.penalties import PENALTIES, Penalty
from mmtr._model.covariance import Covariance, random_factors, rescaled
from mmtr._model.engine import BACKENDS
from mmtr._paper.aecm import Settings

from .base import MixedModel

OPTIONS = """max_rank : int, tuple of int or None, default=None
        The number of columns that each factor starts with, or one for each mode of
        Z; at most that mode's size Q. None means min(Q, ceil(log Q) + 1), and 0 no
        matrix random effect.
    penalty : {"lasso", "rows", "columns", "nuclear"}, default="lasso"
        The norm of B that lambda_b multiplies. "lasso" sums the absolute entries.
        "rows" and "columns" sum the Euclidean norms of the slices along the first
        or the second mode, which drop out whole. "nuclear" sums the singular values,
        for a B of low rank; X must hold matrices.
    fit_intercept : bool, default=True
    random_intercept : bool, default=False
        Add an independent random intercept, which is not penalised.
    reml : bool, default=False
        Estimate the variances by restricted maximum likelihood, given the entries
        of B that are selected.
    init : tuple of array-like of shape (Q_k, S_k), optional
        The starting factors. By default they are random and orthonormal.
    accelerate : bool, default=True
        Reach a fixed point of Algorithm 1 in fewer iterations. False runs that
        algorithm step for step.
    tol : float, default=1e-3
        Stop when the log-likelihood changes by less. 0 runs `max_iter` iterations.
    max_iter : int, default=1000
    backend : {"compiled", "reference"}, default="compiled"
        "reference" runs the same algorithm on plain NumPy kernels."""


class Problem(NamedTuple):
    training: Training
    penalty: Penalty
    start: Covariance
    settings: Settings


class PenalizedModel(MixedModel):
    """The paper's estimator, at given or at tuned penalties."""

    max_rank: Any
    penalty: str
    fit_intercept: bool
    random_intercept: bool
    reml: bool
    init: Any
    accelerate: bool
    tol: float
    max_iter: int
    backend: str
    n_jobs: int | None
    random_state: Any
    verbose: bool

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__:
            cls.__doc__ = cls.__doc__.replace("{options}", OPTIONS)

    def _problem(
        self, inputs: Inputs, lambda_b: float = 0.0, lambda_l: float = 0.0
    ) -> Problem:
        settings = Settings(
            lambda_b,
            lambda_l,
            arguments.non_negative("tol", self.tol),
            arguments.count("max_iter", self.max_iter),
            arguments.flag("accelerate", self.accelerate),
            arguments.flag("reml", self.reml),
        )
        arguments.choice("backend", self.backend, BACKENDS)
        arguments.flag("verbose", self.verbose)
        arguments.jobs(self.n_jobs)
        penalty = PENALTIES[arguments.choice("penalty", self.penalty, PENALTIES)](
            inputs.X.shape[1:]
        )
        fit_intercept = arguments.flag("fit_intercept", self.fit_intercept)
        random_intercept = arguments.flag("random_intercept", self.random_intercept)
        rng = arguments.generator(self.random_state)

        shape = inputs.z_shape
        factors = (
            None
            if self.init is None
            else arguments.factors(self.init, self.max_rank, shape)
        )
        ranks = (
            arguments.ranks(self.max_rank, shape)
            if factors is None
            else Covariance(factors).ranks
        )
        training = self._prepare(inputs, fit_intercept, ranks, random_intercept)
        data = training.data
        if inputs.groups is None:
            return Problem(
                training,
                penalty,
                Covariance.zero(shape),
                settings,
            )
        if random_intercept and data.n_groups == data.n_rows:
            raise ValueError(
                "random_intercept=True needs a group of at least 2 rows, but every "
                "label in groups is different."
            )
        if factors is None:
            factors = rescaled(random_factors(shape, ranks, rng), data.Z)
        return Problem(
            training,
            penalty,
            Covariance(factors, 1.0 if random_intercept else None),
            settings,
        )
