"""The rows to test on, at a fit's covariance, and which of them are independent."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mmtr._inputs.inputs import Inputs
from mmtr._inputs.storing import make_rows
from mmtr._inputs.training import prepare
from mmtr._likelihood.laplace import NoModeError, mixed_model
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._mean.terms import Covariates, Mean, Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Scaling
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._model.terms import Intercept, Kronecker
from mmtr._results.fitted import FittedModel
from mmtr._utils.limits import FLOAT_BYTES, check_memory
from mmtr._utils.typing import Array, Index, Mask

# Modes are found to this error in the linear predictor.
_MODE_TOL = 1e-7
# The arrays of the size of Z that are held at once while it is centred.
_Z_COPIES = 4
# A column needs this share of its length outside what it is adjusted for.
EXPLAINED = 1e-7


class Units(NamedTuple):
    """What is left out in turn: each row's unit (N,), of `size` that may lack rows."""

    codes: Index
    size: int

    @property
    def has_rows(self) -> Mask:
        return np.bincount(self.codes, minlength=self.size) > 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """N rows, sorted by group. The fit's covariance only serves to weight them.

    Attributes
    ----------
    order : (N,), the place of each row in `inputs`.
    covariance : that of the random effects, for Z under `scaling`.
    units : the groups, and then the levels of each crossed factor. A nested factor
        needs no place here, as its levels leave with their group.
    is_between : whether y differs only between groups.
    """

    model: FittedModel
    inputs: Inputs
    order: Index
    rows: Rows
    response: Response
    covariance: Covariance
    scaling: Scaling
    units: list[Units]
    is_between: bool

    @classmethod
    def of(cls, model: FittedModel, inputs: Inputs) -> Self:
        """Every test takes its rows and their weights from here."""
        training = prepare(
            inputs, fit_intercept=model.fixed.has_intercept, family=model.family
        )
        rows = training.rows
        grouping = training.grouping
        if rows.n_groups == 1:
            raise ValueError(
                "groups holds one group only, and tests need several independent ones."
            )
        factors = zip(grouping.levels.codes.T, grouping.nested, strict=True)
        crossed = [codes for codes, is_nested in factors if not is_nested]
        return cls(
            model=model,
            inputs=inputs,
            order=grouping.order,
            rows=rows,
            response=training.response,
            covariance=model.covariance,
            scaling=model.scaling,
            units=[
                Units(codes=codes, size=int(codes.max()) + 1)
                for codes in [rows.group_of_row, *crossed]
            ],
            is_between=rows.n_groups == rows.n_obs or training.is_constant_within(0),
        )

    @property
    def is_crossed(self) -> bool:
        return len(self.units) > 1

    @property
    def covariates(self) -> Index:
        """Their places (K,) among the unpenalised columns."""
        return np.arange(int(self.model.fixed.has_intercept), self.rows.n_free)

    def fit(self, columns: Index, with_slopes: bool) -> LinearFit:
        """The unpenalised fit of U and these columns of X, with the random effects."""
        rows = self.rows
        subspace = Subspace(n_entries=rows.n_entries, columns=columns)
        mean = Mean(rows, Covariates(), subspace)
        covariance = self.covariance
        if with_slopes and covariance.has_slopes:
            rows = self._standardized_rows()
        else:
            covariance = covariance.without_slopes()
        if not covariance.level_sds.any():
            rows = replace(rows, levels=None)
        unpenalized = mixed_model(rows, self.response, tol=_MODE_TOL)
        parameters = Parameters(covariance=covariance, family=self.model.family)
        return replace(unpenalized, mean=mean).fit_at(parameters)

    def fit_without_x(self) -> LinearFit:
        """That of U alone. Covariates that separate y are refused by name."""
        try:
            return self.fit(self.rows.entries[:0], with_slopes=False)
        except NoModeError as error:
            names = [
                covariate_name(self.model, k)
                for k, column in enumerate(self.covariates)
                if self._separates(column)
            ]
            raise ValueError(
                f"covariates separate the values of y ({', '.join(names) or 'together'}"
                "), so without a penalty their coefficients are infinite. Drop the "
                "rows whose y they give away, or merge rare categories."
            ) from error

    def subset(self, is_kept: Mask) -> Self:
        """Some rows (N,). The units keep their numbers."""
        kept = np.flatnonzero(is_kept)
        return replace(
            self,
            order=self.order[kept],
            rows=self.rows.subset(kept),
            response=self.response.subset(kept),
            units=[own._replace(codes=own.codes[kept]) for own in self.units],
        )

    def within(self) -> Self:
        """With X, Z and the covariates less their groups' means.

        For a normal y, that is the same as a free intercept for each group.
        """
        rows = self.rows
        X = rows.columns(np.arange(rows.n_entries))
        Z = None
        if self.covariance.has_slopes and not rows.z_is_x:
            Z = self._deviations(self._gathered_z())
        U = rows.U.copy()
        U[:, self.covariates] = self._deviations(U[:, self.covariates])
        return replace(
            self,
            rows=self._rows_of(X=self._deviations(X), Z=Z, U=U),
            covariance=self._covariance_within(X),
            scaling=replace(self.scaling, centre=np.zeros_like(self.scaling.centre)),
        )

    def between(self) -> Self:
        """With the groups' means in place of X and the covariates, and no slopes."""
        rows = self.rows
        X = self._means(rows.columns(np.arange(rows.n_entries)))
        return replace(
            self,
            rows=self._rows_of(X=X, Z=None, U=self._means(rows.U)),
            covariance=self.covariance.without_slopes(),
        )

    def _covariance_within(self, X: Array) -> Covariance:
        """With an intercept that is each group's at its means of X (N, P) and Z.

        It is independent of the slopes, so that nothing of it can reach B.
        """
        covariance = self.covariance
        W = covariance.intercept_design[None]
        if covariance.has_slopes:
            W = self._means(covariance.design(self._standardized_rows()))
        shifts = self._means(X @ self.model.fixed.coef.reshape(-1, 1))
        variance = np.square(W).sum(axis=1).mean() + shifts.var() / self.model.tau2
        without_loadings = covariance.with_term(Kronecker(covariance.factors))
        return without_loadings.with_term(Intercept(math.sqrt(variance)))

    def _separates(self, column: int) -> bool:
        """Whether this column of U does, with an intercept."""
        rows = self.rows
        U = np.column_stack([rows.ones, rows.U[:, column]])
        alone = replace(self, rows=replace(rows, U=U))
        try:
            alone.fit(rows.entries[:0], with_slopes=False)
        except NoModeError:
            return True
        return False

    def _standardized_rows(self) -> Rows:
        return self.rows.standardized(self.scaling.centre, self.scaling.scales)

    def _gathered_z(self) -> Array:
        Z = self.inputs.Z
        check_memory(_Z_COPIES * FLOAT_BYTES * Z.size, "Centring Z", "shrink Z")
        return np.asarray(Z, dtype=float)[self.order]

    def _rows_of(self, *, X: Array, Z: Array | None, U: Array) -> Rows:
        """The same rows with these arrays, which are in their order. None is X."""
        rows = self.rows
        X = X.reshape(len(X), *rows.x_shape)
        inputs = replace(self.inputs, X=X, Z=X if Z is None else Z)
        new = make_rows(inputs, order=np.arange(len(X)), starts=rows.starts, U=U)
        return replace(
            new,
            y=rows.y,
            entries=rows.entries,
            levels=rows.levels,
            noise_floor=rows.noise_floor,
        )

    def _means(self, A: Array) -> Array:
        return _or_zero(group_means(self.rows, A, self.response.weights), beside=A)

    def _deviations(self, A: Array) -> Array:
        """A (N, ...) less its groups' means."""
        flat = A.reshape(len(A), -1)
        means = group_means(self.rows, flat, self.response.weights)
        return _or_zero(flat - means, beside=flat).reshape(A.shape)


def covariate_name(model: FittedModel, column: int) -> str:
    names = model.schema.covariate_names
    return f"covariate {names[column] if names else column}"


def group_means(rows: Rows, A: Array, weights: Array) -> Array:
    """For each row of A (N, c), its group's mean under these weights (N,)."""
    totals = rows.group_sums(weights)[:, None]
    return (rows.group_sums(weights[:, None] * A) / totals)[rows.group_of_row]


def _or_zero(part: Array, beside: Array) -> Array:
    """With 0 in those columns (N, c) that are only the rounding error of `beside`."""
    is_real = np.linalg.norm(part, axis=0) > EXPLAINED * np.linalg.norm(beside, axis=0)
    return part * is_real
