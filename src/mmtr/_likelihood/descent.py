"""L-BFGS, stopped by the gain in a criterion on the scale of a log-likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri
from scipy.optimize import minimize

from mmtr._utils.typing import Array

MAX_ITER = 2000
_MEMORY = 20
# L-BFGS-B stops on a relative gain, which is absolute while |f| < 1. So the criterion
# is divided by this many times the number of rows.
_UNIT_A_ROW = 100.0
# Rounding error can stop a line search at a minimum too. It is taken for one if less
# than this is left to gain, by the curvature over a step of the second length.
NEGLIGIBLE_GAIN = 1e-3
_PROBE = 1e-2
_CONVERGED = 0
_OUT_OF_STEPS = 1
# The curvature is renewed after this many steps. Its diagonal is raised by this share.
_LEG = 20
_DAMPING = 1e-8
_TINY = 1e-12


class Value(NamedTuple):
    """A criterion, its gradient, and the nll that is part of it."""

    criterion: float
    gradient: Array
    nll: float


class Descent(NamedTuple):
    """Where it ended, the criterion there and at the start, and each step's nll."""

    x: Array
    criterion: float
    first_criterion: float
    history: list[float]
    converged: bool


def descend(
    function: Callable[[Array], Value],
    start: Array,
    *,
    tol: float,
    n_obs: int,
    max_iter: int = MAX_ITER,
    curvature: Callable[[Array], Array] | None = None,
) -> Descent:
    """Go down from `start` (k,) until a step gains less than tol.

    The method is L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995). It has not converged if it
    runs out of steps, or if its line search fails where there is more to gain.

    `curvature` gives about the Hessian (k, k) at a point. The descent then goes in
    short legs, each in coordinates in which that is the identity.
    """
    path = _Path(function, start, unit=_UNIT_A_ROW * n_obs)
    status = _OUT_OF_STEPS if len(start) else _CONVERGED
    while status == _OUT_OF_STEPS and (left := max_iter - len(path.history)) > 0:
        # Most rough searches end within a leg, sooner than the curvature would pay.
        root = None
        if curvature and (path.history or tol <= NEGLIGIBLE_GAIN):
            root = _newton_root(curvature(path.x), path.value.gradient)
        status = path.leg(root, tol=tol, steps=min(_LEG, left) if curvature else left)
    converged = status != _OUT_OF_STEPS
    if converged and (status != _CONVERGED or path.was_just_blocked):
        converged = _gain_left(function, path.x, path.value) < max(tol, NEGLIGIBLE_GAIN)
    return Descent(
        x=path.x,
        criterion=path.value.criterion,
        first_criterion=path.first.criterion,
        history=path.history or [path.first.nll],
        converged=converged,
    )


class _Path:
    """The steps so far. They end at x, which has this `value`."""

    def __init__(
        self, function: Callable[[Array], Value], x: Array, unit: float
    ) -> None:
        self.x = x
        self.first = self.value = function(x)
        self.history: list[float] = []
        self._function = function
        self._unit = unit
        self._blocked_step = -math.inf

    @property
    def was_just_blocked(self) -> bool:
        """Whether the last line search met a point that has no finite criterion."""
        return self._blocked_step >= len(self.history)

    def leg(self, root: Array | None, *, tol: float, steps: int) -> int:
        """Go on, by root @ z for a search in z, or by z. Returns SciPy's status."""
        origin, first = latest = (self.x, self.value)

        def scaled(z: Array) -> tuple[float, Array]:
            nonlocal latest
            x = origin + (z if root is None else root @ z)
            value = _finite_value(self._function, x) if z.any() else first
            if value is None:
                self._blocked_step = len(self.history) + 1
                # A wall that rises outwards sends the line search back.
                return 1 / _UNIT_A_ROW, z / self._unit
            latest = (x, value)
            rise = value.criterion - first.criterion
            gradient = value.gradient if root is None else value.gradient @ root
            return rise / self._unit, gradient / self._unit

        def accept(z: Array) -> None:
            self.x, self.value = latest
            self.history.append(self.value.nll)

        options = {
            "ftol": tol / self._unit,
            "gtol": 0,
            "maxiter": steps,
            "maxcor": _MEMORY,
        }
        return minimize(
            scaled,
            np.zeros(len(origin)),
            jac=True,
            method="L-BFGS-B",
            callback=accept,
            options=options,
        ).status


def _newton_root(hessian: Array, gradient: Array) -> Array:
    """A multiple of a root of the inverse, such that Newton's step has length 1.

    That is the length of the first step that L-BFGS-B tries.
    """
    damped = hessian + np.diag(_DAMPING * hessian.diagonal() + _TINY)
    root = dtrtri(cholesky(damped, check_finite=False))[0]
    return root * np.linalg.norm(gradient @ root)


def _finite_value(function: Callable[[Array], Value], x: Array) -> Value | None:
    try:
        value = function(x)
    except np.linalg.LinAlgError:
        return None
    return value if math.isfinite(value.criterion) else None


def _gain_left(function: Callable[[Array], Value], x: Array, value: Value) -> float:
    """About what the best step down the gradient would gain, if at most 1 long."""
    slope = float(np.linalg.norm(value.gradient))
    if not slope > 0:
        return slope
    direction = -value.gradient / slope
    ahead = _finite_value(function, x + _PROBE * direction)
    if ahead is None:
        return slope
    curvature = float((ahead.gradient - value.gradient) @ direction) / _PROBE
    return slope**2 / max(2 * curvature, slope)
