"""Refitting on resampled groups, for intervals that count selection and tuning."""

import contextlib
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from mmtr._estimators.base import MixedModel, fitted, with_response
from mmtr._inputs import arguments, labels
from mmtr._inputs.grouping import extra_name, group
from mmtr._inputs.inputs import Inputs, warn_left_out
from mmtr._inputs.splits import make_splits
from mmtr._selection.folds import can_hold_out, deal, folds_of
from mmtr._utils.parallel import sharing
from mmtr._utils.progress import progress_bar
from mmtr._utils.typing import Array, Index, Seed
from mmtr._utils.warnings import DataWarning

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
        level = arguments.probability("level", level)
        # The k-th smallest of n draws has k / (n + 1) of the law below it, on
        # average. NumPy's default would make short runs too narrow.
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper = np.quantile(draws, tails, axis=0, method="weibull")
        return lower, upper


class _Resampling(NamedTuple):
    model: MixedModel
    inputs: Inputs
    members: list[Index]  # each group's rows
    cv: int | Splits | None


def bootstrap(
    model: MixedModel,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    extra_groups: ArrayLike | None = None,
    time: ArrayLike | None = None,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: bool = False,
) -> Bootstrap:
    """Refit a model on groups drawn with replacement.

    A group that is drawn twice counts as two groups, but its copies share a fold in
    cross-validation. A tuned estimator is tuned again each time.

    Parameters
    ----------
    model : estimator of this library
        Only its arguments are used. It need not be fitted, and is not changed.
    X, y, groups, Z, covariates, weights, offset : array-like
        As in `fit`.
    extra_groups : array-like of shape (N,) or (N, F), optional
        Factors that are nested in `groups`, whose levels are drawn with their group. A
        crossed one is refused, as it makes the groups depend on each other.
    time : array-like of shape (N,), optional
        As in the `fit` of a tuned estimator.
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
            "model must be an MMTR, MMTRIC or MMTRCV, or another estimator of mmtr, "
            f"got {type(model).__name__}."
        )
    n_resamples = arguments.count("n_resamples", n_resamples, least=2)
    seeds = arguments.generator(random_state).integers(2**31 - 1, size=n_resamples)
    n_jobs = arguments.jobs(n_jobs)
    verbose = arguments.flag("verbose", verbose)
    inputs = Inputs.check(
        X,
        groups=groups,
        Z=Z,
        covariates=covariates,
        weights=weights,
        offset=offset,
        extra_groups=extra_groups,
        time=time,
        missing=model.missing,
    )
    _check_left_out(model, weights=weights, offset=offset)
    resampling = _problem(model, with_response(model, inputs, y))
    outcomes = []
    progress = progress_bar("bootstrap", shown=verbose, total=n_resamples)
    # Threads share the filters, so the first fit to end would expose the others.
    silence = warnings.catch_warnings(action="ignore", category=UserWarning)
    workers = sharing(resampling, n_jobs, is_remote=inputs.is_lazy)
    with silence, progress, workers as mapper:
        for outcome in mapper(_refit, seeds.tolist()):
            outcomes.append(outcome)
            progress.update()

    errors = [outcome for outcome in outcomes if isinstance(outcome, str)]
    fits = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if errors:
        message = f"{len(errors)} of {n_resamples} fits failed, the first with: "
        if len(fits) < 2:
            raise ValueError(message + errors[0])
        warnings.warn(message + errors[0], DataWarning, stacklevel=2)
    return Bootstrap(
        **{name: np.array([fit[name] for fit in fits]) for name in _ESTIMATES},
        n_failed=len(errors),
        n_unconverged=sum(not fit["converged"] for fit in fits),
    )


def _check_left_out(
    model: MixedModel, *, weights: ArrayLike | None, offset: ArrayLike | None
) -> None:
    """Warn if the model was fitted with these, as the resamples would be another."""
    with contextlib.suppress(NotFittedError):
        fit = fitted(model)
        if weights is None and fit.schema.has_weights:
            warn_left_out("weights", fit.estimator, default=1)
        if offset is None and fit.schema.has_offset:
            warn_left_out("offset", fit.estimator, default=0)


def _problem(model: MixedModel, inputs: Inputs) -> _Resampling:
    if inputs.groups is None:
        raise ValueError("groups is None, but bootstrap needs each row's label.")
    grouping = group(inputs)
    if len(grouping.labels) == 1:
        raise ValueError("groups holds one group only, so there is nothing to draw.")
    if not all(grouping.nested):
        name = extra_name(inputs.schema.extra_names, grouping.nested.index(False))
        raise ValueError(
            f"extra_groups' {name} is crossed with groups, so the groups are not "
            "independent, and drawing them would ignore that. Use mmtr.infer, or "
            "refit to responses from simulate."
        )
    order = grouping.order
    parameters = model.get_params(deep=False)
    is_tuned = "cv" in parameters
    if inputs.time is not None and not is_tuned:
        raise ValueError("time is for MMTRCV and MMTRClassifierCV; leave it out.")
    cv = parameters.pop("cv", None)  # each resample gets its own splits
    if arguments.is_integer(cv):
        cv = arguments.count("cv", cv, least=2)
    elif is_tuned:
        cv = [
            (order[train], order[test])
            for train, test in make_splits(cv, inputs, order)
        ]
    if "missing" in parameters:
        parameters["missing"] = "error"  # the rows are filled already
    members = np.split(order, grouping.levels.starts[1:-1])
    codes = [labels.encode(column)[1] for column in inputs.extra_groups]
    inputs = replace(inputs, extra_groups=codes)
    return _Resampling(type(model)(**parameters), inputs=inputs, members=members, cv=cv)


def _refit(resampling: _Resampling, seed: int) -> dict[str, Array | float] | str:
    """One resample's estimates, or why there are none."""
    members = resampling.members
    drawn = np.random.default_rng(seed).integers(len(members), size=len(members))
    rows = np.concatenate([members[i] for i in drawn])
    groups = np.repeat(np.arange(len(drawn)), [len(members[i]) for i in drawn])
    inputs = resampling.inputs.take(rows)
    # Each copy of a group has its own copy of the levels that are nested in it.
    levels = [codes * len(drawn) + groups for codes in inputs.extra_groups]
    keywords = {"extra_groups": np.column_stack(levels)} if levels else {}
    if (inputs.weights != 1).any() or inputs.offset.any():
        keywords |= {"weights": inputs.weights, "offset": inputs.offset}
    if inputs.time is not None:
        keywords["time"] = inputs.time
    model = clone(resampling.model)
    own = {"n_jobs": None, "verbose": False, "random_state": seed}
    model.set_params(**{name: own[name] for name in own.keys() & model.get_params()})
    try:
        if resampling.cv is not None:
            model.set_params(cv=_splits(resampling.cv, rows, drawn[groups], seed))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model.fit(
                inputs.X,
                inputs.y,
                groups,
                None if inputs.Z is inputs.X else inputs.Z,
                inputs.covariates if inputs.covariates.size else None,
                **keywords,
            )
    except ValueError as error:
        return str(error)
    if len(getattr(model, "classes_", ())) not in (0, resampling.inputs.y.max() + 1):
        return "the resample lacks a class."
    return {name: getattr(model, f"{name}_") for name in (*_ESTIMATES, "converged")}


def _splits(cv: int | Splits, rows: Index, sources: Index, seed: int) -> Splits:
    """Splits of a resample, none of which trains on a copy of a row that it tests.

    `rows` and `sources` give each row's original row and original group.
    """
    if isinstance(cv, int):
        whole = sources if can_hold_out(len(np.unique(sources)), cv) else rows
        units = np.unique(whole, return_inverse=True)[1]
        return list(folds_of(deal(units, cv, np.random.default_rng(seed))))
    carried = [
        (np.flatnonzero(np.isin(rows, train)), np.flatnonzero(np.isin(rows, test)))
        for train, test in cv
    ]
    return [(train, test) for train, test in carried if len(train) and len(test)]
