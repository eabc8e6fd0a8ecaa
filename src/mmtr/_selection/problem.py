"""What every step of the procedure, and every worker, is given."""

from dataclasses import dataclass

from mmtr._mean.penalties import Lasso
from mmtr._mean.solver import MeanSolver
from mmtr._model.rows import GroupedData
from mmtr._utils.typing import Array

from .folds import Fold


@dataclass(frozen=True, eq=False)
class Problem:
    """Data with an intercept and a standardised Z, and how to cross-validate it.

    `spread` has the standard deviation of each column of X, `ranks` the most columns
    of each factor, and `metrics` their preconditioners. `steepness` is about the
    largest eigenvalue of the covariance of Z.
    """

    data: GroupedData
    spread: Array
    ranks: tuple[int, ...]
    random_intercept: bool
    metrics: list[Array]
    steepness: float
    folds: list[Fold]

    def solver(self, data: GroupedData) -> MeanSolver:
        """A lasso on standardised columns, for this problem's data or some rows."""
        return MeanSolver(data, Lasso(data.x_shape, self.spread))
