"""Heat maps of B, the covariances and the patterns of the random effects."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from mmtr._estimators.base import MixedModel, fitted
from mmtr._inference.result import Inference
from mmtr._inputs import arguments
from mmtr._inputs.inputs import Layout
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Array, Mask, Shape

from ._axes import labelled, note
from ._heat_map import HeatMap, Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficients(
    model: BaseEstimator | Inference,
    *,
    ax: Axes | None = None,
    xlabel: str = "",
    ylabel: str = "",
    row_labels: Labels = None,
    column_labels: Labels = None,
    outline: ArrayLike | None = None,
) -> Axes:
    """Draw B as a heat map centred on 0, with masked entries in grey.

    With more than two modes, the slices ``B[:, :, k, ...]`` are laid out in reading
    order, on one colour scale.

    Parameters
    ----------
    model : fitted estimator, or the result of `mmtr.infer`
        Any of this package's estimators, the baselines included. Of tests, it draws the
        estimate that was tested, with a line around each significant cluster, and the
        entries that have no test in grey.
    ax : matplotlib Axes, optional
    xlabel, ylabel : str, optional
    row_labels, column_labels : sequence, optional
        A name for each index of the first mode, and of the second. By default they
        are those of `axis_labels_`.
    outline : array-like of bool with the shape of B, optional
        Entries to draw a line around; or a list of such arrays, for a line around each.

    Returns
    -------
    matplotlib Axes
    """
    title = "Mean effect B"
    regions = []
    if isinstance(model, Inference):
        B = model.coef
        layout = Layout(labels=model.axis_labels, mask=~model.tested)
        picture = HeatMap.of(layout, has_classes=model._has_classes)
        title = _title_of_tests(model)
        regions = model.clusters[: (model.cluster_p_values <= model.alpha).sum()]
    elif isinstance(model, MixedModel):
        B = fitted(model).coef
        picture = map_of_coef(fitted(model))
    else:
        check_is_fitted(model)
        B = model.coef_
        picture = HeatMap.plain(B.shape)
    if row_labels is None and picture.names[0] is None:
        row_labels = getattr(model, "feature_names_in_", None)
    picture = picture.with_sides(row_labels, column_labels)
    if outline is not None:
        regions = _regions(outline, B.shape)
    ax = labelled(ax, title, xlabel, ylabel)
    picture.draw(ax, B)
    for entries in regions:
        picture.outline(ax, entries)
    return ax


def covariance(
    model: MixedModel,
    mode: int = 0,
    *,
    ax: Axes | None = None,
    xlabel: str = "",
    ylabel: str = "",
    labels: Labels = None,
) -> Axes:
    """Draw ``covariances_[mode]``: 0 is between the rows of A_i, 1 its columns.

    `labels` names each index of that mode. The rest is as in `coefficients`.
    """
    fit = fitted(model)
    ranks = fit.covariance.ranks
    if arguments.count("mode", mode, least=0) >= len(ranks):
        raise ValueError(
            f"mode must be below {len(ranks)}, the modes of Z, got {mode}."
        )
    of_z = _map_of_z(fit).renamed(mode, labels, argument="labels")
    what = ("rows", "columns")[mode] if len(ranks) == 2 else f"mode {mode}"
    ax = labelled(ax, f"Covariance of {what}, rank {ranks[mode]}", xlabel, ylabel)
    if fit.covariance.rank == 0:
        _note_rank_zero(ax, fit)
        return ax
    Sigma = fit.mode_covariances()[mode]
    replace(HeatMap.plain(Sigma.shape), names=[of_z.names[mode]] * 2).draw(ax, Sigma)
    return ax


def pattern(
    model: MixedModel,
    component: int = 0,
    *,
    ax: Axes | None = None,
    xlabel: str = "",
    ylabel: str = "",
    row_labels: Labels = None,
    column_labels: Labels = None,
) -> Axes:
    """Draw a principal component of L_1 C_i L_2', at one standard deviation.

    Component 0 is the way in which groups differ most. Its sign is arbitrary. The
    title gives its share of the variance of A_i, isotropic slopes included. The other
    arguments are as in `coefficients`.
    """
    fit = fitted(model)
    rank = fit.covariance.rank
    if arguments.count("component", component, least=0) >= max(rank, 1):
        raise ValueError(
            f"component must be below {rank}, the product of ranks_, got {component}."
        )
    picture = _map_of_z(fit).with_sides(row_labels, column_labels)
    if rank == 0:
        ax = labelled(ax, "Random pattern", xlabel, ylabel)
        _note_rank_zero(ax, fit)
        return ax
    array = _principal_component(fit, component)
    kept = ~picture.mask
    share = np.square(array[kept]).sum() / (_slope_variances(fit)[kept].sum() or 1)
    title = f"Random pattern {component}: {share:.0%} of variance"
    ax = labelled(ax, title, xlabel, ylabel)
    picture.draw(ax, array)
    return ax


def slope_deviations(fit: FittedModel, *, ax: Axes) -> None:
    """Draw the standard deviation of each entry of A_i."""
    labelled(ax, "Std. dev. of the groups' slopes", xlabel="", ylabel="")
    _map_of_z(fit).draw(ax, np.sqrt(_slope_variances(fit)), is_signed=False)


def _title_of_tests(tests: Inference) -> str:
    title = "B without a penalty" if tests.kind == "conditional" else "Marginal slopes"
    if tests.effect != "both":
        title += f", {tests.effect} groups"
    if tests.by is not None:
        title += f": {tests.by[1]} less {tests.by[0]}"
    return title


def _regions(outline: ArrayLike, shape: Shape) -> list[Mask]:
    """One mask of this shape, or a list of any number, without the empty ones."""
    masks = np.asarray(outline)
    if masks.shape == (0,):
        return []
    if masks.dtype != bool or shape not in (masks.shape, masks.shape[1:]):
        raise ValueError(
            f"outline must hold True or False in the shape of B, {shape}, got "
            f"{masks.dtype} of shape {masks.shape}."
        )
    return [mask for mask in masks.reshape(-1, *shape) if mask.any()]


def _principal_component(fit: FittedModel, component: int) -> Array:
    """(Q_1, Q_2, ...). A Kronecker product's eigenvectors are those of its factors."""
    svds = [np.linalg.svd(L, full_matrices=False) for L in fit.factors]
    variances = functools.reduce(np.multiply.outer, [D**2 for _, D, _ in svds])
    place = np.argsort(-variances, axis=None, kind="stable")[component]
    index = np.unravel_index(place, variances.shape)
    vectors = [U[:, s] * D[s] for (U, D, _), s in zip(svds, index, strict=True)]
    array = functools.reduce(np.multiply.outer, vectors)
    largest = array.flat[np.abs(array).argmax()]
    return math.copysign(math.sqrt(fit.tau2), largest) * array


def _slope_variances(fit: FittedModel) -> Array:
    """Of each entry of A_i: (Q_1, Q_2, ...)."""
    diagonals = [np.square(L).sum(axis=1) for L in fit.factors]
    low_rank = functools.reduce(np.multiply.outer, diagonals)
    return fit.tau2 * low_rank + fit.isotropic_variance.reshape(low_rank.shape)


def map_of_coef(fit: FittedModel) -> HeatMap:
    return HeatMap.of(fit.coef_layout, has_classes=fit.multinomial is not None)


def _map_of_z(fit: FittedModel) -> HeatMap:
    return HeatMap.of(fit.schema.z_layout)


def _note_rank_zero(ax: Axes, fit: FittedModel) -> None:
    note(ax, "Isotropic slopes only" if fit.has_slopes else "No matrix random effect")
