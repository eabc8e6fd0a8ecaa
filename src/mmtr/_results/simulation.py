"""Drawing responses from a fitted model."""

import math

import numpy as np

from mmtr._inputs import labels
from mmtr._inputs.inputs import Inputs
from mmtr._utils.typing import Array, Index

from . import prediction
from .fitted import FittedModel


def simulate(
    model: FittedModel, inputs: Inputs, *, conditional: bool, rng: np.random.Generator
) -> Array:
    """Responses (N,). If `conditional`, known groups and levels keep their effects."""
    prediction.check_z(model, inputs)
    count = len(inputs.y)
    known = prediction.known_codes(
        model, inputs if conditional else inputs.without_groups()
    )
    weights = prediction.noise_precisions(model, inputs, known[:, 0])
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
    return model.family.draw(eta, weights, rng)
