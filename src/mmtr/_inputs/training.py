"""The rows of a fit: grouped, centred, and checked for what the model needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from mmtr._model.envelope import Survey
from mmtr._model.families import Family
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._utils.limits import check_workspace
from mmtr._utils.typing import Array, Index, Shape
from mmtr._utils.warnings import warn_caller

from .grouping import Grouping, check_extra, group
from .inputs import Inputs
from .storing import make_rows

# y is fitted exactly when its residuals are under this share of its standard deviation,
# or under the second share of its size, where they are rounding error.
_EXACT_BY_SD = 1e-7
_EXACT_BY_SIZE = 1e-15
# A covariate needs this share of its length outside the span of those before it.
_COLLINEAR = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Training:
    """The solvers' data, and what is needed to name their results.

    With an intercept, U is a column of ones and then the covariates less their centre
    (K,), and X has a centre too. `level` is the part of the intercept that is known
    beforehand. It is taken out of a normal y, as is the offset; for another family it
    joins the offset.

    Attributes
    ----------
    rows : a row for each observation, without its weight.
    pooled_by : the column of `codes` within whose levels y is constant, if any.
    """

    inputs: Inputs
    rows: Rows
    response: Response
    grouping: Grouping
    has_intercept: bool
    covariate_centre: Array
    level: float
    pooled_by: int | None = None

    @property
    def is_pooled(self) -> bool:
        """Whether y is constant within some factor, and so has no random effects."""
        return self.pooled_by is not None

    @property
    def codes(self) -> Index:
        """Each row's group, and then its level of each further factor: (N, 1 + F)."""
        return np.column_stack([self.rows.group_of_row, self.grouping.levels.codes])

    @property
    def has_groups(self) -> bool:
        """Whether random effects can be fitted."""
        return self.inputs.groups is not None and not self.is_pooled

    @cached_property
    def survey(self) -> Survey:
        """Of the sizes of the rows of X."""
        return Survey.of(self.rows, self.response.weights)

    def is_constant_within(self, factor: int) -> bool:
        """Whether y varies, but not within the levels of that column of `codes`."""
        y = self.inputs.y[self.grouping.order]
        codes = self.codes[:, factor]
        values = np.empty(codes.max() + 1)
        values[codes] = y
        return bool(np.abs(y - values[codes]).max() < _EXACT_BY_SD * np.ptp(y))

    def normal_rows(self) -> Rows:
        """The fewest rows that give the likelihood of a normal response."""
        return self.rows.weighted(self.response.weights).compressed()


def prepare(inputs: Inputs, *, fit_intercept: bool, family: Family) -> Training:
    """Sort and centre the rows of positive weight."""
    if np.count_nonzero(inputs.weights) < 2:
        raise ValueError("X has 1 sample, and a fit needs at least 2.")
    inputs = inputs if family.is_normal else inputs.counting_rows()
    family.check(np.where(inputs.weights > 0, inputs.y, 0), inputs.weights)
    check_extra(inputs, family.is_normal)
    grouping = group(inputs)
    no_columns = np.empty((len(grouping.order), 0))
    rows = make_rows(
        inputs, order=grouping.order, starts=grouping.levels.starts, U=no_columns
    )
    rows = replace(rows, levels=grouping.levels.if_any())
    return _centred(inputs, grouping, rows, family=family, fit_intercept=fit_intercept)


def reweighted(training: Training, factors: Array) -> Training:
    """With the caller's weights times these (N,), which are in the order of the fit."""
    centred = _centred(
        training.inputs,
        training.grouping,
        training.rows,
        family=training.response.family,
        fit_intercept=training.has_intercept,
        factors=factors,
    )
    return replace(centred, pooled_by=training.pooled_by)


def _centred(
    inputs: Inputs,
    grouping: Grouping,
    rows: Rows,
    *,
    family: Family,
    fit_intercept: bool,
    factors: Array | float = 1.0,
) -> Training:
    order = grouping.order
    weights = inputs.weights[order] * factors
    y = inputs.y[order]
    offset = inputs.offset[order]
    level = family.start(y, weights, offset) * fit_intercept

    U = inputs.covariates[order]
    covariate_centre = np.zeros(U.shape[1])
    if fit_intercept:
        means = np.average(U, axis=0, weights=weights) if U.size else covariate_centre
        covariate_centre = np.where(np.ptp(U, axis=0) > 0, means, U[0])
        U = np.column_stack([np.ones(len(U)), U - covariate_centre])
    _check_independent(U, inputs, fit_intercept)

    rows = replace(rows, U=np.ascontiguousarray(U), noise_floor=_EXACT_BY_SD)
    centre, varies = rows.means(weights)
    if fit_intercept:
        rows = replace(rows, centre=centre, entries=np.flatnonzero(varies))
    else:
        rows = replace(rows, entries=np.flatnonzero(varies | (centre != 0)))
    response = Response(y=y, weights=weights, offset=offset + level, family=family)
    if family.is_normal:
        response = replace(response, y=y - level - offset, offset=np.zeros(len(y)))
        floor = _noise_floor(y * np.sqrt(factors), response.y * np.sqrt(factors))
        rows = replace(rows, y=response.y, noise_floor=floor)
    return Training(
        inputs=inputs,
        rows=rows,
        response=response,
        grouping=grouping,
        has_intercept=fit_intercept,
        covariate_centre=covariate_centre,
        level=level,
    )


def for_random_effects(training: Training, ranks: Shape, wanted: bool) -> Training:
    """Check that the groups support factors of these ranks, or `wanted` terms."""
    rows = training.rows
    if not (wanted or min(ranks) or rows.levels):
        return training
    if training.inputs.groups is None:
        warn_caller(
            "groups is None, so no random effects are fitted. In GridSearchCV or a "
            "Pipeline, call sklearn.set_config(enable_metadata_routing=True) first."
        )
        return training
    if rows.n_groups == 1:
        raise ValueError(
            "groups holds one group only, whose random effects cannot be told from the "
            "mean; pass groups=None."
        )
    if (factor := _determining_factor(training)) is not None:
        return replace(training, rows=replace(rows, levels=None), pooled_by=factor)
    check_workspace(
        rows.z_shape, ranks, rows.n_obs, rows.n_groups, int(rows.counts.max())
    )
    return training


def _determining_factor(training: Training) -> int | None:
    """Of the factors within whose levels y is constant, that with fewest levels.

    Its intercepts would explain all of y, and leave nothing to learn B from.
    """
    sizes = training.codes.max(axis=0) + 1
    # With few repeats, a further factor could have one y a level by chance.
    has_repeats = 2 * sizes <= training.rows.n_obs
    has_repeats[0] = sizes[0] < training.rows.n_obs
    factors = filter(training.is_constant_within, np.flatnonzero(has_repeats).tolist())
    return min(factors, key=lambda factor: sizes[factor], default=None)


def check_intercept(training: Training, random_intercept: bool) -> None:
    """Refuse a random intercept that is the noise of a normal response."""
    rows = training.rows
    is_noise = training.response.is_normal and rows.n_groups == rows.n_obs
    if random_intercept and training.has_groups and is_noise:
        raise ValueError(
            "random_intercept=True needs a group of at least 2 rows, but every label "
            "in groups is different."
        )


def _noise_floor(raw: Array, y: Array) -> float:
    deviation = np.linalg.norm(y - y.mean())
    floor = max(_EXACT_BY_SD * deviation, _EXACT_BY_SIZE * np.linalg.norm(raw))
    return float(floor or _EXACT_BY_SIZE)


def _check_independent(U: Array, inputs: Inputs, fit_intercept: bool) -> None:
    N, K = U.shape
    if fit_intercept == K:
        return
    if K >= N:
        raise ValueError(
            f"covariates has {K - fit_intercept} columns, too many for {N} rows."
        )
    outside_span = np.abs(np.diag(qr(U, mode="r")[0]))
    dependent = np.flatnonzero(outside_span <= _COLLINEAR * np.linalg.norm(U, axis=0))
    if len(dependent):
        column = int(dependent[0]) - fit_intercept
        names = inputs.schema.covariate_names
        name = repr(names[column]) if names else column
        others = (
            "the intercept and earlier columns" if fit_intercept else "earlier columns"
        )
        raise ValueError(
            f"covariates: column {name} is collinear with {others}; drop it."
        )
