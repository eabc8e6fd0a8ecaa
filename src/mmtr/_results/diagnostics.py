"""Data that defeats the model. Each finding names its cause and a remedy."""

import math

import numpy as np

from mmtr._inputs.training import Training
from mmtr._utils.typing import Array

from .fitted import FittedModel

# Counts are overdispersed if their variance is this many times their mean, plus so many
# standard errors of that ratio.
_OVERDISPERSED = 1.2
_STANDARD_ERRORS = 4.0


def diagnose(training: Training, model: FittedModel, fitted: Array) -> tuple[str, ...]:
    """The warnings about a fit, given its fitted values (N,) in the caller's order."""
    findings = [_pooled(training), _overdispersed(training, model, fitted)]
    return tuple(finding for finding in findings if finding)


def _pooled(training: Training) -> str | None:
    if not training.is_pooled:
        return None
    return (
        f"y is constant within each of the {training.rows.n_groups} groups, so random "
        "effects would explain it all and leave nothing to learn B from. It is fitted "
        "without them, and B describes differences between groups. MMTRCV and "
        "MMTRClassifierCV validate such a fit on whole groups; do the same to test it, "
        "and use mmtr.infer in place of the standard errors."
    )


def _overdispersed(training: Training, model: FittedModel, fitted: Array) -> str | None:
    if model.family.name != "poisson":
        return None
    response = training.response
    mean = np.maximum(fitted[training.grouping.order], np.finfo(float).eps)
    ratio = np.average((response.y - mean) ** 2 / mean, weights=response.weights)
    error = math.sqrt(np.mean(2 + 1 / mean) / len(mean))
    if ratio < _OVERDISPERSED + _STANDARD_ERRORS * error:
        return None
    return (
        f"The counts are overdispersed: their variance is {ratio:.3g} times what a Poisson "
        "law allows, so standard errors and intervals are too narrow. Use the negative "
        "binomial, family='negative_binomial'."
    )
