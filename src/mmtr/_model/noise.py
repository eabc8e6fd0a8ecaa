"""Groups whose noise variances differ, and what a robust fit keeps of its weights."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

from mmtr._utils.typing import Array

# The prior's degrees of freedom lie in this range. At its end, all variances are alike.
_LEAST_DOF = 2.0
_MOST_DOF = 1e5
_FIRST_DOF = 10.0
# Variances differ only if that gains this much log-likelihood, as in a test at 2.5%.
_LEAST_GAIN = 2.0
# A variance is at least this share of the one that the squares are relative to.
_LEAST_SCALE = 1e-30


@dataclass(frozen=True, kw_only=True)
class NoisePrior:
    """The scaled inverse chi-squared law of the groups' variances, as in limma.

    Smyth (2004). Linear models and empirical Bayes methods for assessing differential
    expression in microarray experiments.
    """

    dof: float = _MOST_DOF
    scale: float = 1.0

    @classmethod
    def fitted(cls, squares: Array, dof: Array, *, is_common: bool) -> Self:
        """By marginal likelihood, from each group's squares (n,) and their dof (n,)."""
        pooled = max(float(squares.sum() / dof.sum()), _LEAST_SCALE)
        if is_common:
            return cls(scale=pooled)

        def nll(logs: Array) -> float:
            own, scale = np.exp(logs)
            ways = gammaln((own + dof) / 2) - gammaln(own / 2)
            misfit = (own + dof) * np.log1p(squares / (own * scale * pooled))
            return float(np.sum((misfit + dof * math.log(own * scale)) / 2 - ways))

        bounds = [np.log([_LEAST_DOF, _MOST_DOF]), np.log([_LEAST_SCALE, 1e3])]
        start = [math.log(_FIRST_DOF), 0.0]
        best = minimize(nll, start, jac="3-point", bounds=bounds)
        if best.fun + _LEAST_GAIN > nll(np.log([_MOST_DOF, 1.0])):
            return cls(scale=pooled)
        own, scale = np.exp(best.x)
        return cls(dof=float(own), scale=float(scale * pooled))

    def variances(self, squares: Array, dof: Array) -> Array:
        """One over each group's expected precision (n,), given the same."""
        if self.dof >= _MOST_DOF:
            return np.full(len(dof), self.scale)
        return (squares + self.dof * self.scale) / (dof + self.dof)


@dataclass(frozen=True, eq=False, kw_only=True)
class Robustness:
    """A row's weight in the fit is the caller's times its own, over its noise.

    Attributes
    ----------
    row_weights : (N,), from 0 to 1, in the caller's order.
    noise : (n,), each group's noise variance over tau2.
    prior : that of a new group's.
    """

    row_weights: Array
    noise: Array
    prior: NoisePrior
