"""The recommended estimator: penalised REML and a sparse mean, cross-validated."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tqdm.auto import tqdm

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.splits import make_folds
from mmtr._model.covariance import Covariance
from mmtr._model.engine import Engine
from mmtr._selection import factors, procedure, units
from mmtr._selection.problem import Problem
from mmtr._selection.tune_mean import RELAXATIONS
from mmtr._utils.parallel import sharing

from .base import MixedModel
from .fitted import Solution

# Fewer rows than this, beyond the unpenalised coefficients, leave nothing to hold out.
_LEAST_ROWS = 4


class MMTRCV(MixedModel):
    """Mixed model trace regression with nothing to set.

    The model has an intercept, a sparse B, a random intercept and a random matrix
    for each group, which may be correlated. The covariance is fitted by REML with a
    ridge penalty on the factors. B is a best subset or a relaxed lasso. Both are
    chosen by cross-validation, and random effects that do not help are dropped.
    Predictions do not depend on the units of y, X or Z.

    Parameters
    ----------
    cv : int, splitter or iterable of (train, test), default=5
        A number of folds of whole groups; of rows, if there are under 5 groups or
        fewer groups than folds. A scikit-learn splitter such as `TimeSeriesSplit`
        gets the rows in the caller's order. A test row is predicted from its
        group's training rows, or from its other test rows if it has none.
    max_rank : int, tuple of int or None, default=None
        The most columns of each factor, as in `MMTR`. 0 leaves the random intercept.
    n_jobs : int, optional
        joblib workers, each fitting one fold at a time; -1 means all cores. The
        result does not depend on it.
    random_state : int, Generator or None, default=0
        The seed of the folds.
    verbose : bool, default=False
        Count the folds' fits as they end.

    Attributes
    ----------
    lambda_b_, relaxation_ : float
        The scaled-lasso penalty on standardised X, as a multiple of the universal
        level, and how far B is then moved towards least squares on its support.
        They are 0 and 1 for the best subset.
    lambda_l_ : float
        The ridge penalty rho on the factors; infinite for no matrix effect. The
        final fit may ease it by up to half. It is not on the scale of `MMTR`'s.
    lambdas_l_, cv_errors_l_ : ndarray
        The values of rho that were tried, ascending to infinity, and their mean
        squared held-out errors. Empty if there was no matrix effect to fit.
    lambdas_b_, relaxations_, cv_errors_b_ : ndarray
        The same for the mean, with a row of errors for each lambda_b. Empty if y is
        fitted exactly.
    cv_error_subset_ : float
        The same for the best subset.
    {fitted_attributes}

    See Also
    --------
    MMTR, MMTRIC : The paper's estimator.

    Examples
    --------
    >>> from mmtr import MMTRCV, datasets
    >>> data = datasets.make_mmtr(random_state=0)
    >>> MMTRCV().fit(data.X, data.y, groups=data.groups).ranks_
    (2, 2)
    """

    def __init__(
        self,
        *,
        cv: Any = 5,
        max_rank: int | tuple[int, ...] | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        self.cv = cv
        self.max_rank = max_rank
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _solve(self, inputs: Inputs) -> Solution:
        ranks = arguments.ranks(self.max_rank, inputs.z_shape)
        n_jobs, rng = (
            arguments.jobs(self.n_jobs),
            arguments.generator(self.random_state),
        )
        verbose = arguments.flag("verbose", self.verbose)
        training = self._prepare(inputs, True, ranks, random_intercept=True)
        data, spread = training.data, units.spreads(training.data)
        if data.n_rows < data.U.shape[1] + _LEAST_ROWS:
            raise ValueError(
                f"X has {data.n_rows} samples, but cross-validation needs at least "
                f"{data.U.shape[1] + _LEAST_ROWS}."
            )
        splits = make_folds(self.cv, inputs, training, spread, rng)

        asked = 0 if inputs.groups is None else min(ranks)
        z_center, z_scales, metrics, steepness = (
            None,
            None,
            list(Covariance.zero(data.z_shape).factors),
            1.0,
        )
        if asked:
            data, z_center, z_scales = units.standardize_z(data)
            metrics, steepness = factors.geometry(data)
        if not asked or not data.Z.any():
            ranks = (0,) * len(ranks)
        problem = Problem(
            data, spread, ranks, data.n_groups < data.n_rows, metrics, steepness, splits
        )
        with (
            tqdm(desc="MMTRCV", unit="fit", disable=not verbose) as progress,
            sharing(problem, n_jobs) as mapper,
        ):

            def counted(
                function: Callable[[Any, Any], Any], items: Iterable[Any]
            ) -> Iterator[Any]:
                for result in mapper(function, items):
                    progress.update()
                    yield result

            result = procedure.run(Engine(), problem, counted)

        self.lambda_l_, self.lambdas_l_, self.cv_errors_l_ = result.rho[:3]
        self.lambda_b_, self.relaxation_, self.lambdas_b_, self.cv_errors_b_ = (
            result.mean[:4]
        )
        self.relaxations_, self.cv_error_subset_ = (
            RELAXATIONS.copy(),
            result.mean.subset_error,
        )
        edges = {"lambda_l_": result.rho.at_edge, "lambda_b_": result.mean.at_edge}
        for name, at_edge in edges.items():
            if at_edge:
                warnings.warn(
                    f"{name} is at the end of its grid, which has been extended as far "
                    "as it goes.",
                    stacklevel=3,
                )
        if problem.random_intercept and result.fit.covariance.theta is None:
            asked = max(asked, 1)  # no random effect at all is a boundary fit too
        return Solution(
            training,
            result.fit,
            result.white,
            result.model,
            result.ebic,
            asked,
            z_center,
            z_scales,
        )
