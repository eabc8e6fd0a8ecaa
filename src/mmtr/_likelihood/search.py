"""Minimising the Laplace approximation over its parameters."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._mean.ebic import criterion
from mmtr._mean.penalties.base import Complexity
from mmtr._model.coefficients import Coefficients
from mmtr._model.covariance import Coordinates
from mmtr._model.estimate import Criteria, Estimate
from mmtr._model.terms import Prior
from mmtr._model.terms.base import from_log
from mmtr._utils.typing import Array

from .descent import MAX_ITER, Value, descend
from .laplace import Laplace, Mode, Point


class Found(NamedTuple):
    """The mode at the optimum, and the coefficients (c,) of the outer columns."""

    mode: Mode
    outer: Array
    history: list[float]
    converged: bool


class Search:
    """The criterion as a function of one flat vector.

    That holds the covariance's coordinates, then the logs of the spread and of the
    dispersion if there are such, then the coefficients of `outer` (N, c), whose product
    joins the start's shift. Each is scaled by about the root of its information, taking
    that of the groups' covariance as 1; `outer` must come scaled so.
    """

    def __init__(
        self, laplace: Laplace, start: Point, prior: Prior, outer: Array | None = None
    ) -> None:
        rows = laplace.rows
        self._laplace = laplace
        self._start = start
        self._prior = prior
        self._outer = np.empty((rows.n_rows, 0)) if outer is None else outer
        self._coordinates = Coordinates(start.covariance, prior)
        self._has = np.array(
            [laplace.n_random > 0, start.family.dispersion is not None]
        )
        logs = np.log([start.spread, start.family.dispersion or 1.0])[self._has]
        counts = np.array([laplace.n_random, rows.n_obs / 4])[self._has]
        if len(start.covariance.extra_sds):
            counts = np.concatenate([laplace.levels.sizes, counts])
        own = np.concatenate([self._coordinates.start, logs])
        self._steps = np.ones(len(own))
        self._steps[len(own) - len(counts) :] = np.sqrt(rows.n_groups / counts).clip(
            max=1
        )
        self.start = np.concatenate([own / self._steps, np.zeros(self._outer.shape[1])])
        self.near: Array | None = None
        self._latest: tuple[Array, Mode] | None = None

    @property
    def n_own(self) -> int:
        """The number of parameters that come before the outer coefficients."""
        return len(self._steps)

    def with_tol(self, tol: float) -> "Search":
        """The same function, with modes that are found to this error."""
        laplace = replace(self._laplace, tol=tol)
        search = Search(laplace, self._start, self._prior, self._outer)
        search.near = self.near
        return search

    def mode(self, x: Array) -> Mode:
        if self._latest is None or not np.array_equal(x, self._latest[0]):
            self._latest = None  # free it first
            self._latest = (x.copy(), self._laplace.mode(self._point(x), self.near))
            self.near = self._latest[1].eta
        return self._latest[1]

    def value(self, x: Array) -> Value:
        mode = self.mode(x)
        point = mode.point
        prior = self._prior
        gradient = mode.gradient
        anchor = point.spread * prior.anchor_slope(point.spread)
        own = np.concatenate(
            [
                point.covariance.gradient(self._laplace.rows, gradient.slopes, prior),
                np.array([gradient.spread + anchor, gradient.dispersion])[self._has],
            ]
        )
        penalty = point.covariance.penalty(prior) + prior.anchor(point.spread)
        return Value(
            criterion=mode.nll + penalty,
            gradient=np.concatenate([own * self._steps, gradient.shift @ self._outer]),
            nll=mode.nll,
        )

    def run(self, tol: float, max_iter: int = MAX_ITER) -> tuple[Array, Found]:
        """The best vector, to within a gain of tol, and the fit there."""
        n_obs = self._laplace.rows.n_obs
        end = descend(self.value, self.start, tol=tol, n_obs=n_obs, max_iter=max_iter)
        found = Found(
            mode=self.mode(end.x),
            outer=end.x[self.n_own :],
            history=end.history,
            converged=end.converged,
        )
        return end.x, found

    def _point(self, x: Array) -> Point:
        own = x[: self.n_own] * self._steps
        values = np.array([self._start.spread, math.nan])
        values[self._has] = from_log(own[len(self._coordinates.start) :])
        family = self._start.family
        if family.dispersion is not None:
            family = replace(family, dispersion=float(values[1]))
        return Point(
            covariance=self._coordinates.covariance(own),
            family=family,
            spread=float(values[0]),
            shift=self._start.shift + self._outer @ x[self.n_own :],
        )


def estimate_of(
    mode: Mode,
    *,
    a: Array,
    b: Array,
    coefficients: Coefficients,
    size: Complexity,
    history: list[float],
    converged: bool,
    restricted: bool,
) -> Estimate:
    """The fit with this mode, a (K,) and b (P,). `history` ends with its nll."""
    rows = mode.laplace.rows
    covariance = mode.point.covariance
    is_exact = mode.laplace.response.is_normal and rows.is_exact(mode.rss)
    criteria = Criteria(
        nll=float(history[-1]),
        restricted=restricted,
        ebic=math.inf if is_exact else criterion(history[-1], rows, covariance, size),
        history=np.array(history),
        converged=bool(converged),
        exact=is_exact,
    )
    return Estimate(
        evidence=mode.evidence(),
        a=a,
        b=b,
        coefficients=coefficients,
        covariance=covariance,
        tau2=mode.tau2,
        criteria=criteria,
        family=mode.point.family,
    )
