"""Which entries matter: tests and intervals that take the groups as the units."""

import copy
import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mmtr._estimators.base import MixedModel, fitted, new_rows
from mmtr._inputs import arguments, epochs, labels
from mmtr._inputs.inputs import Inputs
from mmtr._results.fitted import FittedModel
from mmtr._results.multinomial import refuse_offset
from mmtr._utils.threads import one_blas_thread
from mmtr._utils.typing import Index, Seed, Shape
from mmtr._utils.warnings import DataWarning

from . import categorical, cautions, sides
from .adjacency import Adjacency, check_chains, of_modes, unconnected
from .corrections import CORRECTIONS, Corrected, check_correction, correct
from .estimation import EFFECTS, KINDS, Estimation, estimate
from .result import Inference, Question
from .sample import Sample


def infer(
    model: MixedModel,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None,
    Z: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    extra_groups: ArrayLike | None = None,
    kind: str = "conditional",
    correction: str = "max",
    adjacency: Adjacency = None,
    by: ArrayLike | None = None,
    effect: str = "both",
    alpha: float = 0.05,
    n_flips: int = 9999,
    random_state: Seed = 0,
) -> Inference:
    """Test the entries of B, its slices, all of it, and the covariates.

    Every entry is estimated again without a penalty, and its error comes from leaving
    out one group at a time. So the results do not rely on the entries that the model
    selected, nor on its covariance being right: that only weights the rows. The
    effects are linear ones, also for a model that has a nonlinear part.

    With more than two classes, each class is tested against the mean of the classes.
    The results get a first axis for them, and `p_adjusted` allows for all.

    Parameters
    ----------
    model : fitted estimator of this library
        It is not changed.
    X, y, Z, covariates, weights, offset : array-like
        As in `fit`; usually the same data.
    groups : array-like of shape (N,)
        The independent units. None, for a model that was fitted without groups, takes
        each row as one. Otherwise, for a list of Epochs, it takes each as one.
    extra_groups : array-like of shape (N,) or (N, F), optional
        As in `fit`. A nested factor's levels are left out with their group. A crossed
        one's are left out in turn too, also if the model was fitted without any.
    kind : {"conditional", "marginal"}, default="conditional"
        "conditional" tests each entry given all the others, and needs more rows than
        entries. "marginal" tests each entry's own slope within groups, given the
        covariates, for any number of entries. If y is constant within groups, that
        slope is over all rows.
    correction : {"max", "cluster", "tfce"}, default="max"
        How `p_adjusted` allows for the number of entries. "max" judges each entry
        alone. "cluster" (cluster mass) and "tfce" (threshold-free cluster enhancement)
        let neighbours support each other, and so find weak, broad effects. Their
        p-values are those of regions, and do not say where an effect ends.
    adjacency : list, optional
        For each mode of X, a square matrix, sparse or dense, that is 1 for neighbours,
        as from ``mne.channels.find_ch_adjacency``; or None, the default, for a chain.
    by : array-like of shape (N,), optional
        Two labels, of conditions or of sets of groups. Every estimate is then that for
        the label which sorts last, less that for the other.
    effect : {"both", "within", "between"}, default="both"
        Which variation of X the estimates use: that about each group's mean, that of
        those means, or both. With both, a `DataWarning` says if the two disagree. The
        marginal kind never mixes them, and takes "both" as `kind` describes.
    alpha : float, default=0.05
        The level of `significant`. If the groups are too few to reach it, a
        `DataWarning` says so.
    n_flips : int, default=9999
        Random flips of the groups' signs, for the p-values of many entries. If there
        are no more than this in all, each is taken once.
    random_state : int, Generator or None, default=0
        The seed of the flips.

    Returns
    -------
    Inference
        With `coef`, `std`, `p_values`, `p_adjusted` and `significant` in B's shape,
        ``interval()``, ``slice_p_values()``, `p_global`, `clusters`,
        `covariate_p_values` and ``to_frame()``.
    """
    if not isinstance(model, MixedModel):
        raise ValueError(
            "model must be a fitted estimator of mmtr, such as MMTRCV, got "
            f"{type(model).__name__}."
        )
    fit = fitted(model)
    kind = arguments.choice("kind", kind, KINDS)
    correction = arguments.choice("correction", correction, CORRECTIONS)
    neighbours = of_modes(adjacency, fit.schema.x.shape)
    if adjacency is None and correction != "max":
        check_chains(fit.schema.x.labels)
    if fit.multinomial is not None:
        neighbours.insert(0, unconnected(len(fit.multinomial.logits)))
    effect = arguments.choice("effect", effect, EFFECTS)
    alpha = arguments.probability("alpha", alpha)
    n_flips = arguments.count("n_flips", n_flips, least=math.ceil(1 / alpha) - 1)
    rng = arguments.generator(random_state)
    inputs = new_rows(
        model,
        X,
        y,
        groups=epochs.groups_of(X, groups) if len(fit.labels) else groups,
        Z=Z,
        covariates=covariates,
        weights=weights,
        offset=offset,
        extra_groups=extra_groups if fit.schema.n_extra else None,
    )
    inputs = _with_factors(fit, inputs, extra_groups)
    if fit.multinomial is not None:
        refuse_offset(inputs)
    with one_blas_thread():
        sample = Sample.of(fit, inputs)
        check_correction(correction, is_crossed=sample.is_crossed)
        compared, samples = (None, [sample]) if by is None else sides.split(sample, by)
        question = Question(
            kind=kind, correction=correction, effect=effect, by=compared, alpha=alpha
        )
        estimation = estimate(samples, kind=kind, effect=effect)
        corrected = correct(
            estimation.of_entries,
            estimation.entries,
            question=question,
            neighbours=neighbours,
            n_flips=n_flips,
            rng=rng,
        )
        result = _result(question, sample, estimation, corrected)
    for finding in result.warnings:
        warnings.warn(finding, DataWarning, stacklevel=2)
    return result


def _with_factors(
    model: FittedModel, inputs: Inputs, extra_groups: ArrayLike | None
) -> Inputs:
    """The inputs, with every factor that the fit had, and any that it had not."""
    if inputs.groups is None and len(model.labels):
        raise ValueError(
            f"groups is None, but {model.estimator} was fitted with them, and tests "
            "that ignored them would be wrong."
        )
    if not model.schema.n_extra:
        extra = labels.label_columns(extra_groups, len(inputs.y), "extra_groups")
        return replace(inputs, extra_groups=extra)
    if not inputs.extra_groups:
        raise ValueError(
            f"extra_groups is None, but {model.estimator} was fitted with them, and "
            "tests that ignored them would be wrong."
        )
    return inputs


def _result(
    question: Question, sample: Sample, estimation: Estimation, corrected: Corrected
) -> Inference:
    model = sample.model
    shape = model.coef_layout.shape
    of_entries = estimation.of_entries
    of_covariates = estimation.of_covariates
    entries = estimation.entries
    is_tested = of_entries.is_tested
    tested = entries[is_tested]
    names = model.schema.covariate_names
    categoricals = categorical.find(sample.inputs.covariates[sample.order], names)
    # Each covariate's place in `of_covariates`. The last class follows from the rest.
    places = np.arange(len(of_covariates.values)).reshape(len(model.by_class), -1)
    free = places if model.multinomial is None else places[:-1]
    places = places[0] if model.multinomial is None else places
    return Inference(
        **vars(question),
        n_groups=sample.rows.n_groups,
        axis_labels=copy.deepcopy(model.coef_layout.labels),
        covariate_names=copy.copy(names),
        coef=_placed(of_entries.values, entries, shape, others=0.0),
        std=_placed(of_entries.std, entries, shape, others=np.inf),
        dof=_placed(of_entries.dof[is_tested], tested, shape, others=1.0),
        p_values=_placed(of_entries.p_values, entries, shape, others=1.0),
        p_adjusted=_placed(corrected.p_values, tested, shape, others=1.0),
        p_global=corrected.p_global,
        cluster_p_values=corrected.cluster_p_values,
        covariate_coef=of_covariates.values[places],
        covariate_std=of_covariates.std[places],
        covariate_p_values=of_covariates.p_values[places],
        categorical_p_values={
            name: categorical.joint_p_value(
                of_covariates.take(free[:, columns].ravel())
            )
            for name, columns in categoricals.items()
        },
        smallest_p=corrected.smallest_p,
        warnings=cautions.find(question, sample, estimation, corrected),
        _slice_p_values=corrected.slice_p_values,
        _cluster_of_entry=_placed(corrected.clusters, tested, shape, others=-1),
        _has_classes=model.multinomial is not None,
    )


def _placed(
    values: np.ndarray, entries: Index, shape: Shape, others: float
) -> np.ndarray:
    """An array of B's shape, with values (k,) at entries (k,)."""
    result = np.full(shape, others, dtype=values.dtype)
    result.flat[entries] = values
    return result
