"""The entries of X that are left out: by a mask, or because no row has them."""

from pathlib import Path

import numpy as np

from mmtr._utils.typing import Array, Mask

from ..messages import shape_text, warn
from ..options import ReadOptions
from ..recipe import MatrixRecipe, Shape
from ..tables.data_file import DataFile
from ..tables.variable import Variable, squeezed
from .alignment import align
from .file_paths import parse_reference
from .observation_files import OBSERVATION_SUFFIXES, read_observation
from .opening import open_file
from .resampling import Resampling, resize
from .voxel_grid import reorient, report_other_grid

# Of the largest value. Storing a mask as 16-bit integers moves its zeros by less.
_ROUNDING = 1e-5
_FAINT = 0.1


def read_mask(
    text: str, beside: DataFile, x: MatrixRecipe, resampling: Resampling
) -> tuple[Mask, list[Path]]:
    """Where a file or variable is 0 or NaN, in `x.shape`; and the file, if any."""
    paths, name = parse_reference(text, beside) or ([], text)
    if len(paths) > 1:
        raise ValueError(f"--mask {text} must be one file, but is {len(paths)}.")
    variable = _variable(paths[0] if paths else None, name, beside)
    values = variable.values
    if isinstance(values, list) or values.dtype.kind not in "biuf":
        raise ValueError(f"--mask {text} must be one array of numbers.")
    stack = np.where(_inside(values.astype(float), text), 1, np.nan)[None]
    if variable.space and x.space:
        stack, difference = reorient(stack, variable.space, x.space)
        if difference:
            is_resized = resampling.size is not None
            report_other_grid(paths[0], "X", difference, is_resized=is_resized)
    stack = align(
        stack, variable.labels, references=[x.labels], what="--mask", owner="X"
    )
    shape = stack.shape[1:]
    if resampling.size and len(shape) == len(resampling.size) and shape != x.shape:
        stack = resampling.apply(resize(stack, resampling.size, "--mask"), "--mask")
    elif squeezed(shape) == squeezed(x.stored_shape):
        stack = resampling.apply(stack.reshape(1, *x.stored_shape), "--mask")
    elif squeezed(shape) != squeezed(x.shape):
        raise ValueError(
            f"--mask {text} is {shape_text(shape)}, but X is "
            f"{shape_text(x.stored_shape)}."
        )
    masked = np.isnan(stack).reshape(x.shape)
    if masked.all():
        raise ValueError(
            f"--mask {text} leaves no entry of X; those to keep are not 0."
        )
    return masked, paths


def _inside(values: Array, text: str) -> Mask:
    """Where it is neither NaN nor 0, up to rounding. Whole numbers are exact."""
    sizes = np.abs(values)
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    is_whole = sizes == np.round(sizes)
    inside = sizes > np.where(is_whole, 0, _ROUNDING * largest)
    if (faint := inside & ~is_whole & (sizes < _FAINT * largest)).any():
        warn(
            f"--mask {text} is not only 0 and 1. It keeps {np.count_nonzero(faint)} "
            f"entries with values down to {sizes[faint].min():.2g}, against a largest "
            f"of {largest:.2g}. If it was smoothed or resampled, apply a threshold."
        )
    return inside


def _variable(path: Path | None, name: str | None, beside: DataFile) -> Variable:
    if path is not None and path.name.lower().endswith(OBSERVATION_SUFFIXES):
        return read_observation(path)[0]
    file = beside if path is None else open_file(path, ReadOptions(), [])
    if name is None and len(file.names) == 1:
        name = file.names[0]
    return file.variable(file.need(name or "mask", "--mask FILE:NAME"))


def never_given(stack: np.ndarray) -> Mask:
    """The entries of (N, ...) that are NaN in every row; none, if all are."""
    absent = np.isnan(stack).all(axis=0)
    return absent & ~absent.all()


def to_runs(masked: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(masked.ravel(), prepend=False, append=False))
    return [(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def from_runs(runs: list[tuple[int, int]], shape: Shape) -> Mask:
    masked = np.zeros(shape, dtype=bool)
    for start, stop in runs:
        masked.flat[start:stop] = True
    return masked
