"""The pieces of work that several benchmarks time."""

import time

import numpy as np

from mmtr import MMTR, MMTRIC
from mmtr._inputs.inputs import Inputs
from mmtr._mean.solver import MeanSolver
from mmtr._model.whitener import Whitener
from mmtr._paper.aecm import plain_iterations


def iterations(engine, X, y, groups):
    """The plain iteration at the paper's starting ranks, past its cold first steps."""
    is_faces = X.shape[1] == 32
    lambda_b, rank = (0.002, 3) if is_faces else (0.01, 5)
    model = MMTR(max_rank=rank, fit_intercept=False, accelerate=False)
    training, penalty, start, settings = model._problem(
        Inputs.check(X, y, groups, None, None), lambda_b, 0.05
    )
    data = training.data
    steps = plain_iterations(
        MeanSolver(data, penalty), Whitener(engine, data, start), settings
    )
    next(steps), next(steps)
    return steps


def papers_grid(X, **options):
    largest, rank = (0.05, 3) if X.shape[1] == 32 else (0.04, 5)
    grids = np.geomspace(1e-4, largest, 10), np.geomspace(1e-4, 1, 10)
    return MMTRIC(*grids, max_rank=rank, fit_intercept=False, **options)


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start
