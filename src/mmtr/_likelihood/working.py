"""The weighted normal problem that stands for another near its mode."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmtr._model.posterior import condition
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._utils.typing import Array

from .laplace import Mode


@dataclass(frozen=True, eq=False, kw_only=True)
class Normal:
    """A working response (N,) less what was `taken` from it, and its weights (N,).

    The weights are over the response's unit.
    """

    values: Array
    weights: Array
    taken: Array | float = 0.0

    @classmethod
    def at_offset(cls, response: Response) -> Self:
        """Where the linear predictor is the offset."""
        newton = response.family.newton(response.y, response.offset)
        curvature = np.maximum(newton.curvature, np.finfo(float).eps)
        return cls(
            values=newton.score / curvature,
            weights=response.weights * curvature / response.unit,
            taken=response.offset,
        )


def without_extras(mode: Mode) -> Normal:
    """At a mode, with the offset and the further factors' effects taken out."""
    taken = mode.laplace.response.offset.copy()
    levels = mode.laplace.levels
    if len(levels.sizes):
        no_spread = np.empty((len(taken), 0))
        effects = condition(mode.evidence(), mode.point.covariance, no_spread)
        for codes, factor in zip(levels.codes.T, effects.levels, strict=True):
            taken += factor.modes[codes]
    return Normal(values=mode.working - taken, weights=mode.scale**2, taken=taken)


def working_rows(rows: Rows, normal: Normal) -> Rows:
    """The observations with that response, and its weights in them."""
    return replace(rows, y=normal.values).weighted(normal.weights)
