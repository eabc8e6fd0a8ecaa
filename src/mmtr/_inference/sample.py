"""The rows to test on, at a fit's covariance, and which of them are independent."""

from dataclasses import dataclass, replace
from typing import Self

from mmtr._inputs.inputs import Inputs
from mmtr._inputs.training import Training, prepare, reweighted
from mmtr._likelihood.laplace import mixed_model
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._mean.terms import Covariates, Mean, Subspace
from mmtr._results.fitted import FittedModel
from mmtr._results.reweighting import weight_factors
from mmtr._utils.typing import Index

# Modes are found to this error in the linear predictor.
_MODE_TOL = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """N rows, sorted by group. Of the fit, only the covariance and the family are used.

    Attributes
    ----------
    units : each row's group (N,), and then its level (N,) of each crossed factor. A
        nested factor needs no place here, as its levels leave with their group.
    is_between : whether y differs only between groups.
    """

    model: FittedModel
    training: Training
    units: list[Index]
    is_between: bool

    @classmethod
    def of(cls, model: FittedModel, inputs: Inputs) -> Self:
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
            training=training,
            units=[rows.group_of_row, *crossed],
            is_between=rows.n_groups == rows.n_obs or training.is_constant_within(0),
        )

    @property
    def is_crossed(self) -> bool:
        return len(self.units) > 1

    def fit(self, columns: Index, with_slopes: bool) -> LinearFit:
        """The unpenalised fit of U and these columns of X, with the random effects."""
        model = self.model
        rows = self.training.rows
        subspace = Subspace(n_entries=rows.n_entries, columns=columns)
        mean = Mean(rows, Covariates(), subspace)
        covariance = model.covariance
        if with_slopes and model.has_slopes:
            rows = rows.standardized(model.scaling.centre, model.scaling.scales)
        else:
            covariance = covariance.without_slopes()
        if not covariance.level_sds.any():
            rows = replace(rows, levels=None)
        unpenalized = mixed_model(rows, self.training.response, tol=_MODE_TOL)
        parameters = Parameters(covariance=covariance, family=model.family)
        return replace(unpenalized, mean=mean).fit_at(parameters)
