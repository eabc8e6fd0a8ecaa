"""The paper's estimator at given penalties."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._mean.refit import selected_model
from mmtr._mean.solver import MeanSolver
from mmtr._model.executor import Executor
from mmtr._model.whitener import Whitener
from mmtr._paper.driver import fit
from mmtr._paper.ebic import ebic
from mmtr._utils.parallel import thread_count
from mmtr._utils.progress import progress_bar
from mmtr._utils.typing import Seed

from .base import Solution
from .penalized import documents_options, set_up
from .regressor import Regressor


@documents_options
class MMTR(Regressor):
    """Mixed model trace regression at given penalties (Hultman and Srivastava).

    The model is ``y_ij = <X_ij, B> + <Z_ij, A_i> + e_ij``, with a sparse B and a
    random matrix A_i for each group, whose covariance is a Kronecker product of
    low-rank factors. Both penalties depend on the units of X and Z.

    Parameters
    ----------
    lambda_b : float, default=0.01
        The scaled-lasso penalty on B, as in equation (8) of the paper.
    lambda_l : float, default=0.05
        The group-lasso penalty on the columns of each factor, on the scale of the
        paper's grid: a Q x S factor has the weight ``2 * Q**1.5 * S * lambda_l``.
    {options}
    n_jobs : int, optional
        Threads for a large fit; -1 means all cores. The result does not depend on it.
    random_state : int, Generator or None, default=0
        The seed of the starting factors.
    verbose : bool, default=False
        Show the iterations as they run.

    Attributes
    ----------
    {fitted_attributes}

    See Also
    --------
    MMTRIC : Chooses the penalties as the paper does.
    MMTRCV : The recommended estimator, with nothing to set.

    Examples
    --------
    >>> from mmtr import MMTR, datasets
    >>> data = datasets.make_mmtr(random_state=0)
    >>> MMTR(0.01, 0.3).fit(data.X, data.y, groups=data.groups).ranks_
    (2, 2)
    """

    def __init__(
        self,
        lambda_b: float = 0.01,
        lambda_l: float = 0.05,
        *,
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
        self.lambda_b = lambda_b
        self.lambda_l = lambda_l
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

    def _solve(self, inputs: Inputs) -> Solution:
        penalties = {
            "lambda_b": arguments.non_negative("lambda_b", self.lambda_b),
            "lambda_l": arguments.non_negative("lambda_l", self.lambda_l),
        }
        setup = set_up(self, inputs, **penalties)
        progress = progress_bar("MMTR", shown=self.verbose, unit="it")

        def on_iteration(nll: float) -> None:
            progress.set_postfix(nll=f"{nll:.4f}", refresh=False)
            progress.update()

        with progress, Executor(self.backend, thread_count(self.n_jobs)) as executor:
            rows = replace(setup.rows, executor=executor)
            solver = MeanSolver(rows, setup.penalty)
            result, whitener = fit(
                solver,
                Whitener(rows, setup.start),
                setup.settings,
                on_iteration=on_iteration if self.verbose else None,
            )
            model = selected_model(solver, whitener)
            estimate = result.estimate(
                whitener,
                model,
                ebic=ebic(solver, whitener, model),
                reml=setup.settings.reml,
                start_rank=setup.start.rank,
            )
        return Solution(training=setup.training, estimate=estimate, penalties=penalties)
