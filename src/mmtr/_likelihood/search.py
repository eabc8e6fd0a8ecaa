"""Minimising a model's nll, plus a penalty, over some of its parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator

from mmtr._mean.terms import Mean
from mmtr._model.covariance import Covariance
from mmtr._model.rows import Rows
from mmtr._model.terms import Derivatives, Prior, Term
from mmtr._model.terms.base import LOG_LIMIT, from_log
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array

from .descent import MAX_ITER, Value, descend
from .linear import LinearFit, LinearMixedModel, Parameters

# A sample of about so many rows and groups gives the curvature well enough.
_ENOUGH_ROWS = 4000
_ENOUGH_GROUPS = 40


class Coordinates(ABC):
    """Some of the parameters, as a flat vector x that begins at `start`.

    Each is in units of about its standard error times the root of the number of groups.
    """

    start: Array

    @abstractmethod
    def move(self, parameters: Parameters, x: Array) -> Parameters:
        """The parameters, with its own at x."""

    @abstractmethod
    def gradient(self, fit: LinearFit, x: Array) -> tuple[float, Array]:
        """Its penalty, and the gradient in x of that plus the fit's nll."""

    def curvature(self, fit: LinearFit) -> Array:
        """About the Hessian of the same. By default it is what the units promise."""
        return fit.rows.n_groups * np.eye(len(self.start))


class CovarianceTerms(Coordinates):
    """The parameters of a covariance's terms, or of those for which `moves` holds."""

    def __init__(
        self,
        rows: Rows,
        covariance: Covariance,
        prior: Prior,
        moves: Callable[[Term], bool] = lambda term: True,
    ) -> None:
        terms = covariance.terms
        self._prior = prior
        self._columns = covariance.columns(rows)
        packed = {t: term.pack(prior) for t, term in enumerate(terms) if moves(term)}
        packed = {t: x for t, x in packed.items() if len(x)}
        self._places = dict(zip(packed, _slices(list(packed.values())), strict=True))
        self._units = _joined(
            [np.full(len(x), terms[t].unit(rows, prior)) for t, x in packed.items()]
        )
        self.start = _joined(list(packed.values())) / self._units

    def move(self, parameters: Parameters, x: Array) -> Parameters:
        x = x * self._units
        terms = list(parameters.covariance.terms)
        for t, place in self._places.items():
            terms[t] = terms[t].unpack(x[place], self._prior)
        return replace(parameters, covariance=Covariance(tuple(terms)))

    def gradient(self, fit: LinearFit, x: Array) -> tuple[float, Array]:
        design, diagonal, levels = fit.covariance_derivatives
        penalty = 0.0
        gradient = np.empty(len(x))
        for t, place in self._places.items():
            term = fit.parameters.covariance.terms[t]
            own = Derivatives(design[:, self._columns[t]], diagonal, levels)
            penalty += term.penalty(self._prior)
            gradient[place] = term.gradient(fit.rows, own, self._prior)
        return penalty, gradient * self._units

    def curvature(self, fit: LinearFit) -> Array:
        """The average information (Gilmour, Thompson and Cullis 1995), term by term."""
        hessian = super().curvature(fit)
        whitener, solved = _some_groups(fit)
        rows = whitener.rows
        weight = fit.rows.n_rows / rows.n_rows / (2 * fit.tau2)
        for t, place in self._places.items():
            term = fit.parameters.covariance.terms[t]
            if (own := term.penalty_curvature(self._prior)) is None:
                continue
            for u in solved.reshape(rows.n_rows, -1).T:
                white = whitener.whiten(term.variates(rows, u, self._prior))
                own += weight * (white.T @ white)
            units = self._units[place]
            hessian[place, place] = own * np.outer(units, units)
        return hessian


class SlopeSize(Coordinates):
    """The log of one factor on all random slopes, and on the priors of the mean.

    Where classes are nearly separated, the Laplace approximation can tell how large
    these are together, but not which of them is large. The rows must not be rotated.
    """

    def __init__(self) -> None:
        self.start = np.zeros(1)
        self._prior = Prior()

    def move(self, parameters: Parameters, x: Array) -> Parameters:
        size = float(from_log(x)[0])
        terms = parameters.covariance.terms
        scaled = tuple(term.scaled(size) if term.has_slopes else term for term in terms)
        return replace(
            parameters,
            covariance=Covariance(scaled),
            prior_scales=parameters.prior_scales * size,
        )

    def gradient(self, fit: LinearFit, x: Array) -> tuple[float, Array]:
        size = float(from_log(x)[0])
        covariance = fit.parameters.covariance
        by_column = fit.whitener.size_derivatives(fit.covariance_derivatives)
        total = fit.scale_derivatives.sum() + size * self._prior.sd_derivative(size)
        places = covariance.columns(fit.rows)
        for term, columns in zip(covariance.terms, places, strict=True):
            total += by_column[columns].sum() * term.has_slopes
        return self._prior.sd_penalty(size), np.array([total])


class PriorSizes(Coordinates):
    """The log of a factor on the prior of each term of the mean that is random."""

    def __init__(self, mean: Mean) -> None:
        self._is_random = np.array([term.is_random for term in mean.terms])
        self.start = np.zeros(self._is_random.sum())

    def move(self, parameters: Parameters, x: Array) -> Parameters:
        factors = np.ones(len(self._is_random))
        factors[self._is_random] = from_log(x)
        return replace(parameters, prior_scales=parameters.prior_scales * factors)

    def gradient(self, fit: LinearFit, x: Array) -> tuple[float, Array]:
        return 0.0, fit.scale_derivatives[self._is_random]


class OuterCoefficients(Coordinates):
    """Those of a design (N, c), already in these units, that joins the offset."""

    def __init__(self, design: LinearOperator) -> None:
        self.start = np.zeros(design.shape[1])
        self._design = design

    def move(self, parameters: Parameters, x: Array) -> Parameters:
        return replace(parameters, offset=parameters.offset + self._design @ x)

    def gradient(self, fit: LinearFit, x: Array) -> tuple[float, Array]:
        return 0.0, fit.offset_derivatives @ self._design


class _Dispersion(Coordinates):
    """The log of the family's dispersion. Past its limit, the nll is flat in it."""

    def __init__(self, rows: Rows, dispersion: float) -> None:
        self._unit = min(math.sqrt(4 * rows.n_groups / rows.n_obs), 1)
        self.start = np.minimum(np.log([dispersion]), LOG_LIMIT) / self._unit

    def move(self, parameters: Parameters, x: Array) -> Parameters:
        dispersion = float(from_log(x * self._unit)[0])
        family = replace(parameters.family, dispersion=dispersion)
        return replace(parameters, family=family)

    def gradient(self, fit: LinearFit, x: Array) -> tuple[float, Array]:
        slope = fit.dispersion_derivative * self._unit
        is_held = x[0] >= LOG_LIMIT / self._unit and slope < 0
        return 0.0, np.array([0.0 if is_held else slope])


class Optimum(NamedTuple):
    """The best x, the fit and its criterion there, and the nll after each step.

    `gain` is how far the criterion fell.
    """

    x: Array
    fit: LinearFit
    criterion: float
    gain: float
    history: list[float]
    converged: bool

    @property
    def covariance(self) -> Covariance:
        return self.fit.parameters.covariance


class Search:
    """The criterion as a function of some coordinates, one after another.

    A dispersion, if the family has one, is always searched, and comes last. Each mode
    is found from the one before, and the first from the predictor `near` (N,).
    """

    def __init__(
        self,
        model: LinearMixedModel,
        origin: Parameters,
        *coordinates: Coordinates,
        near: Array | None = None,
    ) -> None:
        if origin.family.dispersion is not None:
            coordinates += (_Dispersion(model.rows, origin.family.dispersion),)
        starts = [own.start for own in coordinates]
        self.start = _joined(starts)
        self._parts = list(zip(coordinates, _slices(starts), strict=True))
        self._model = model
        self._origin = origin
        self._near = near
        self._latest: tuple[bytes, LinearFit] | None = None

    def fit_at(self, x: Array) -> LinearFit:
        if self._latest is None or x.tobytes() != self._latest[0]:
            self._latest = None  # free it first
            parameters = self._origin
            for coordinates, place in self._parts:
                parameters = coordinates.move(parameters, x[place])
            fit = self._model.fit_at(parameters, self._near)
            self._latest = (x.tobytes(), fit)
            self._near = fit.warm_start
        return self._latest[1]

    def value(self, x: Array) -> Value:
        fit = self.fit_at(x)
        criterion = fit.nll
        gradient = np.empty(len(x))
        for coordinates, place in self._parts:
            penalty, gradient[place] = coordinates.gradient(fit, x[place])
            criterion += penalty
        return Value(criterion=criterion, gradient=gradient, nll=fit.nll)

    def curvature(self, x: Array) -> Array:
        fit = self.fit_at(x)
        return block_diag(*[own.curvature(fit) for own, _ in self._parts])

    def run(
        self, tol: float, max_iter: int = MAX_ITER, *, by_curvature: bool = False
    ) -> Optimum:
        """Descend until a step gains less than tol; by `curvature`, if so asked."""
        n_obs = self._model.rows.n_obs
        end = descend(
            self.value,
            self.start,
            tol=tol,
            n_obs=n_obs,
            max_iter=max_iter,
            curvature=self.curvature if by_curvature else None,
        )
        return Optimum(
            x=end.x,
            fit=self.fit_at(end.x),
            criterion=end.criterion,
            gain=end.first_criterion - end.criterion,
            history=end.history,
            converged=end.converged,
        )


def _some_groups(fit: LinearFit) -> tuple[Whitener, Array]:
    """The fit's whitener and `solved`, for no more groups than a curvature needs."""
    rows = fit.rows
    stride = min(rows.n_rows // _ENOUGH_ROWS, rows.n_groups // _ENOUGH_GROUPS)
    if stride < 2:
        return fit.whitener, fit.solved
    places = np.flatnonzero(rows.group_of_row % stride == 0)
    return Whitener(rows.subset(places), fit.whitener.covariance), fit.solved[places]


def _joined(vectors: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *vectors])


def _slices(vectors: list[Array]) -> list[slice]:
    """Where each vector is, once they are joined."""
    ends = accumulate(map(len, vectors), initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]
