"""Refitting on resampled groups, for intervals that count selection and tuning."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.model_selection import GroupKFold
from tqdm.auto import tqdm

from mmtr._estimators.base import MixedModel
from mmtr._estimators.mmtr_cv import MMTRCV
from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs, group_rows
from mmtr._inputs.splits import make_splits
from mmtr._selection.folds import FEW_GROUPS
from mmtr._utils.parallel import sharing
from mmtr._utils.typing import Array, Index

_ESTIMATES = ("coef", "intercept", "covariate_coef", "tau2", "intercept_variance")

Splits = list[tuple[Index, Index]]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The estimates from each resample that could be fitted.

    Attributes
    ----------
    coef, intercept, covariate_coef, tau2, intercept_variance : ndarray
        The fitted attribute of that name, with one more axis first for the resamples.
    n_failed : int
        Resamples that could not be fitted, and are left out.
    n_unconverged : int
        Fits that did not converge. They are kept.
    """

    coef: Array
    intercept: Array
    covariate_coef: Array
    tau2: Array
    intercept_variance: Array
    n_failed: int
    n_unconverged: int

    @property
    def selection_frequency(self) -> Array:
        """For each entry of B, the share of the fits in which it is not zero."""
        return np.mean(self.coef != 0, axis=0)

    def interval(self, name: str = "coef", level: float = 0.95) -> tuple[Array, Array]:
        """The lower and the upper ends of percentile intervals for one attribute."""
        draws = getattr(self, arguments.choice("name", name, _ESTIMATES))
        if not 0 < arguments.non_negative("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, got {level!r}.")
        # The k-th smallest of n draws has k / (n + 1) of the law below it, on
        # average. NumPy's default would make short runs too narrow.
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper = np.quantile(draws, tails, axis=0, method="weibull")
        return lower, upper


class _Problem(NamedTuple):
    model: Any
    inputs: Inputs
    members: list[Index]  # each group's rows
    cv: int | Splits | None


def bootstrap(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    *,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: bool = False,
) -> Bootstrap:
    """Refit a model on groups drawn with replacement.

    A group that is drawn twice counts as two groups, but its copies share a fold in
    the cross-validation of `MMTRCV`. A tuned estimator is tuned again each time.

    Parameters
    ----------
    model : MMTR, MMTRIC or MMTRCV
        Only its arguments are used. It need not be fitted, and is not changed.
    X, y, groups, Z, covariates : array-like
        As in `fit`.
    n_resamples : int, default=200
    n_jobs : int, optional
        joblib workers; -1 means all cores. The result does not depend on it.
    random_state : int, Generator or None, default=0
        The seed of the resamples and of their fits.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    Bootstrap
        With ``interval()``, ``selection_frequency``, ``n_failed`` and the draws.
    """
    if not isinstance(model, MixedModel):
        raise ValueError(
            f"model must be an MMTR, MMTRIC or MMTRCV, got {type(model).__name__}."
        )
    n_resamples = arguments.count("n_resamples", n_resamples, least=2)
    seeds = arguments.generator(random_state).integers(2**31 - 1, size=n_resamples)
    n_jobs, quiet = arguments.jobs(n_jobs), not arguments.flag("verbose", verbose)
    problem = _problem(model, Inputs.check(X, y, groups, Z, covariates))
    # Threads would otherwise restore each other's warning filters out of order.
    with warnings.catch_warnings(), sharing(problem, n_jobs) as mapper:
        results = mapper(_refit, seeds.tolist())
        outcomes = list(tqdm(results, "bootstrap", n_resamples, disable=quiet))

    errors = [outcome for outcome in outcomes if isinstance(outcome, str)]
    fits = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if errors:
        message = f"{len(errors)} of {n_resamples} fits failed, the first with: "
        if len(fits) < 2:
            raise ValueError(message + errors[0])
        warnings.warn(message + errors[0], stacklevel=2)
    return Bootstrap(
        **{name: np.array([fit[name] for fit in fits]) for name in _ESTIMATES},
        n_failed=len(errors),
        n_unconverged=sum(not fit["converged"] for fit in fits),
    )


def _problem(model: Any, inputs: Inputs) -> _Problem:
    if inputs.groups is None:
        raise ValueError("groups is None, but bootstrap needs each row's label.")
    training = group_rows(inputs, fit_intercept=False)
    if len(training.labels) == 1:
        raise ValueError("groups holds one group only, so there is nothing to draw.")
    order, parameters = training.order, model.get_params(deep=False)
    cv = parameters.pop("cv", None)  # each resample gets its own splits
    if arguments.is_integer(cv):
        cv = arguments.count("cv", cv, least=2)
    elif isinstance(model, MMTRCV):
        folds = make_splits(cv, inputs, training)
        cv = [(order[train], order[test]) for train, test in folds]
    members = np.split(order, training.data.starts[1:-1])
    return _Problem(type(model)(**parameters), inputs, members, cv)


def _refit(problem: _Problem, seed: int) -> dict[str, Any] | str:
    """One resample's estimates, or why there are none."""
    inputs, members = problem.inputs, problem.members
    drawn = np.random.default_rng(seed).integers(len(members), size=len(members))
    rows = np.concatenate([members[i] for i in drawn])
    groups = np.repeat(np.arange(len(drawn)), [len(members[i]) for i in drawn])
    model = clone(problem.model)
    own = {"n_jobs": None, "verbose": False, "random_state": seed}
    model.set_params(**{name: own[name] for name in own.keys() & model.get_params()})
    try:
        if problem.cv is not None:
            model.set_params(cv=_splits(problem.cv, rows, drawn[groups], seed))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model.fit(
                inputs.X[rows],
                inputs.y[rows],
                groups,
                None if inputs.Z is inputs.X else inputs.Z[rows],
                inputs.covariates[rows] if inputs.covariates.size else None,
            )
    except ValueError as error:
        return str(error)
    return {name: getattr(model, f"{name}_") for name in (*_ESTIMATES, "converged")}


def _splits(cv: int | Splits, rows: Index, sources: Index, seed: int) -> Splits:
    """Splits of a resample, none of which trains on a copy of a row that it tests.

    `rows` and `sources` give each row's original row and original group.
    """
    if isinstance(cv, int):
        units = sources if len(np.unique(sources)) >= max(cv, FEW_GROUPS) else rows
        n_folds = min(cv, len(np.unique(units)))
        folds = GroupKFold(n_folds, shuffle=True, random_state=seed)
        return list(folds.split(rows, groups=units))
    carried = [
        (np.flatnonzero(np.isin(rows, train)), np.flatnonzero(np.isin(rows, test)))
        for train, test in cv
    ]
    return [(train, test) for train, test in carried if len(train) and len(test)]
