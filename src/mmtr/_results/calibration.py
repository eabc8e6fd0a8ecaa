"""The random effects of new groups, at a fit's parameters."""

from dataclasses import replace

import numpy as np

from mmtr._inputs import labels
from mmtr._inputs.inputs import Inputs
from mmtr._likelihood.propagation import given_coefficients
from mmtr._model.posterior import condition

from . import multinomial
from .fitted import FittedModel
from .from_estimate import mean_errors
from .new_groups import NewGroups
from .prediction import known_codes
from .reweighting import reweigh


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
    if model.multinomial is not None:
        return _of_classes(model, inputs)
    new = NewGroups.of(model, inputs)
    labels.check_new(new.labels, model.labels)
    moves = mean_errors(
        new.rows, model.fixed.errors, count=model.effects.groups.coupling.shape[1]
    )
    for effects, own in zip(model.effects.levels, new.known_levels.T, strict=True):
        moves[own >= 0] -= effects.coupling[own[own >= 0]]

    factors = np.ones(len(new.order))
    robustness = model.robustness
    if robustness is not None:
        found = reweigh(new, robustness.prior)
        factors = found.factors
        noise = np.concatenate([robustness.noise, found.noise])
        robustness = replace(robustness, noise=noise)
    residuals, at_mode = given_coefficients(new.fit(new.standardized(), factors))
    own = condition(residuals, model.covariance, errors=moves, at_mode=at_mode)
    pairs = zip(model.extra_labels, new.extra_labels, strict=True)
    return replace(
        model,
        effects=model.effects.joined(own),
        labels=labels.join(model.labels, new.labels),
        extra_labels=[labels.join(old, names) for old, names in pairs],
        robustness=robustness,
    )


def _of_classes(model: FittedModel, inputs: Inputs) -> FittedModel:
    """A group is as good as known once it has the rows of a usual one."""
    assert model.multinomial is not None
    multinomial.refuse_offset(inputs)
    pairs = zip(model.by_class, multinomial.logit_inputs(model, inputs), strict=True)
    models = [calibrate(own, rows) for own, rows in pairs]
    groups = known_codes(models[0], inputs)[inputs.weights > 0, 0]
    link = model.multinomial.link
    shares = np.bincount(groups)[len(model.labels) :] / link.usual_rows
    novelty = np.append(model.multinomial.novelty, np.maximum(1 - shares, 0) ** 2)
    return replace(multinomial.joined(models, link, novelty), classes=model.classes)
