"""The options that the tuned estimators share, as the procedure's arguments."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mmtr._inputs import arguments
from mmtr._inputs.axes import AxisLabelsLike
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.splits import CrossValidation
from mmtr._inputs.study import make_study
from mmtr._inputs.training import Training, for_random_effects, prepare
from mmtr._model.class_scores import ClassScores
from mmtr._model.executor import Executor
from mmtr._model.families import Family
from mmtr._selection.classes import fit_classes
from mmtr._selection.constants import MAX_ISOTROPIC, RELAXATIONS
from mmtr._selection.folds import entry_sds
from mmtr._selection.problem import Problem, SearchSpace
from mmtr._selection.tuned import Tuned, fit_tuned
from mmtr._utils.parallel import Item, Mapper, Result, sharing, thread_count
from mmtr._utils.progress import progress_bar
from mmtr._utils.typing import Seed, Shape
from mmtr._utils.warnings import warn_caller

from .base import MixedModel, Solution
from .robust import solve_robustly

Documented = TypeVar("Documented", bound=type)

# Fewer rows than this, beyond the unpenalised coefficients, leave nothing to hold out.
_LEAST_ROWS = 4

_OPTIONS = """mean : {"auto", "sparse", "dense"}, default="auto"
        The kinds of B to choose among. A sparse one is a best subset or a relaxed
        lasso. A dense one has a ridge prior, which is smooth along the modes where that
        helps.
    isotropic : "auto" or bool, default="auto"
        Whether each group also has an independent random slope for every entry of Z.
        Real subjects often differ in more directions than a low rank holds.
    tune_for : {"known", "new"}, default="known"
        Whose predictions the model is checked on. With "new", held-out groups say how
        far the random effects and B are shrunk, and how wide the intervals of a new
        group are. B then mixes effects within and between groups.
    robust : bool, default=False
        Give less weight to rows whose X is unusually large, as a whole or in one slice,
        and to outliers in a y that is not a class. With a normal y, each group also
        gets its own noise variance. It takes up to four fits.
    nonlinear : bool, default=False
        Try a smooth nonlinear function of X beside B. It stays if it predicts held-out
        rows clearly better, and `coef_` is then the mean slope over the training rows.
    max_rank : int, tuple of int or None, default=None
        The most columns of each factor, as in `MMTR`. 0 leaves the random intercept
        alone, unless `isotropic` is True.
    cv : int, splitter or iterable of (train, test), default=5
        A number of folds of whole groups; of rows, if there are under 5 groups or
        fewer groups than folds. A scikit-learn splitter such as `TimeSeriesSplit`
        gets the rows in the caller's order. A test row is predicted from its
        group's training rows, or from its other test rows if it has none.
    missing : {"error", "impute"}, default="error"
        "impute" fills each NaN in X or Z with its conditional mean, given the rest of
        its row, under a covariance of the entries that `fit` learns without y.
    n_jobs : int, optional
        Workers for the folds, and threads between them; -1 means all cores. The result
        does not depend on it.
    random_state : int, Generator or None, default=0
        The seed of the folds.
    verbose : bool, default=False
        Show progress, as a count of the steps taken."""

_ATTRIBUTES = """mean_ : {"subset", "lasso", "ridge", "smooth"}
        The kind of B that was chosen.
    smoothness_ : ndarray of shape (d,)
        For each mode of X, the length in entries over which B's prior is smooth. It is
        0 where B is rough, and everywhere unless `mean_` is "smooth".
    shrinkage_ : tuple of two floats
        The factors that `time` or ``tune_for="new"`` put on the random effects'
        variances and on B's prior variance. They are (1, 1) if nothing was changed.
    nonlinear_share_ : float
        The variance of the mean's departures from its plane `coef_`, as a share of that
        and the rest of the mean's. It is 0 without a nonlinear part.
    importance_ : ndarray with the shape of `coef_`
        The root mean square of `local_coef` over the training rows. It is large for an
        entry whose effect changes sign, too.
    row_weights_ : ndarray of shape (N,)
        Only with `robust`: what each training row's weight was multiplied by, from 0
        for an artefact or an outlier to 1.
    noise_variances_ : ndarray of shape (n_groups,)
        Only with `robust`: each group's own. A new group has their mean, `tau2_`.
    lambda_b_, relaxation_ : float
        The scaled-lasso penalty on standardised X, as a multiple of the universal
        level, and how far B is then moved towards least squares on its support.
        They are 0 and 1 for the best subset, and both 0 for a dense B.
    lambda_l_ : float
        The ridge penalty rho on the factors; infinite for no matrix effect. The
        final fit may ease it by up to half. It is not on the scale of `MMTR`'s.
    lambdas_l_, cv_errors_l_ : ndarray
        The values of rho that were tried, ascending to infinity, and their mean
        held-out squared errors; outside the normal family, those of the working
        response. Empty if there was no matrix effect to fit.
    lambdas_b_, relaxations_, cv_errors_b_ : ndarray
        The same for the lassos, with a row of errors for each lambda_b. Beside
        isotropic slopes or a dense rival they are whitened squared residuals. Empty if
        the marginal likelihood chose a dense B, or y is fitted exactly or is constant
        within groups.
    cv_error_subset_ : float
        The same for the best subset; NaN in those cases."""


_TIME = """time : array-like of shape (N,), optional
            Numbers or dates that put each group's rows in order, for a recording whose
            neighbouring rows are alike. The fit is then checked on held-out stretches,
            which also set the width of its intervals. Only the order counts, and rows
            at one time stay together. Prediction does not need it.
        """


class TunedModel(MixedModel):
    """An estimator that chooses its own model."""

    __metadata_request__fit: ClassVar = {"time": True}

    mean: str
    isotropic: bool | str
    tune_for: str
    robust: bool
    nonlinear: bool
    cv: CrossValidation
    max_rank: arguments.MaxRank
    n_jobs: int | None
    random_state: Seed
    verbose: bool

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        Z: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        extra_groups: ArrayLike | None = None,
        time: ArrayLike | None = None,
        axis_labels: AxisLabelsLike | None = None,
    ) -> Self:
        return self._fit(
            X,
            y,
            axis_labels,
            groups=groups,
            Z=Z,
            covariates=covariates,
            weights=weights,
            offset=offset,
            extra_groups=extra_groups,
            time=time,
        )

    fit.__doc__ = (MixedModel.fit.__doc__ or "").replace(
        "axis_labels :", f"{_TIME}axis_labels :"
    )


def documents_options(cls: Documented) -> Documented:
    if cls.__doc__:
        cls.__doc__ = cls.__doc__.replace("{options}", _OPTIONS)
        cls.__doc__ = cls.__doc__.replace("{tuned_attributes}", _ATTRIBUTES)
    return cls


def solve(
    options: TunedModel, inputs: Inputs, family: Family, *, of_classes: bool = False
) -> Solution:
    """With `of_classes`, y numbers more than two classes, and the family is normal."""
    mean = arguments.choice("mean", options.mean, ["auto", "sparse", "dense"])
    isotropic = arguments.flag_or_auto("isotropic", options.isotropic)
    tune_for = arguments.choice("tune_for", options.tune_for, ["known", "new"])
    is_robust = arguments.flag("robust", options.robust)
    is_nonlinear = arguments.flag("nonlinear", options.nonlinear)
    ranks = arguments.ranks(options.max_rank, inputs.z_shape)
    n_jobs = arguments.jobs(options.n_jobs)
    rng = arguments.generator(options.random_state)
    verbose = arguments.flag("verbose", options.verbose)
    training = prepare(inputs, fit_intercept=True, family=family)
    training = for_random_effects(training, ranks, wanted=True)
    rows = training.rows
    if rows.n_obs < rows.n_free + _LEAST_ROWS:
        raise ValueError(
            f"X has {rows.n_obs} samples, but cross-validation needs at least "
            f"{rows.n_free + _LEAST_ROWS}."
        )
    space = _space(training, mean=mean, isotropic=isotropic, ranks=ranks)
    study = make_study(
        _with_scores(training) if of_classes else training,
        space,
        cv=options.cv,
        is_for_new=tune_for == "new",
        is_nonlinear=is_nonlinear,
        rng=rng,
    )
    progress = progress_bar(type(options).__name__, shown=verbose, unit="step")

    @contextmanager
    def workers(problem: Problem) -> Iterator[Mapper[Problem]]:
        with sharing(problem, n_jobs, is_remote=rows.store.is_remote) as mapper:

            def counted(
                function: Callable[[Problem, Item], Result], items: Iterable[Item], /
            ) -> Iterator[Result]:
                for result in mapper(function, items):
                    progress.update()
                    yield result

            yield counted

    # Between the folds' fits, the cores work on blocks of the whole data.
    executor = Executor(n_threads=thread_count(n_jobs), tick=progress.update)

    def tune(own: Training) -> Solution:
        x_sd = (
            study.x_sd if own is training else entry_sds(own.rows, own.response.weights)
        )
        own = _with_scores(own) if of_classes else own
        weighted = replace(
            study,
            rows=replace(own.rows, executor=executor),
            response=own.response,
            x_sd=x_sd,
        )
        fit = fit_classes if of_classes else fit_tuned
        return _solution(own, space, fit(weighted, workers))

    with progress, executor:
        return solve_robustly(training, tune) if is_robust else tune(training)


def _with_scores(training: Training) -> Training:
    """The rows keep their class's share as y, which does not depend on its name."""
    codes = training.inputs.y[training.grouping.order].astype(int)
    response = ClassScores.of(codes, training.response.weights)
    rows = replace(training.rows, y=np.bincount(codes)[codes] / len(codes))
    return replace(training, rows=rows, response=response, level=0.0)


def _space(
    training: Training, *, mean: str, isotropic: bool | None, ranks: Shape
) -> SearchSpace:
    rows = training.rows
    has_repeats = training.has_groups and rows.n_groups < rows.n_obs
    is_huge = rows.n_obs * math.prod(rows.z_shape) > MAX_ISOTROPIC
    if not has_repeats or (isotropic is None and (is_huge or min(ranks) == 0)):
        isotropic = False
    return SearchSpace(
        ranks=ranks if training.has_groups else (0,) * len(ranks),
        random_intercept=has_repeats,
        isotropic=isotropic,
        sparse=mean != "dense",
        dense=mean != "sparse",
    )


def _solution(training: Training, space: SearchSpace, tuned: Tuned) -> Solution:
    (estimate, *others), mean, rho, link = tuned
    for name, at_edge in [("lambda_l_", rho.at_edge), ("lambda_b_", mean.at_edge)]:
        if at_edge:
            warn_caller(
                f"{name} is at the end of its grid, which has been extended as far as "
                "it goes."
            )
    covariance = estimate.covariance
    was_tried = space.random_intercept or min(space.ranks) > 0
    was_pooled = estimate.check is not None and estimate.check.kappa == 0
    boundary = was_tried and covariance.width == 0 and not was_pooled
    penalties = {
        "lambda_b": mean.lambda_b,
        "lambda_l": rho.rho,
        "relaxation": mean.relaxation,
    }
    if mean.is_shrunk:
        del penalties["relaxation"]
    if mean.is_dense:
        penalties = {"lambda_l": rho.rho}
    return Solution(
        training=training,
        estimate=replace(
            estimate, criteria=replace(estimate.criteria, boundary=boundary)
        ),
        others=others,
        link=link,
        penalties=penalties,
        tuning={
            "mean_": mean.kind,
            "smoothness_": np.array(mean.lengths or [0.0] * len(training.rows.x_shape)),
            "lambda_b_": mean.lambda_b,
            "relaxation_": mean.relaxation,
            "lambdas_b_": mean.grid,
            "relaxations_": np.array(RELAXATIONS),
            "cv_errors_b_": mean.errors,
            "cv_error_subset_": mean.subset_error,
            "lambda_l_": rho.rho,
            "lambdas_l_": rho.grid,
            "cv_errors_l_": rho.errors,
        },
    )
