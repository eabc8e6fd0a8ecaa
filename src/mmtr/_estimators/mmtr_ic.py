"""The paper's tuning: a grid of both penalties, and the extended BIC."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._mean.refit import selected_model
from mmtr._mean.solver import MeanSolver
from mmtr._model.whitener import Whitener
from mmtr._paper import grids, tuning
from mmtr._results.fitted import FittedModel
from mmtr._utils.parallel import sharing
from mmtr._utils.progress import progress_bar
from mmtr._utils.ties import least_criteria
from mmtr._utils.typing import Array, Seed

from .base import Solution
from .penalized import documents_options, set_up
from .regressor import Regressor


@documents_options
class MMTRIC(Regressor):
    """Mixed model trace regression with both penalties chosen by EBIC.

    Parameters
    ----------
    lambdas_b, lambdas_l : int or array-like, default=10
        The values of `MMTR`'s two penalties; or a count, for a log-spaced grid over
        the three decades below the value that gives an empty model. For a wide X,
        the grid of lambda_b ends sooner, before fits come near to interpolating.
    warm_path : bool, default=True
        Start each fit from its neighbour along lambda_b, and cut short those
        that are clearly not the best. With few rows, also stop where the plain
        algorithm would, before tau2 collapses. False fits every point in full from
        the same start, as the paper did.
    {options}
    n_jobs : int, optional
        joblib workers, each fitting one lambda_l at a time; -1 means all cores. The
        result does not depend on it.
    random_state : int, Generator or None, default=0
        The seed of the starting factors.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    lambda_b_, lambda_l_ : float
        The chosen penalties.
    lambdas_b_, lambdas_l_ : ndarray
        The grid, in ascending order.
    ebic_grid_, n_iter_grid_ : ndarray of shape (len(lambdas_b_), len(lambdas_l_))
        The EBIC and the iterations at each point.
    {fitted_attributes}

    See Also
    --------
    MMTR : One fit at given penalties.
    MMTRCV : The recommended estimator, with nothing to set.
    """

    def __init__(
        self,
        lambdas_b: int | ArrayLike = 10,
        lambdas_l: int | ArrayLike = 10,
        *,
        warm_path: bool = True,
        max_rank: arguments.MaxRank = None,
        penalty: str = "lasso",
        fit_intercept: bool = True,
        random_intercept: bool = False,
        reml: bool = False,
        init: Sequence[ArrayLike] | None = None,
        accelerate: bool = True,
        tol: float = 1e-3,
        max_iter: int = 1000,
        backend: str = "compiled",
        missing: str = "error",
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.lambdas_b = lambdas_b
        self.lambdas_l = lambdas_l
        self.warm_path = warm_path
        self.max_rank = max_rank
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.random_intercept = random_intercept
        self.reml = reml
        self.init = init
        self.accelerate = accelerate
        self.tol = tol
        self.max_iter = max_iter
        self.backend = backend
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _unconverged(self, model: FittedModel) -> str:
        return (
            f"within max_iter={self.max_iter} at the chosen penalties. With few rows "
            "the paper's algorithm often does not, and more iterations can collapse "
            "tau2: use MMTRCV, or lower max_rank. Otherwise raise max_iter or tol."
        )

    def _solve(self, inputs: Inputs) -> Solution:
        lambdas_b = arguments.grid("lambdas_b", self.lambdas_b)
        lambdas_l = arguments.grid("lambdas_l", self.lambdas_l)
        warm = arguments.flag("warm_path", self.warm_path)
        setup = set_up(self, inputs)
        whitener = Whitener(setup.rows, setup.start)
        if isinstance(lambdas_b, int):
            lambdas_b = grids.lambda_b_grid(whitener, setup.penalty, lambdas_b)
        if isinstance(lambdas_l, int):
            middle = lambdas_b[len(lambdas_b) // 2]
            largest = grids.largest_lambda_l(whitener, setup.penalty, middle)
            lambdas_l = grids.log_grid(largest, lambdas_l)
        grid = tuning.Grid(
            rows=setup.rows,
            penalty=setup.penalty,
            start=setup.start,
            settings=setup.settings,
            lambdas_b=lambdas_b,
            warm=warm,
        )
        paths = self._fit_paths(grid, lambdas_l)

        column = int(least_criteria([path.merit for path in paths])[0])
        best = paths[column]
        whitener = whitener.at(best.fit.covariance)
        estimate = best.fit.estimate(
            whitener,
            selected_model(
                MeanSolver(setup.rows, setup.penalty, best.fit.mean), whitener
            ),
            ebic=best.ebic[best.best],
            reml=setup.settings.reml,
            start_rank=setup.start.rank,
        )
        lambda_b = float(lambdas_b[best.best])
        lambda_l = float(lambdas_l[column])
        return Solution(
            training=setup.training,
            estimate=estimate,
            penalties={"lambda_b": lambda_b, "lambda_l": lambda_l},
            tuning={
                "lambda_b_": lambda_b,
                "lambda_l_": lambda_l,
                "lambdas_b_": lambdas_b,
                "lambdas_l_": lambdas_l,
                "ebic_grid_": np.column_stack([path.ebic for path in paths]),
                "n_iter_grid_": np.column_stack([path.n_iter for path in paths]),
            },
        )

    def _fit_paths(self, grid: tuning.Grid, lambdas_l: Array) -> list[tuning.Path]:
        # Without a matrix effect, lambda_l changes nothing.
        distinct = lambdas_l if grid.start.rank else lambdas_l[:1]
        total = len(grid.lambdas_b) * len(distinct)
        paths = []
        with progress_bar("MMTRIC", shown=self.verbose, total=total) as progress:
            if grid.warm:
                grid = tuning.pilot(grid, lambdas_l[0])
            is_remote = grid.rows.store.is_remote
            with sharing(grid, self.n_jobs, is_remote=is_remote) as mapper:
                for path in mapper(tuning.fit_path, distinct):
                    paths.append(path)
                    progress.update(len(grid.lambdas_b))
        return paths * (len(lambdas_l) // len(distinct))
