"""One fit at given penalties: run one of the iterations until it stops."""

from collections.abc import Callable
from typing import NamedTuple

from mmtr._mean.solver import Mean, MeanSolver
from mmtr._model.covariance import Covariance
from mmtr._model.whitener import Whitener

from .accelerate import accelerated_iterations
from .aecm import Settings, first_cycle, plain_iterations
from .strides import strided_iterations


class Fit(NamedTuple):
    """What every solver returns. `nll` is restricted if the fit was by REML."""

    mean: Mean
    covariance: Covariance
    tau2: float
    nll: float
    history: list[float]
    converged: bool


def fit(
    solver: MeanSolver,
    white: Whitener,
    settings: Settings,
    on_iteration: Callable[[float], None] | None = None,
) -> tuple[Fit, Whitener]:
    """Iterate from the solver's mean and the whitener's covariance.

    Stops when the nll changes by less than tol, when no random effect is left, or
    when y is fitted exactly; cycle 1 then runs once more.
    """
    iterations = plain_iterations
    if settings.accelerate:
        iterations = strided_iterations if settings.strides else accelerated_iterations
    history = []
    for state, settled in iterations(solver, white, settings):
        history.append(state.nll)
        if on_iteration is not None:
            on_iteration(state.nll)
        converged = settled or state.is_final
        if converged or len(history) >= settings.max_iter:
            break
    if (converged or settings.accelerate) and not solver.is_solved_at(state.white):
        state = first_cycle(solver, state.white, settings)
    return Fit(
        state.mean, state.covariance, state.tau2, state.nll, history, converged
    ), state.white
