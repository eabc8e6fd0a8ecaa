"""The rows to test on, at a fit's covariance, and which of them are independent."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mmtr._inputs.inputs import Inputs
from mmtr._inputs.training import prepare, reweighted
from mmtr._likelihood.laplace import NoModeError, mixed_model
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._mean.terms import Covariates, Mean, Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Scaling
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._results.fitted import FittedModel
from mmtr._results.reweighting import weight_factors
from mmtr._utils.typing import Index, Mask

# Modes are found to this error in the linear predictor.
_MODE_TOL = 1e-7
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
        if (robust := weight_factors(model, inputs)) is not None:
            training = reweighted(training, robust[training.grouping.order])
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
            rows = self.standardized_rows()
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

    def standardized_rows(self) -> Rows:
        """The rows, with Z as the covariance takes it."""
        return self.rows.standardized(self.scaling.centre, self.scaling.scales)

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


def covariate_name(model: FittedModel, column: int) -> str:
    names = model.schema.covariate_names
    return f"covariate {names[column] if names else column}"
