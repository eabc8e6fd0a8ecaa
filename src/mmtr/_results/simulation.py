"""Drawing responses from a fitted model."""

import math

import numpy as np

from mmtr._inputs import labels
from mmtr._inputs.inputs import Inputs
from mmtr._utils.typing import Array, Index

from . import multinomial, prediction
from .fitted import FittedModel


def simulate(
    model: FittedModel, inputs: Inputs, *, conditional: bool, rng: np.random.Generator
) -> Array:
    """Responses (N,), or the numbers of classes.

    If `conditional`, known groups and levels keep their effects.
    """
    prediction.check_z(model, inputs)
    known = prediction.known_codes(
        model, inputs if conditional else inputs.without_groups()
    )
    if model.multinomial is not None:
        multinomial.refuse_offset(inputs)
        etas = np.array([_predictor(own, inputs, known, rng) for own in model.by_class])
        return (etas + rng.gumbel(size=etas.shape)).argmax(axis=0)
    weights = prediction.noise_precisions(model, inputs, known[:, 0])
    return model.family.draw(_predictor(model, inputs, known, rng), weights, rng)


def _predictor(
    model: FittedModel, inputs: Inputs, known: Index, rng: np.random.Generator
) -> Array:
    """(N,), with new effects for the groups and levels (N, 1 + F) that are -1."""
    count = len(inputs.y)
    tau = math.sqrt(model.tau2)

    def draw(
        column: np.ndarray | None, estimates: Array, codes: Index, sd: float
    ) -> Array:
        """An effect (N, R) for each label. Without labels, each row has its own."""
        own = np.arange(count) if column is None else labels.encode(column)[1]
        effects = sd * rng.standard_normal((own.max() + 1, estimates.shape[1]))[own]
        effects[codes >= 0] = estimates[codes[codes >= 0]]
        return effects

    eta = prediction.linear_predictor(model, inputs.without_groups()).eta
    W = prediction.design(model, prediction.new_rows(model, inputs))
    latents = draw(inputs.groups, model.effects.groups.means, known[:, 0], sd=tau)
    eta += np.einsum("jr,jr->j", W, latents)
    for f, levels in enumerate(model.effects.levels):
        column = inputs.extra_groups[f] if inputs.extra_groups else None
        sd = tau * model.covariance.level_sds[f]
        eta += draw(column, levels.means[:, None], known[:, 1 + f], sd=sd)[:, 0]
    return eta
