"""The weights of a robust fit: for artefacts in X, outliers in y and groups' noise.

The fit's mean and covariance are held. Each row is judged by how well the other rows of
its group predict it, so an outlier cannot hide in its group's effects.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._inputs.inputs import Inputs
from mmtr._model.envelope import fading
from mmtr._model.noise import NoisePrior
from mmtr._utils.typing import Array

from .fitted import FittedModel
from .new_groups import NewGroups

# A row keeps its whole weight up to this many standard deviations from its prediction.
_OUTLYING = 3.0
# The steps end when no weight and no variance changes by this share.
_TOL = 0.01
_MAX_STEPS = 30
_TINY = 1e-12


class Reweighting(NamedTuple):
    """For N rows of n groups, in the order of `NewGroups`.

    Attributes
    ----------
    row_weights : (N,), from 0 to 1.
    noise : (n,), each group's noise variance over tau2. It follows `prior`.
    factors : (N,), the row weights over the noise.
    deviances : (N,), of each row from its fitted value, at the caller's weights.
    """

    row_weights: Array
    noise: Array
    prior: NoisePrior
    factors: Array
    deviances: Array

    def normalized(self) -> "Reweighting":
        """For a tau2 that is the groups' mean noise variance."""
        unit = float(self.noise.mean())
        return self._replace(
            noise=self.noise / unit,
            prior=replace(self.prior, scale=self.prior.scale / unit),
            factors=self.factors * unit,
        )


def weight_factors(model: FittedModel, inputs: Inputs) -> Array | None:
    """What a robust fit multiplies these rows' weights by (N,); None for another."""
    if model.robustness is None:
        return None
    new = NewGroups.of(model, inputs)
    factors = np.ones(len(inputs.y))
    factors[new.order] = reweigh(new, model.robustness.prior).factors
    return factors


def reweigh(new: NewGroups, prior: NoisePrior | None = None) -> Reweighting:
    """The prior of the groups' noise is estimated, unless it is given."""
    model = new.model
    assert model.envelope is not None
    weights = model.envelope.weights(new.rows)
    noise = np.ones(new.rows.n_groups)
    start = Reweighting(
        row_weights=weights,
        noise=noise,
        prior=NoisePrior(),
        factors=weights,
        deviances=np.ones(len(weights)),
    )
    # A class cannot lie far out, and y must vary within groups to tell what does.
    is_pooled = len(new.labels) > 0 and new.response.is_constant_within(new.rows)
    is_binary = model.family.can_separate and np.isin(new.response.y, [0, 1]).all()
    is_class = is_binary or model.estimator == "MMTRClassifierCV"
    if is_class or model.criteria.exact or is_pooled:
        return start
    # With a variance of its own at once, a small group would take an outlier for noise.
    common = prior and NoisePrior(scale=prior.scale)
    found = _settle(new, start, artefacts=weights, prior=common, is_common=True)
    if model.is_normal and len(new.labels):
        return _settle(new, found, artefacts=weights, prior=prior, is_common=False)
    return found


def _settle(
    new: NewGroups,
    found: Reweighting,
    *,
    artefacts: Array,
    prior: NoisePrior | None,
    is_common: bool,
) -> Reweighting:
    """The weights and the variances in turn, with one variance if `is_common`."""
    rows = new.standardized()
    if new.model.covariance.is_full_rank:
        rows = rows.with_z_root()
    response = new.response
    tau2 = new.model.tau2
    for _ in range(_MAX_STEPS):
        fit = new.fit(rows, found.factors)
        left = np.maximum(1 - fit.leverages, _TINY)
        deviances = response.deviances(fit.predictor) / tau2
        squares = rows.group_sums(found.row_weights * deviances)
        dof = rows.group_sums(found.row_weights * left)
        own = prior or NoisePrior.fitted(squares, dof, is_common=is_common)
        noise = own.variances(squares, dof)
        if not response.is_normal:
            noise = np.maximum(noise, 1)  # it only allows for overdispersion

        # Without its own row, a predictor moves so far, and is so much less certain.
        predictor = fit.rows.y - (fit.rows.y - fit.predictor) / left
        variance = 1 + fit.leverages / left / found.row_weights
        variance *= tau2 * noise[rows.group_of_row]
        distances = np.sqrt(np.abs(response.deviances(predictor)) / variance)
        weights = np.minimum(artefacts, fading(distances / _OUTLYING))

        noise = noise if response.is_normal else np.ones(len(noise))
        change = max(
            np.abs(weights - found.row_weights).max(),
            np.abs(np.log(noise / found.noise)).max(),
        )
        found = Reweighting(
            row_weights=weights,
            noise=noise,
            prior=own,
            factors=weights / noise[rows.group_of_row],
            deviances=deviances,
        )
        if change < _TOL:
            break
    return found
