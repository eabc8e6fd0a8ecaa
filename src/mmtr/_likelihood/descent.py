"""L-BFGS, stopped by the gain in a criterion on the scale of a log-likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mmtr._utils.typing import Array

MAX_ITER = 2000
_MEMORY = 20
# L-BFGS-B stops on a relative gain, which is absolute while |f| < 1. So the criterion
# is divided by this many times the number of rows.
_UNIT_A_ROW = 100.0


class Value(NamedTuple):
    """A criterion, its gradient, and the nll that is part of it."""

    criterion: float
    gradient: Array
    nll: float


class Descent(NamedTuple):
    """Where it ended, the criterion there, and the nll after each step."""

    x: Array
    criterion: float
    history: list[float]
    converged: bool


def descend(
    function: Callable[[Array], Value],
    start: Array,
    *,
    tol: float,
    n_obs: int,
    max_iter: int = MAX_ITER,
) -> Descent:
    """Go down from `start` (k,) until a step gains less than tol."""
    first = latest = function(start)
    if len(start) == 0:
        return Descent(start, first.criterion, history=[first.nll], converged=True)
    unit = _UNIT_A_ROW * n_obs
    history: list[float] = []

    def scaled(x: Array) -> tuple[float, Array]:
        nonlocal latest
        try:
            latest = first if np.array_equal(x, start) else function(x)
        except np.linalg.LinAlgError:
            latest = latest._replace(criterion=math.inf)
        if not math.isfinite(latest.criterion):
            # Too wild a step. A wall that rises outwards sends the line search back.
            return 1 / _UNIT_A_ROW, (x - start) / unit
        return (latest.criterion - first.criterion) / unit, latest.gradient / unit

    result = minimize(
        scaled,
        start,
        jac=True,
        method="L-BFGS-B",
        callback=lambda _: history.append(latest.nll),
        options={"ftol": tol / unit, "gtol": 0, "maxiter": max_iter, "maxcor": _MEMORY},
    )
    return Descent(
        x=result.x,
        criterion=first.criterion + unit * result.fun,
        history=history or [first.nll],
        converged=result.status != 1,
    )
