"""Heat maps of B, the covariances and the patterns of the random effects."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mmtr._inputs import arguments
from mmtr._inputs.arrays import as_matrix_shape
from mmtr._utils.typing import Array

from ._axes import labelled, name_ticks, note

_MAX_CAPTIONS = 16


def coefficients(
    model: Any,
    *,
    ax: Any = None,
    xlabel: str = "",
    ylabel: str = "",
    row_labels: Iterable[Any] | None = None,
    column_labels: Iterable[Any] | None = None,
) -> Any:
    """Draw B as a heat map centred on 0.

    With more than two modes, the slices ``B[:, :, k, ...]`` are laid out in reading
    order, on one colour scale.

    Parameters
    ----------
    model : fitted estimator
    ax : matplotlib Axes, optional
    xlabel, ylabel : str, optional
    row_labels, column_labels : sequence, optional
        A name for each index of the first mode, and of the second.

    Returns
    -------
    matplotlib Axes
    """
    check_is_fitted(model)
    if row_labels is None:
        row_labels = getattr(model, "feature_names_in_", None)
    ax = labelled(ax, "Mean effect B", xlabel, ylabel)
    _heat_map(ax, model.coef_, row_labels, column_labels)
    return ax


def covariance(
    model: Any,
    mode: int = 0,
    *,
    ax: Any = None,
    xlabel: str = "",
    ylabel: str = "",
    labels: Iterable[Any] | None = None,
) -> Any:
    """Draw ``covariances_[mode]``: 0 is between the rows of A_i, 1 its columns.

    `labels` names each index of that mode. The rest is as in `coefficients`.
    """
    check_is_fitted(model)
    n_modes = len(model.ranks_)
    if arguments.count("mode", mode, least=0) >= n_modes:
        raise ValueError(f"mode must be below {n_modes}, the modes of Z, got {mode}.")
    what = ("rows", "columns")[mode] if n_modes == 2 else f"mode {mode}"
    ax = labelled(
        ax, f"Covariance of {what}, rank {model.ranks_[mode]}", xlabel, ylabel
    )
    names = _names("labels", labels, len(model.factors_[mode]))
    if min(model.ranks_) == 0:
        note(ax, "No matrix random effect")
    else:
        _heat_map(ax, model.covariances_[mode], names, names)
    return ax


def pattern(
    model: Any,
    component: int = 0,
    *,
    ax: Any = None,
    xlabel: str = "",
    ylabel: str = "",
    row_labels: Iterable[Any] | None = None,
    column_labels: Iterable[Any] | None = None,
) -> Any:
    """Draw a principal component of A_i, at one standard deviation.

    Component 0 is the way in which groups differ most. Its sign is arbitrary. The
    other arguments are as in `coefficients`.
    """
    check_is_fitted(model)
    rank = math.prod(model.ranks_)
    if arguments.count("component", component, least=0) >= max(rank, 1):
        raise ValueError(
            f"component must be below {rank}, the product of ranks_, got {component}."
        )
    if rank == 0:
        ax = labelled(ax, "Random pattern", xlabel, ylabel)
        note(ax, "No matrix random effect")
        return ax
    array, share = _principal_component(model, component)
    title = f"Random pattern {component}: {share:.0%} of variance"
    ax = labelled(ax, title, xlabel, ylabel)
    _heat_map(ax, array, row_labels, column_labels)
    return ax


def _principal_component(model: Any, component: int) -> tuple[Array, float]:
    """The eigenvectors of a Kronecker product are outer products of its factors'."""
    svds = [np.linalg.svd(L, full_matrices=False) for L in model.factors_]
    variances = functools.reduce(np.multiply.outer, [D**2 for _, D, _ in svds])
    place = np.argsort(-variances, axis=None, kind="stable")[component]
    index = np.unravel_index(place, variances.shape)
    vectors = [U[:, s] * D[s] for (U, D, _), s in zip(svds, index, strict=True)]
    array = functools.reduce(np.multiply.outer, vectors).reshape(model.z_center_.shape)
    scale = math.copysign(math.sqrt(model.tau2_), array.flat[np.abs(array).argmax()])
    return scale * array, float(variances[index] / (variances.sum() or 1))


def _names(argument: str, labels: Any, length: int) -> list[str] | None:
    if labels is None:
        return None
    is_sequence = isinstance(labels, Iterable) and not isinstance(labels, str)
    names = [str(label) for label in labels] if is_sequence else []
    if len(names) != length:
        raise ValueError(f"{argument} must be a sequence of {length} names.")
    return names


def _heat_map(ax: Any, array: Array, row_labels: Any, column_labels: Any) -> None:
    array = array.reshape(as_matrix_shape(array.shape))
    height, width, *others = array.shape
    rows = _names("row_labels", row_labels, height)
    columns = _names("column_labels", column_labels, width)
    slices = list(np.ndindex(*others))
    across = others[-1] if len(others) > 1 else math.ceil(math.sqrt(len(slices)))
    down = math.ceil(len(slices) / across)
    # Each slice has a strip above it for its caption.
    gap = max(height // 3, 1) if others else 0
    tops, lefts = (
        gap + (height + gap) * np.arange(down),
        (width + 1) * np.arange(across),
    )
    mosaic = np.full((tops[-1] + height, lefts[-1] + width), np.nan)
    for k, index in enumerate(slices):
        top, left = tops[k // across], lefts[k % across]
        mosaic[top : top + height, left : left + width] = array[:, :, *index]
        if others and len(slices) <= _MAX_CAPTIONS:
            caption = f"[:, :, {', '.join(map(str, index))}]"
            ax.text(left - 0.5, top - 0.6, caption, fontsize="x-small", va="bottom")

    limit = np.abs(array).max() or 1.0
    aspect = "equal" if 1 / 3 <= len(mosaic) / mosaic.shape[1] <= 3 else "auto"
    image = ax.imshow(
        mosaic, "RdBu_r", vmin=-limit, vmax=limit, aspect=aspect, interpolation="none"
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
    ax.set_frame_on(not others)
    _index_ticks(ax.yaxis, tops[0], height, rows, down)
    _index_ticks(ax.xaxis, 0, width, columns, across)


def _index_ticks(
    axis: Any, start: int, length: int, names: list[str] | None, n_slices: int
) -> None:
    """Mark the first slice only, with as many ticks as its share has room for."""
    most = max((25 if names else 10) // n_slices, 1)
    names = names or [str(j) for j in range(length)]
    name_ticks(axis, range(start, start + length), names, most)
