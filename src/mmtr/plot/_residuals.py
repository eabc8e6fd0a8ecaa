"""How rows depart from a fit, on a scale where they should look normal."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._model.families import Binomial, Family
from mmtr._results import multinomial, prediction
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Array, Seed

# A trapezoid rule for the normal law. The cdf of a large count is nearly a step in
# eta, which the few central nodes of a Gauss rule would resolve worse.
_NODES = np.linspace(-5, 5, 51)
_NODE_WEIGHTS = softmax(-(_NODES**2) / 2)
_LEAST_TAIL = np.finfo(float).eps


class Residuals(NamedTuple):
    """Of the N rows with a positive weight: `predictions` and `values` are (N,).

    With K > 2 classes they are (N K,), for each class against the others.
    """

    title: str
    predictions: Array
    values: Array
    family: Family


def rows_of_kind(inputs: Inputs, kind: str) -> Inputs:
    """Those with a positive weight; for the marginal kind, without their labels."""
    arguments.choice("kind", kind, ["conditional", "marginal"])
    if not inputs.weights.all():
        inputs = inputs.take(np.flatnonzero(inputs.weights))
    return inputs.without_groups() if kind == "marginal" else inputs


def compute(fit: FittedModel, inputs: Inputs, kind: str, seed: Seed) -> Residuals:
    inputs = rows_of_kind(inputs, kind)
    rng = arguments.generator(seed)
    is_marginal = inputs.groups is None and not inputs.extra_groups
    name = "quantile residuals"
    family = fit.family
    if fit.multinomial is not None:
        family = Binomial()
        predictions = multinomial.probabilities(fit, inputs).ravel()
        hits = multinomial.indicators(fit, inputs).ravel()
        under = np.where(hits, 1 - predictions, 0)
        values = _in_step(under, np.where(hits, 1, 1 - predictions), rng)
    elif fit.is_normal:
        name = "residuals" if (inputs.weights == 1).all() else "weighted residuals"
        predictions = prediction.predict(fit, inputs)
        values = (inputs.y - predictions) * np.sqrt(inputs.weights)
    else:
        predictions = prediction.predict(fit, inputs)
        values = _quantile_residuals(fit, inputs, rng)
    return Residuals(
        title=f"{'Marginal' if is_marginal else 'Conditional'} {name}",
        predictions=predictions,
        values=values,
        family=family,
    )


def _quantile_residuals(
    fit: FittedModel, inputs: Inputs, rng: np.random.Generator
) -> Array:
    """Dunn and Smyth's (N,): the normal quantile of a point in the cdf's step at y.

    A row whose labels are all known is taken at their estimated effects. For any other,
    the cdf is averaged over the effects.
    """
    y = inputs.y
    fit.family.check(y, inputs.weights)
    linear = prediction.linear_predictor(fit, inputs, with_effects_variance=True)
    # Where every y is 0 or 1, weights stand for repeats of one trial.
    is_binary = fit.family.is_proportion and np.isin(y, [0, 1]).all()
    trials = np.ones(len(y)) if is_binary else inputs.weights
    cdfs = np.array(fit.family.cdf(y, linear.eta, trials))
    new = (prediction.known_codes(fit, inputs) < 0).any(axis=1)
    sd = np.sqrt(linear.effects_variance[new])
    cdfs[:, new] = sum(
        weight * np.array(fit.family.cdf(y[new], eta, trials[new]))
        for weight, eta in zip(
            _NODE_WEIGHTS, linear.eta[new] + np.outer(_NODES, sd), strict=True
        )
    )
    under, at_most = cdfs
    return _in_step(under, at_most, rng)


def _in_step(under: Array, at_most: Array, rng: np.random.Generator) -> Array:
    probabilities = under + rng.random(len(under)) * (at_most - under)
    return ndtri(np.clip(probabilities, _LEAST_TAIL, 1 - _LEAST_TAIL))
