"""What a fitted model says of new rows."""

import math
from typing import NamedTuple

import numpy as np

from mmtr import _ext
from mmtr._inputs import labels
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.storing import make_rows
from mmtr._inputs.training import Training
from mmtr._model.block import Block
from mmtr._model.rows import Rows
from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array, Index, Mask

from .fitted import FittedModel

# A kernel has hundreds of features however small X is. It takes so many rows at once.
_KERNEL_ROWS = 2**15


class Linear(NamedTuple):
    """The linear predictor of N rows, and two variances of it, all (N,).

    The first is given the coefficients. The second counts their errors too.
    """

    eta: Array
    effects_variance: Array
    variance: Array


def predict(model: FittedModel, inputs: Inputs) -> Array:
    """The mean of y (N,)."""
    if model.is_normal:
        return linear_predictor(model, inputs).eta
    return model.family.averaged_mean(*predictor_law(model, inputs))


def predictor_law(model: FittedModel, inputs: Inputs) -> tuple[Array, Array]:
    """The mean and the variance (N,) of the linear predictor that y is averaged over.

    A tuned fit's coefficients are conditional means like its random effects, and are
    averaged over with them. Any other's are taken as known.
    """
    linear = linear_predictor(
        model, inputs, with_effects_variance=True, with_variance=model.is_tuned
    )
    return linear.eta, linear.variance


def predict_with_std(model: FittedModel, inputs: Inputs) -> tuple[Array, Array]:
    """That mean, and the standard deviation (N,) of a new response about it."""
    groups = known_codes(model, inputs)[:, 0]
    weights = noise_precisions(model, inputs, groups)
    linear = linear_predictor(model, inputs, with_variance=True)
    mean = model.family.averaged_mean(
        linear.eta, linear.variance if model.is_tuned else linear.effects_variance
    )
    variance = model.family.averaged_variance(linear.eta, linear.variance, weights)
    return mean, np.sqrt(variance * _inflation(model, is_known=groups >= 0))


def noise_precisions(model: FittedModel, inputs: Inputs, groups: Index) -> Array:
    """One over each row's noise variance (N,), for groups (N,) that are -1 if new."""
    precisions = positive_weights(inputs) / model.tau2
    if model.robustness is None:
        return precisions
    return precisions / np.append(model.robustness.noise, 1.0)[groups]


def fitted_values(model: FittedModel, training: Training) -> Array:
    """The mean of y (N,) at the random effects' modes, in the caller's order."""
    inputs = training.inputs
    rows = training.rows
    order = training.grouping.order
    codes = np.full((len(order), 1 + len(model.extra_labels)), -1)
    if training.has_groups:
        codes = training.codes
    table = rows.stack(_block_predictor, rows.U, codes, model=model, at_modes=True)
    eta = _outside_x(model, inputs)
    eta[order] += table[:, 0]
    if len(dropped := np.flatnonzero(inputs.weights == 0)):
        eta[dropped] = linear_predictor(model, inputs.take(dropped), at_modes=True).eta
    return model.family.mean(eta)


def linear_predictor(
    model: FittedModel,
    inputs: Inputs,
    *,
    at_modes: bool = False,
    with_effects_variance: bool = False,
    with_variance: bool = False,
) -> Linear:
    """With the effects of the groups and levels that are known.

    A variance that is not asked for is zero.
    """
    count = len(inputs.y)
    if model.fixed.nonlinear is not None and count > _KERNEL_ROWS:
        parts = [
            linear_predictor(
                model,
                inputs.take(rows),
                at_modes=at_modes,
                with_effects_variance=with_effects_variance,
                with_variance=with_variance,
            )
            for rows in np.array_split(np.arange(count), 1 + count // _KERNEL_ROWS)
        ]
        return Linear(*np.hstack(parts))
    codes = known_codes(model, inputs)
    is_uncertain = with_effects_variance or with_variance
    if is_uncertain or codes[:, 0].max() >= 0:
        check_z(model, inputs)
    rows = new_rows(model, inputs)
    table = rows.stack(
        _block_predictor,
        rows.U,
        codes,
        model=model,
        at_modes=at_modes,
        is_uncertain=is_uncertain,
        with_errors=with_variance,
    )
    return Linear(
        eta=_outside_x(model, inputs) + table[:, 0],
        effects_variance=model.tau2 * table[:, 1],
        variance=model.tau2 * (table[:, 1] + table[:, 2]),
    )


def local_slopes(model: FittedModel, inputs: Inputs) -> Array:
    """The population's, at each row: (N, *shape of `coef`)."""
    if model.multinomial is not None:
        return np.stack([local_slopes(own, inputs) for own in model.by_class], axis=1)
    fixed = model.fixed
    count = len(inputs.y)
    check_memory(8 * count * fixed.coef.size, "local_coef", "pass fewer rows")
    if fixed.nonlinear is None:
        return np.repeat(fixed.coef[None], count, axis=0)
    own = new_rows(model, inputs).stack(fixed.nonlinear.slopes, centre=fixed.x_centre)
    return fixed.coef + own.reshape(count, *fixed.coef.shape)


def marginal_covariance(model: FittedModel, inputs: Inputs) -> Array:
    """Of the responses of one group's m rows, or of their linear predictors: (m, m).

    `inputs.X` holds their Z.
    """
    count = len(inputs.y)
    check_memory(
        8 * count**2, f"The covariance of {count} rows of Z", "pass one group's"
    )
    W = design(model, new_rows(model, inputs))
    covariance = W @ W.T
    covariance.flat[:: count + 1] += model.is_normal / positive_weights(inputs)
    return model.tau2 * covariance


def known_codes(model: FittedModel, inputs: Inputs) -> Index:
    """Each row's group, then its further levels: (N, 1 + F); -1 if new."""
    codes = np.full((len(inputs.y), 1 + len(model.extra_labels)), -1)
    if inputs.groups is not None:
        codes[:, 0] = labels.look_up(inputs.groups, model.labels)
    for f, column in enumerate(inputs.extra_groups):
        codes[:, 1 + f] = labels.look_up(column, model.extra_labels[f], "extra_groups")
    return codes


def check_z(model: FittedModel, inputs: Inputs) -> None:
    if model.has_slopes and model.schema.z is not None and inputs.schema.z is None:
        raise ValueError(
            f"Z is None, but {model.estimator} was fitted with a Z other than X."
        )


def positive_weights(inputs: Inputs) -> Array:
    if not inputs.weights.all():
        row = int(inputs.weights.argmin())
        raise ValueError(f"weights is 0 in row {row}, whose noise would be infinite.")
    return inputs.weights


def new_rows(model: FittedModel, inputs: Inputs) -> Rows:
    """In the caller's order, each as a group of its own."""
    count = len(inputs.y)
    U = np.empty((count, 0))
    if inputs.covariates.shape[1] == model.schema.n_covariates:
        U = model.fixed.free_design(inputs.covariates)
    return make_rows(inputs, order=np.arange(count), starts=np.arange(count + 1), U=U)


def design(model: FittedModel, rows: Rows) -> Array:
    """W (N, R), for rows with the caller's Z."""
    return rows.stack(_block_design, model=model)


def _outside_x(model: FittedModel, inputs: Inputs) -> Array:
    """What the intercept, the covariates and the offset add to eta: (N,)."""
    fixed = model.fixed
    return fixed.intercept + inputs.covariates @ fixed.covariate_coef + inputs.offset


def _block_design(block: Block, model: FittedModel) -> Array:
    scaling = model.scaling
    if model.has_slopes and not scaling.is_none:
        block, _ = block.standardized(centre=scaling.centre, divisors=scaling.scales)
    return model.covariance.block_design(block, _ext)


def _block_predictor(
    block: Block,
    U: Array,
    codes: Index,
    *,
    model: FittedModel,
    at_modes: bool,
    is_uncertain: bool = False,
    with_errors: bool = False,
) -> Array:
    """(m, 3): X b and the random effects; their variance over tau2; the errors'."""
    fixed = model.fixed
    groups = model.effects.groups
    table = np.zeros((len(codes), 3))
    eta, variance, error_variance = table.T
    eta += block.times(b=fixed.coef.ravel(), centre=np.zeros(fixed.coef.size))
    if fixed.nonlinear is not None:
        centred = block.centred(fixed.x_centre)
        features = fixed.nonlinear.kernel.features(centred)
        eta += fixed.nonlinear.departures(centred, features)
        U = np.hstack([U, features]) if with_errors else U
    for levels, own in zip(model.effects.levels, codes.T[1:], strict=True):
        eta += np.where(own >= 0, (levels.modes if at_modes else levels.means)[own], 0)
    known = codes[:, 0] >= 0
    if not is_uncertain and not known.any():
        return table
    W = _block_design(block, model)
    latents = (groups.modes if at_modes else groups.means)[codes[known, 0]]
    eta[known] += np.einsum("jr,jr->j", W[known], latents)
    if not is_uncertain:
        return table

    coupling = np.zeros((len(codes), groups.coupling.shape[1]))
    sds = model.covariance.level_sds
    for levels, sd, own in zip(model.effects.levels, sds, codes.T[1:], strict=True):
        variance += np.where(own >= 0, levels.variances[own], sd**2)
        coupling[own >= 0] += levels.coupling[own[own >= 0]]
        is_inside = known & (own >= 0) & (levels.owners[own] == codes[:, 0])
        W[is_inside] -= levels.owner_coupling[own[is_inside]]
    group_variance, group_coupling = groups.uncertainty(W, codes[:, 0])
    variance += group_variance
    if with_errors:
        if model.covariance.is_full_rank:
            # Such slopes stand in for a covariance that n groups could not pin down, so
            # a new group has about the variance of Student's t with that many.
            error_variance[~known] += (
                2 / max(len(model.labels) - 3, 1) * group_variance[~known]
            )
        errors = fixed.errors
        X = block.columns(columns=errors.columns, centre=fixed.x_centre)
        columns = np.hstack([U, X])
        moves = columns @ errors.root
        moves[:, : coupling.shape[1]] -= coupling + group_coupling
        error_variance += np.einsum("jq,jq->j", moves, moves)
        error_variance += errors.unseen_variance(columns)
    return table


def _inflation(model: FittedModel, is_known: Mask) -> Array | float:
    """The factor on each row's variance: from held-out rows, if there were some."""
    default = _plug_in_factor(model) if model.is_normal else 1.0
    check = model.check
    if check is None:
        return default
    known = check.known_inflation or default
    if len(model.labels) == 0:  # all rows are of one recording
        return check.known_inflation or check.new_inflation or default
    return np.where(is_known, known, check.new_inflation or known)


def _plug_in_factor(model: FittedModel) -> float:
    """1 + 2p / N, Akaike's final prediction error for the p free entries of L.

    Fitting them makes the training rows' errors smaller, and new rows' larger.
    """
    factors = model.covariance.factors
    if model.covariance.rank == 0:
        return 1.0
    free = sum(L.size - math.comb(L.shape[1], 2) for L in factors)
    return 1 + 2 * (free - len(factors) + 1) / model.n_samples
