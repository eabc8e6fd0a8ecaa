"""The generalised linear mixed model: the linear one, reweighted.

At the mode of the random effects, the model is a weighted normal one for the working
response. The Laplace approximation is that model's nll with the family's own deviance
in place of the squares (Bates, Mächler, Bolker and Walker 2015, as in glmer).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmtr._mean.terms import Mean
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._utils.typing import Array

from .linear import LinearFit, LinearMixedModel, Parameters, Solution

_MAX_STEPS = 100
_MAX_HALVINGS = 40
# Over a shorter step in eta the weights hardly change, so it cannot overshoot.
_SAFE_STEP = 0.2
# The relative rounding error of the penalised deviance.
_ROUNDING = 1e-11
# A predictor is the working response less a residual, so it has about this share of the
# former as its rounding error. For a row that is fitted very badly, that is over tol.
_CANCELLED = 1e-13


class NoModeError(np.linalg.LinAlgError):
    """The linear predictor runs off to infinity."""


def mixed_model(rows: Rows, response: Response, tol: float = 1e-4) -> LinearMixedModel:
    """The model of a response of any family, with no mean yet.

    A mode is found when no linear predictor moves by more than tol.
    """
    if response.is_normal:
        return LinearMixedModel.of(response.working_rows(rows))
    return GeneralizedMixedModel(rows=rows, mean=Mean(rows), response=response, tol=tol)


class _Trial(NamedTuple):
    """A predictor (N,), inv(Lambda) times its residuals, and the penalised deviance."""

    predictor: Array
    solved: Array
    deviance: float


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralizedMixedModel(LinearMixedModel):
    """A row for each observation. A predictor here is eta less the offset."""

    response: Response
    tol: float

    def fit_at(self, parameters: Parameters, near: Array | None = None) -> "LaplaceFit":
        """The mode, by penalised iteratively reweighted least squares (PIRLS)."""
        W = parameters.covariance.design(self.rows)
        zeros = np.zeros(self.rows.n_rows)
        origin = zeros + self.mean.held + parameters.offset
        predictor = origin if near is None else near
        best = None
        for _ in range(_MAX_STEPS):
            fit = LaplaceFit(self, parameters, start=predictor, W=W)
            moves = np.abs(fit.predictor - predictor)
            change = (moves - _CANCELLED * np.abs(fit.rows.y)).max()
            if change < self.tol:
                return fit
            predictor = fit.predictor
            if not change < _SAFE_STEP:
                best = best or self._trial(parameters, origin, solved=zeros)
                best = self._halved(fit, best)
                predictor = best.predictor
        raise NoModeError("the mode of the linear predictor is not finite")

    def penalized_deviance(
        self, parameters: Parameters, predictor: Array, solved: Array
    ) -> float:
        """The deviance plus the squares of all standardised effects.

        The effects give the predictor (N,) as their prior covariance over tau2 times
        solved (N,).
        """
        deviance = self.response.deviances(predictor, parameters.family).sum()
        squares = solved @ (predictor - self.mean.held - parameters.offset)
        return float(deviance + self.response.unit * squares)

    def _trial(self, parameters: Parameters, predictor: Array, solved: Array) -> _Trial:
        deviance = self.penalized_deviance(parameters, predictor, solved)
        return _Trial(predictor=predictor, solved=solved, deviance=deviance)

    def _halved(self, fit: LinearFit, best: _Trial) -> _Trial:
        """The step from `best` to this fit, halved until it does no harm."""
        trial = self._trial(fit.parameters, fit.predictor, fit.solved)
        for _ in range(_MAX_HALVINGS):
            if trial.deviance <= best.deviance + _ROUNDING * (1 + abs(best.deviance)):
                break
            trial = self._trial(
                fit.parameters,
                predictor=(trial.predictor + best.predictor) / 2,
                solved=(trial.solved + best.solved) / 2,
            )
        return trial


class LaplaceFit(LinearFit):
    """One Newton step from the predictor `start` (N,). If it is the last, the mode."""

    model: GeneralizedMixedModel

    def __init__(
        self,
        model: GeneralizedMixedModel,
        parameters: Parameters,
        *,
        start: Array,
        W: Array,
    ) -> None:
        response = model.response
        newton = parameters.family.newton(response.y, response.offset + start)
        rows = response.working_rows(model.rows, start, newton)
        super().__init__(model, parameters, rows, W)
        self.W = W
        self._start = start
        self._skew = newton.skew

    @cached_property
    def nll(self) -> float:
        model = self.model
        deviance = model.penalized_deviance(
            self.parameters, self.predictor, self.solved
        )
        # The weights are those of before the last step, which this makes up for.
        lag = self._logdet_derivatives @ (self.predictor - self._start)
        least = model.response.least_nll(self.parameters.family)
        logdet = self.whitener.logdet + self._logdet
        logdet -= self._n_flat * math.log(2 * math.pi * self.tau2)
        return float((logdet + deviance) / 2 + lag + least)

    def step(self, model: LinearMixedModel) -> "LaplaceFit":
        assert isinstance(model, GeneralizedMixedModel)
        return LaplaceFit(model, self.parameters, start=self.predictor, W=self.W)

    def moved(self, parameters: Parameters) -> "LaplaceFit":
        return self.model.fit_at(parameters, near=self.predictor)

    @property
    def warm_start(self) -> Array:
        return self.predictor

    @property
    def adjusted_response(self) -> Array:
        """The working response (N,) whose least squares have the gradient of the nll.

        As the mode moves, so do the weights, and with them the log-determinant.
        """
        return self.rows.y - self._adjustment

    @property
    def dispersion_derivative(self) -> float:
        response = self.model.response
        nll, score, log_curvature = self.parameters.family.dispersion_slopes(
            response.y, response.offset + self.predictor
        )
        less = self._differentiated[1]
        moved = self.whitener.finish_solve(less.white)[:, 0] / self.rows.row_weights
        direct = response.weights @ (nll + (self._adjustment - moved) * score)
        return float(direct + self.leverages @ log_curvature / 2)

    @cached_property
    def _differentiated(self) -> tuple[Solution, Solution]:
        own = self._solution
        less = self._solve(self._adjustment)
        return Solution(x=own.x - less.x, white=own.white - less.white), less

    @cached_property
    def _logdet_derivatives(self) -> Array:
        """Of half the log-determinant, in each row's predictor: (N,)."""
        return self.leverages * self._skew / 2

    @cached_property
    def _adjustment(self) -> Array:
        return self.tau2 * self._logdet_derivatives / self.rows.row_weights
