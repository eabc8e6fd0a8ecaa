"""What every step of the procedure, and every worker, is given."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np

from mmtr._likelihood.linear import LinearFit, LinearMixedModel
from mmtr._likelihood.starts import Preconditioner, intercepts, precondition
from mmtr._mean.terms import Mean
from mmtr._model.covariance import Covariance
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._model.terms import Isotropic
from mmtr._utils.parallel import Mapper
from mmtr._utils.typing import Array, Index, Shape

from .constants import FIRST_SD, MAX_CROSSED_WORK
from .folds import Fold


@dataclass(frozen=True, kw_only=True)
class SearchSpace:
    """What may be chosen.

    Attributes
    ----------
    ranks : the most columns of each factor.
    isotropic : whether that term is in the model; None to let the data say.
    """

    ranks: Shape
    random_intercept: bool
    isotropic: bool | None
    sparse: bool
    dense: bool

    @property
    def has_slopes(self) -> bool:
        return min(self.ranks) > 0 or self.isotropic is not False

    def first_covariance(self, rows: Rows) -> Covariance:
        """Every term that is allowed but the matrix effect, at a middling size."""
        covariance = intercepts(rows, FIRST_SD, of_groups=self.random_intercept)
        if self.isotropic is False:
            return covariance
        return covariance.with_term(Isotropic(FIRST_SD))

    def fastest_form(self, observations: Rows) -> Rows:
        """Compressed, and rotated if there may be isotropic slopes."""
        rows = observations.compressed()
        return rows if self.isotropic is False else rows.rotated()


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """The observations as they came, and what may be fitted to them.

    Attributes
    ----------
    x_sd : (P,), the standard deviation of each column of X.
    is_pooled : whether y is constant within a factor, and so has no random effects.
    stretches, new_groups : folds that hold out stretches of time, and whole groups.
    known_folds : those whose test rows are like a known group's later rows. These three
        check the chosen model, and are empty where it does not need them.
    is_for_new : whether whole groups have the say.
    is_nonlinear : whether a nonlinear part is to be tried.
    """

    rows: Rows
    response: Response
    x_sd: Array
    space: SearchSpace
    folds: list[Fold]
    is_pooled: bool = False
    stretches: list[Fold] = field(default_factory=list)
    new_groups: list[Fold] = field(default_factory=list)
    known_folds: list[Fold] = field(default_factory=list)
    is_for_new: bool = False
    is_nonlinear: bool = False

    @property
    def target_folds(self) -> list[Fold]:
        """Those whose test rows are like the rows that the fit is meant to predict."""
        return self.new_groups if self.is_for_new else self.known_folds

    def subset(self, places: Index) -> Self:
        """Some of its rows, ascending, without folds."""
        rows = self.rows.subset(places)
        return replace(self, rows=rows, response=self.response.subset(places), folds=[])


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A normal problem with an intercept and a standardised Z, and its folds.

    Attributes
    ----------
    observations : a row for each, on which folds are made and scored.
    rows : the same data in the form that is fastest to fit.
    x_sd : (P,), the standard deviation of each column of X.
    """

    observations: Rows
    rows: Rows
    x_sd: Array
    space: SearchSpace
    preconditioner: Preconditioner
    folds: list[Fold]
    _training: dict[int, Rows] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, study: Study, working: Rows) -> Self:
        """From the study's working rows, whose noise variance it estimates anew."""
        space = study.space
        observations = replace(working, known_tau2=None)
        rows = space.fastest_form(observations)
        has_factors = min(space.ranks) > 0
        return cls(
            observations=observations,
            rows=rows,
            x_sd=study.x_sd,
            space=space,
            preconditioner=precondition(rows) if has_factors else Preconditioner((), 1),
            folds=study.folds,
        )

    @property
    def plugs_in_levels(self) -> bool:
        """Whether crossed factors are too costly to solve for at each step of a search.

        The checks on held-out rows take hundreds of steps, and plug in the effects.
        """
        rows = self.rows
        if rows.levels is None or not rows.levels.crossed or not min(self.space.ranks):
            return False
        n_levels = len(rows.levels.factor_of_level)
        width = math.prod(self.space.ranks) + math.prod(rows.z_shape)
        work = rows.n_rows * width**2 + n_levels**2 * (n_levels + rows.n_groups * width)
        return work > MAX_CROSSED_WORK

    def given_levels(self, fit: LinearFit) -> Self:
        """With a fit's conditional means taken for the crossed levels' effects."""
        rows = self.observations
        assert rows.levels is not None
        effects = fit.whitener.crossed_effects(fit.residuals.y.reshape(rows.n_rows, -1))
        y = rows.y - (rows.levels.indicators @ effects).reshape(rows.y.shape)
        rows = replace(rows, y=y, levels=rows.levels.without_crossed())
        return replace(self, observations=rows, rows=self.space.fastest_form(rows))

    def training(self, k: int) -> Rows:
        """Fold k's training rows, in the form of `rows`."""
        if (places := self._whole_groups(k)) is not None:
            return self.rows.subset(places)
        if k not in self._training:
            observations = self.observations.subset(self.folds[k].train)
            self._training[k] = self.space.fastest_form(observations)
        return self._training[k]

    def training_model(self, k: int, mean: Mean) -> LinearMixedModel:
        """Those rows, with a mean that was made for `rows`."""
        rows = self.training(k)
        if (places := self._whole_groups(k)) is None:
            return LinearMixedModel.of(rows, *mean.terms)
        return LinearMixedModel(rows=rows, mean=mean.subset(places))

    def _whole_groups(self, k: int) -> Index | None:
        """Where fold k's training groups are in `rows`; None if it splits some."""
        groups = self.observations.group_of_row[self.folds[k].train]
        taken = np.bincount(groups, minlength=self.rows.n_groups)
        if ((taken == 0) | (taken == self.observations.counts)).all():
            return np.flatnonzero(taken[self.rows.group_of_row])
        return None


# Opens the workers that the folds of a problem run on.
Workers: TypeAlias = Callable[[Problem], AbstractContextManager[Mapper[Problem]]]
