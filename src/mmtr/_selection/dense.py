"""The dense candidate: ridge, or smooth along the modes where that is better."""

import numpy as np

from mmtr._mean.dense import DenseFit, Lengths, kernel_root
from mmtr._mean.dense_problem import DenseProblem
from mmtr._mean.penalties.base import Complexity
from mmtr._mean.terms import Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.errors import DensePrior
from mmtr._utils.typing import Shape

from .candidate import Candidate, MeanChoice, Posterior
from .constants import FIRST_WIDTH, LONGEST_MODE
from .problem import Problem


class Dense(Candidate):
    """Its length scales are chosen at its first covariance, and then kept."""

    def __init__(
        self, problem: Problem, covariance: Covariance, choice: MeanChoice | None = None
    ) -> None:
        super().__init__(problem, covariance)
        dense = DenseProblem(self.whitener, problem.x_sd)
        self._keep(DenseFit(dense, choice.lengths) if choice else smoothest(dense))
        self.choice = dense_choice(self._fit.lengths)

    def fit(self, covariance: Covariance) -> None:
        self.whitener = self.whitener.at(covariance)
        dense = DenseProblem(self.whitener, self.problem.x_sd)
        self._keep(DenseFit(dense, self.choice.lengths))

    def subspace(self, limit: int) -> Subspace:
        return self._fit.subspace(limit)

    def random_subspace(self, limit: int) -> Subspace:
        return self.subspace(limit).released()

    @property
    def tau2(self) -> float:
        return self._fit.tau2

    def posterior(self) -> Posterior:
        fit = self._fit
        size = Complexity(round(fit.ridge.degrees_of_freedom(fit.variance)))
        return Posterior(
            errors=fit.errors(), tau2=fit.tau2, nll=fit.nll, complexity=size
        )

    def _keep(self, fit: DenseFit) -> None:
        self._fit = fit
        self.mean = fit.mean
        self._mean_criterion = fit.criterion


def dense_choice(lengths: Lengths) -> MeanChoice:
    kind = "smooth" if any(lengths) else "ridge"
    return MeanChoice(kind=kind, relaxation=0.0, lengths=lengths)


def smoothest(problem: DenseProblem) -> DenseFit:
    """Each mode's length scale doubles, or else halves, while the criterion falls."""
    shape = problem.whitener.rows.x_shape
    best = DenseFit(problem, _first_lengths(shape))
    moves = [(mode, 2.0) for mode, size in enumerate(shape) if _is_smoothed(size)]
    moves += [(mode, 0.5) for mode, length in enumerate(best.lengths) if length]
    while moves:
        mode, factor = moves.pop(0)
        lengths = list(best.lengths)
        lengths[mode] = (factor * lengths[mode]) // 1 if lengths[mode] else 1.0
        trial = DenseFit(problem, tuple(lengths))
        if trial.criterion < best.criterion:
            best = trial
            moves = [move for move in moves if move[0] != mode]
            moves += [(mode, factor)] * (0 < lengths[mode] < shape[mode])
    return best


def _first_lengths(shape: Shape) -> Lengths:
    """Those of ridge. A large B starts smoother, where trials are cheap."""
    lengths = (0.0,) * len(shape)
    length = 1.0
    while _width(shape, lengths) > FIRST_WIDTH and length < max(shape):
        pairs = zip(shape, lengths, strict=True)
        lengths = tuple(
            length if _is_smoothed(size) and length < size else old
            for size, old in pairs
        )
        length *= 2
    return lengths


def _width(shape: Shape, lengths: Lengths) -> int:
    """The number of that prior's independent coordinates."""
    roots = tuple(map(kernel_root, shape, lengths))
    return DensePrior(shape=shape, scale=np.ones(0), roots=roots).width


def _is_smoothed(size: int) -> bool:
    return 1 < size <= LONGEST_MODE
