"""The options that MMTR and MMTRIC share, turned into the solver's arguments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

from numpy.typing import ArrayLike

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.training import Training, check_intercept, for_random_effects, prepare
from mmtr._mean.penalties import PENALTIES, Penalty
from mmtr._model.covariance import Covariance
from mmtr._model.executor import BACKENDS, Executor
from mmtr._model.families import Gaussian
from mmtr._model.rows import Rows
from mmtr._paper.aecm import Settings
from mmtr._paper.factors import random_factors, rescaled
from mmtr._utils.typing import Seed

Documented = TypeVar("Documented", bound=type)

_OPTIONS = """max_rank : int, tuple of int or None, default=None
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
    missing : {"error", "impute"}, default="error"
        "impute" fills each NaN in X or Z with its conditional mean, given the rest of
        its row, under a covariance of the entries that `fit` learns without y.
    backend : {"compiled", "reference"}, default="compiled"
        "reference" runs the same algorithm on plain NumPy kernels."""


class Options(Protocol):
    max_rank: arguments.MaxRank
    penalty: str
    fit_intercept: bool
    random_intercept: bool
    reml: bool
    init: Sequence[ArrayLike] | None
    accelerate: bool
    tol: float
    max_iter: int
    backend: str
    n_jobs: int | None
    random_state: Seed
    verbose: bool


class Setup(NamedTuple):
    training: Training
    rows: Rows
    penalty: Penalty
    start: Covariance
    settings: Settings


def documents_options(cls: Documented) -> Documented:
    if cls.__doc__:
        cls.__doc__ = cls.__doc__.replace("{options}", _OPTIONS)
    return cls


def set_up(
    options: Options, inputs: Inputs, *, lambda_b: float = 0.0, lambda_l: float = 0.0
) -> Setup:
    if inputs.extra_groups:
        raise ValueError(
            f"{type(options).__name__} is the paper's model, which has one grouping "
            "factor. For extra_groups, use MMTRCV or GeneralizedMMTR."
        )
    settings = Settings(
        lambda_b=lambda_b,
        lambda_l=lambda_l,
        tol=arguments.non_negative("tol", options.tol),
        max_iter=arguments.count("max_iter", options.max_iter),
        accelerate=arguments.flag("accelerate", options.accelerate),
        reml=arguments.flag("reml", options.reml),
    )
    executor = Executor(arguments.choice("backend", options.backend, BACKENDS))
    arguments.flag("verbose", options.verbose)
    arguments.jobs(options.n_jobs)
    kind = arguments.choice("penalty", options.penalty, PENALTIES)
    penalty = PENALTIES[kind](inputs.X.shape[1:])
    fit_intercept = arguments.flag("fit_intercept", options.fit_intercept)
    random_intercept = arguments.flag("random_intercept", options.random_intercept)
    rng = arguments.generator(options.random_state)
    shape = inputs.z_shape
    if options.init is None:
        factors = None
        ranks = arguments.ranks(options.max_rank, shape)
    else:
        factors = arguments.factors(options.init, options.max_rank, shape)
        ranks = Covariance.of(factors).ranks

    training = prepare(inputs, fit_intercept=fit_intercept, family=Gaussian())
    training = for_random_effects(training, ranks, wanted=random_intercept)
    check_intercept(training, random_intercept)
    rows = replace(training.normal_rows(), executor=executor)
    start = Covariance.zero(shape)
    if training.has_groups:
        factors = factors or rescaled(random_factors(shape, ranks, rng), rows)
        start = Covariance.of(factors, 1.0 if random_intercept else None)
    return Setup(training, rows=rows, penalty=penalty, start=start, settings=settings)
