"""Rows with their y, as groups that a fit has not seen, at that fit's parameters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmtr._inputs import labels
from mmtr._inputs.grouping import sort_levels
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.storing import make_rows
from mmtr._likelihood.laplace import mixed_model
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._utils.typing import Array, Index

from . import prediction
from .fitted import FittedModel

# Modes are found to this error in the linear predictor.
_MODE_TOL = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class NewGroups:
    """The N rows of positive weight, sorted by group. Without labels, each is its own.

    The mean, and the effect of a level that the fit knows, are the response's offset.

    Attributes
    ----------
    order : (N,), the caller's numbers of the rows.
    rows : with the caller's X and Z.
    labels, extra_labels : those of the groups, and of each further factor's new levels.
    known_levels : (N, F), each row's levels among the fit's, or -1.
    """

    model: FittedModel
    order: Index
    rows: Rows
    response: Response
    labels: np.ndarray
    extra_labels: list[np.ndarray]
    known_levels: Index

    @classmethod
    def of(cls, model: FittedModel, inputs: Inputs) -> Self:
        prediction.check_z(model, inputs)
        inputs = inputs if model.is_normal else inputs.counting_rows()
        model.family.check(np.where(inputs.weights > 0, inputs.y, 0), inputs.weights)
        kept = np.flatnonzero(inputs.weights)
        if not inputs.weights.all():
            inputs = inputs.take(kept)
        codes = np.arange(len(kept))
        distinct = codes[:0]
        if inputs.groups is not None:
            distinct, codes = labels.encode(inputs.groups)

        unseen = replace(inputs, groups=None)
        known = prediction.known_codes(model, unseen)[:, 1:]
        extra_codes = np.full(known.shape, -1)
        extra_labels = []
        for f, column in enumerate(inputs.extra_groups):
            is_new = known[:, f] < 0
            names, extra_codes[is_new, f] = labels.encode(
                column[is_new], "extra_groups"
            )
            extra_labels.append(names)
        order, levels = sort_levels(codes, extra_codes)

        U = model.fixed.free_design(inputs.covariates[order])
        rows = make_rows(inputs, order=order, starts=levels.starts, U=U)
        if (part := model.fixed.nonlinear) is not None:
            features = rows.stack(
                part.kernel.block_features, centre=model.fixed.x_centre
            )
            rows = replace(rows, U=np.hstack([U, features]))
        response = Response(
            y=rows.y,
            weights=inputs.weights[order],
            offset=prediction.linear_predictor(model, unseen).eta[order],
            family=model.family,
        )
        return cls(
            model=model,
            order=kept[order],
            rows=replace(rows, centre=model.fixed.x_centre, levels=levels.if_any()),
            response=response,
            labels=distinct,
            extra_labels=extra_labels,
            known_levels=known[order],
        )

    def standardized(self) -> Rows:
        """The rows with the Z that the fit's covariance is for."""
        scaling = self.model.scaling
        if not self.model.has_slopes:
            return self.rows
        return self.rows.standardized(scaling.centre, scaling.scales)

    def fit(self, rows: Rows, factors: Array) -> LinearFit:
        """The effects' modes in `standardized` rows, with weights times these (N,)."""
        model = self.model
        response = replace(self.response, weights=self.response.weights * factors)
        parameters = Parameters(covariance=model.covariance, family=model.family)
        return mixed_model(rows, response, tol=_MODE_TOL).fit_at(parameters)
