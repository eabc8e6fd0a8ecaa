"""More than two classes: one normal model for each logit, and their softmax."""

import statistics
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from mmtr._inputs.inputs import Inputs
from mmtr._model.estimate import ClassLink
from mmtr._utils.typing import Array

from . import prediction
from .fitted import FittedModel, Logit, Multinomial


def joined(models: list[FittedModel], link: ClassLink, novelty: Array) -> FittedModel:
    """From the models of the K logits, which share all but their coefficients."""
    first = models[0]
    logits = tuple(Logit(own.fixed, own.effects, own.tau2) for own in models)
    return replace(
        first,
        tau2=statistics.mean([own.tau2 for own in models]),
        variances={
            part: statistics.mean([own.variances[part] for own in models])
            for part in first.variances
            if part != "noise"
        },
        multinomial=Multinomial(logits=logits, link=link, novelty=novelty),
    )


def logit_inputs(model: FittedModel, inputs: Inputs) -> list[Inputs]:
    """Rows whose y numbers the classes, with each logit's response in its place."""
    assert model.multinomial is not None
    targets = model.multinomial.link.targets[inputs.y.astype(int)]
    return [replace(inputs, y=np.ascontiguousarray(own)) for own in targets.T]


def logits(model: FittedModel, inputs: Inputs) -> Array:
    """(N, K), adding up to 0. The less is known of a group, the more cautious."""
    assert model.multinomial is not None
    refuse_offset(inputs)
    link = model.multinomial.link
    groups = prediction.known_codes(model, inputs)[:, 0]
    novelty = np.append(model.multinomial.novelty, 1.0)[groups]
    softness = (1 - novelty) / link.known_sharpness + novelty / link.new_sharpness
    etas = model.stacked(lambda own: prediction.linear_predictor(own, inputs).eta)
    base = np.log(link.shares) - np.log(link.shares).mean()
    return base + (etas.T - base) / softness[:, None]


def probabilities(model: FittedModel, inputs: Inputs) -> Array:
    """(N, K)."""
    return softmax(logits(model, inputs), axis=1)


def indicators(model: FittedModel, inputs: Inputs) -> Array:
    """(N, K): 1 for each row's class, and 0 for the others."""
    return np.eye(len(model.class_names))[inputs.y.astype(int)]


def refuse_offset(inputs: Inputs) -> None:
    if inputs.offset.any():
        raise ValueError(
            "offset has no meaning with more than two classes, as it would move all "
            "their logits alike. Pass it as a covariate."
        )
