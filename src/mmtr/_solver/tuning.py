"""The paper's tuning: fits over a grid of penalties, scored by EBIC."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mmtr._typing import Array

from .aecm import Settings
from .covariance import Covariance
from .cycles import e_step, penalty_weight
from .data import GroupedData
from .driver import Fit, fit
from .ebic import ebic
from .engine import Engine
from .mean import Mean, MeanSolver, correlations
from .penalties import Lasso, Penalty
from .refit import select
from .whitener import Whitener

# A grid made from the data ends at this share of its largest value.
_GRID_DEPTH = 1e-3
# The pilot fit stops when the nll changes by this much a group.
_PILOT_TOL = 1e-3
# A warm fit goes on past these iterations only within this margin of the best EBIC.
_TRIAL_ITERATIONS = 5
_MARGIN = 2.0


@dataclass(frozen=True, eq=False)
class Grid:
    """What the paths of a grid share. lambdas_b is in ascending order."""

    data: GroupedData
    penalty: Penalty
    start: Covariance
    settings: Settings
    lambdas_b: Array
    warm: bool
    backend: str
    mean: Mean | None = None


class Path(NamedTuple):
    """The fits at one lambda_l: a row of each table, and the best of them.

    `merit` ranks that fit against other paths' best.
    """

    ebic: Array
    n_iter: Array
    best: int
    merit: float
    fit: Fit


def pilot(grid: Grid, lambda_l: float) -> Grid:
    """Move the start of a warm grid through the early steps that its paths share."""
    tol = _PILOT_TOL * grid.data.n_groups
    with Engine(grid.backend) as engine:
        start = Whitener(engine, grid.data, grid.start)
        solver = MeanSolver(grid.data, grid.penalty)
        for lambda_b in grid.lambdas_b:
            settings = replace(
                grid.settings, lambda_b=lambda_b, lambda_l=lambda_l, tol=tol
            )
            result, _ = fit(solver, start, settings)
            if result.mean.rss > grid.data.noise_floor**2:
                covariance = result.covariance if result.covariance.rank else grid.start
                return replace(grid, start=covariance, mean=result.mean)
    return grid


def fit_path(grid: Grid, lambda_l: float) -> Path:
    """Fit every lambda_b at one lambda_l.

    A warm path starts each fit from the one before, going towards a sparser B: the
    other way, random effects take over the part of the mean that B leaves out, and
    the columns that they drop for it never return. A warm fit is cut short if its
    EBIC, after a few iterations, is clearly above the path's best.
    """
    table = np.full((2, len(grid.lambdas_b)), math.inf)
    best: tuple[int, float, Fit] | None = None
    with Engine(grid.backend) as engine:
        start = white = Whitener(engine, grid.data, grid.start)
        solver = MeanSolver(grid.data, grid.penalty, grid.mean)
        for i, lambda_b in enumerate(grid.lambdas_b):
            settings = replace(grid.settings, lambda_b=lambda_b, lambda_l=lambda_l)
            lowest, limits = table[0].min(), [settings.max_iter]
            if grid.warm and i > 0 and table[0, i - 1] < math.inf:
                settings = replace(settings, expand=False)
                limits.insert(0, min(_TRIAL_ITERATIONS, settings.max_iter))
            else:
                white = start
            history: list[float] = []
            for limit in limits:
                result, white = fit(
                    solver, white, replace(settings, max_iter=limit - len(history))
                )
                history += result.history
                score = ebic(solver, white, select(solver, white))
                if (
                    result.converged
                    or score > lowest + _MARGIN
                    or len(history) >= settings.max_iter
                ):
                    break
            table[:, i] = score, len(history)
            merit = -math.inf if _recovers_y(grid, result) else score
            if (
                best is None
                or merit < best[1]
                or (math.isinf(merit) and merit == best[1])
            ):
                best = i, merit, result._replace(history=history)
    assert best is not None
    return Path(table[0], table[1], *best)


def _recovers_y(grid: Grid, result: Fit) -> bool:
    """Whether y has no noise. EBIC is undefined then, yet the fit is the right one."""
    size = grid.penalty.complexity(result.mean.b).parameters + len(result.mean.a)
    return result.mean.rss <= grid.data.noise_floor**2 and 2 * size <= grid.data.n_rows


def largest_lambda_b(white: Whitener, penalty: Penalty) -> float:
    """The smallest lambda_b at which cycle 1 gives B = 0."""
    data = white.data
    residual = MeanSolver(without_X(data), Lasso((0,))).solve(white, 0.0).residual
    _, c, rss = correlations(white, residual)
    return float(penalty.pulls(c).max()) / math.sqrt(
        data.n_rows * max(rss, data.noise_floor**2)
    )


def without_X(data: GroupedData) -> GroupedData:
    return replace(data, X=np.empty((data.n_rows, 0)), x_shape=(0,), centre=np.empty(0))


def largest_lambda_l(white: Whitener, penalty: Penalty, lambda_b: float) -> float:
    """The smallest lambda_l at which the first cycle 2 gives a zero factor."""
    data, covariance = white.data, white.covariance
    if covariance.rank == 0:
        return 0.0
    mean = MeanSolver(data, penalty).solve(white, lambda_b)
    tau2 = max(mean.rss, data.noise_floor**2) / data.n_rows
    _, g, _ = e_step(white.engine, data, covariance, 0, mean.residual[:, None], tau2)
    L = covariance.factors[0]
    return (
        2
        * float(np.linalg.norm(g.reshape(-1, len(L)), axis=1).max())
        / penalty_weight(L, 1.0)
    )


def log_grid(largest: float, count: int) -> Array:
    """`count` ascending values below `largest`, which itself gives an empty model."""
    if largest == 0:
        return np.zeros(1)
    return largest * _GRID_DEPTH ** ((np.arange(count, 0, -1) - 0.5) / count)
