"""The paper's tuning: a grid of both penalties, and the extended BIC."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._mean.refit import select
from mmtr._mean.solver import MeanSolver
from mmtr._model.engine import Engine
from mmtr._model.whitener import Whitener
from mmtr._paper import tuning
from mmtr._utils.parallel import sharing
from mmtr._utils.ties import least_criteria

from .fitted import Solution
from .penalized import PenalizedModel


class MMTRIC(PenalizedModel):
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
        max_rank: int | tuple[int, ...] | None = None,
        penalty: str = "lasso",
        fit_intercept: bool = True,
        random_intercept: bool = False,
        reml: bool = False,
        init: Sequence[ArrayLike] | None = None,
        accelerate: bool = True,
        tol: float = 1e-3,
        max_iter: int = 1000,
        backend: str = "compiled",
        n_jobs: int | None = None,
        random_state: Any = 0,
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
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _unconverged(self) -> str:
        return (
            f"within max_iter={self.max_iter} at the chosen penalties. With few rows "
            "the paper's algorithm often does not, and more iterations can collapse "
            "tau2: use MMTRCV, or lower max_rank. Otherwise raise max_iter or tol."
        )

    def _solve(self, inputs: Inputs) -> Solution:
        lambdas_b = arguments.grid("lambdas_b", self.lambdas_b)
        lambdas_l = arguments.grid("lambdas_l", self.lambdas_l)
        warm = arguments.flag("warm_path", self.warm_path)
        training, penalty, start, settings = self._problem(inputs)
        data, engine = training.data, Engine(self.backend)
        white = Whitener(engine, data, start)
        if isinstance(lambdas_b, int):
            lambdas_b = tuning.lambda_b_grid(white, penalty, lambdas_b)
        if isinstance(lambdas_l, int):
            middle = lambdas_b[len(lambdas_b) // 2]
            lambdas_l = tuning.log_grid(
                tuning.largest_lambda_l(white, penalty, middle), lambdas_l
            )

        grid = tuning.Grid(
            data, penalty, start, settings, lambdas_b, warm, self.backend
        )
        # Without a matrix effect, lambda_l changes nothing.
        distinct = lambdas_l if start.rank else lambdas_l[:1]
        paths = []
        with tqdm(
            total=len(lambdas_b) * len(distinct),
            desc="MMTRIC",
            unit="fit",
            disable=not self.verbose,
        ) as progress:
            if warm:
                grid = tuning.pilot(grid, lambdas_l[0])
            with sharing(grid, self.n_jobs) as mapper:
                for path in mapper(tuning.fit_path, distinct):
                    paths.append(path)
                    progress.update(len(lambdas_b))
        paths *= len(lambdas_l) // len(distinct)

        column = int(least_criteria([path.merit for path in paths])[0])
        best = paths[column]
        self.lambdas_b_, self.lambdas_l_ = lambdas_b, lambdas_l
        self.lambda_b_, self.lambda_l_ = (
            float(lambdas_b[best.best]),
            float(lambdas_l[column]),
        )
        self.ebic_grid_ = np.column_stack([path.ebic for path in paths])
        self.n_iter_grid_ = np.column_stack([path.n_iter for path in paths])
        white = white.at(best.fit.covariance)
        model = select(MeanSolver(data, penalty, best.fit.mean), white)
        return Solution(
            training, best.fit, white, model, best.ebic[best.best], start.rank
        )
