"""The random effects of new groups, at a fit's parameters."""

from dataclasses import replace

import numpy as np

from mmtr._inputs import labels
from mmtr._inputs.grouping import sort_levels
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.storing import make_rows
from mmtr._likelihood.laplace import mixed_model
from mmtr._likelihood.linear import Parameters
from mmtr._likelihood.propagation import given_coefficients
from mmtr._model.posterior import condition
from mmtr._model.response import Response

from . import prediction
from .fitted import FittedModel
from .from_estimate import mean_errors

# Modes are found to this error in the linear predictor.
_MODE_TOL = 1e-8


def calibrate(model: FittedModel, inputs: Inputs) -> FittedModel:
    """The model with these rows' groups, and their new levels, after its own.

    A level that the model knows keeps its effect, which is taken out of the rows.
    """
    if inputs.groups is None:
        raise ValueError("groups is None, but calibrate needs each row's label.")
    if len(inputs.extra_groups) != len(model.extra_labels):
        raise ValueError(
            f"extra_groups is None, but {model.estimator} was fitted with them, and "
            "would take their effects for the new groups' own."
        )
    prediction.check_z(model, inputs)
    model.family.check(np.where(inputs.weights > 0, inputs.y, 0), inputs.weights)
    if not inputs.weights.all():
        inputs = inputs.take(np.flatnonzero(inputs.weights))
    assert inputs.groups is not None
    distinct, codes = labels.encode(inputs.groups)
    labels.check_new(distinct, model.labels)

    unseen = replace(inputs, groups=None)
    known = prediction.known_codes(model, unseen)[:, 1:]
    extra_codes = np.full(known.shape, -1)
    extra_labels = []
    for f, column in enumerate(inputs.extra_groups):
        is_new = known[:, f] < 0
        names, extra_codes[is_new, f] = labels.encode(column[is_new], "extra_groups")
        extra_labels.append(labels.join(model.extra_labels[f], names))
    order, levels = sort_levels(codes, extra_codes)

    fixed = model.fixed
    U = fixed.free_design(inputs.covariates[order])
    rows = make_rows(inputs, order=order, starts=levels.starts, U=U)
    rows = replace(rows, centre=fixed.x_centre, levels=levels.if_any())
    moves = mean_errors(
        rows, fixed.errors, count=model.effects.groups.coupling.shape[1]
    )
    for effects, own in zip(model.effects.levels, known[order].T, strict=True):
        moves[own >= 0] -= effects.coupling[own[own >= 0]]
    if model.has_slopes:
        rows = rows.standardized(model.scaling.centre, model.scaling.scales)
    response = Response(
        y=rows.y,
        weights=inputs.weights[order],
        offset=prediction.linear_predictor(model, unseen).eta[order],
        family=model.family,
    )
    parameters = Parameters(covariance=model.covariance, family=model.family)
    fit = mixed_model(rows, response, tol=_MODE_TOL).fit_at(parameters)
    residuals, at_mode = given_coefficients(fit)
    new = condition(residuals, model.covariance, errors=moves, at_mode=at_mode)
    return replace(
        model,
        effects=model.effects.joined(new),
        labels=labels.join(model.labels, distinct),
        extra_labels=extra_labels,
    )
