"""B as a table, with a row for each entry."""

from pathlib import Path

import numpy as np

from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Array

from ..quantities import as_quantities
from ..recipe import Recipe
from .estimates import names_along
from .safe_csv import Columns, write_csv


def write_table(path: Path, fit: FittedModel, recipe: Recipe) -> None:
    """The axes come first, then the estimates, and last the ends of any bins."""
    layout = fit.coef_layout
    numbers: Columns = {
        "B": fit.coef.ravel().tolist(),
        "std": fit.standard_errors().coef.ravel().tolist(),
        "masked": layout.mask.ravel().astype(int).tolist(),
    }
    axes: Columns = {}
    indices = list(np.unravel_index(np.arange(layout.mask.size), layout.shape))
    if fit.multinomial is not None:
        axes["class"] = [recipe.classes[k] for k in indices.pop(0)]
    headings = [f"axis{mode}" for mode in range(1, len(fit.schema.x.shape) + 1)]
    own = recipe.long.modes if recipe.long else []
    if len(set(own) - set(numbers) - set(axes)) == len(headings):
        headings = own
    is_binned = recipe.bin is not None
    ends: Columns = {}
    for heading, names, index in zip(
        headings, names_along(fit.schema.x), indices, strict=True
    ):
        for k, (title, cells) in enumerate(
            _describe_axis(heading, names, is_binned).items()
        ):
            (ends if k else axes)[title] = [cells[j] for j in index]
    write_csv(path, axes | numbers | ends)


def _describe_axis(heading: str, names: list[str], is_binned: bool) -> Columns:
    """Its names; or their numbers, which for bins are the middles and the two ends."""
    bins = [name.split(" to ", maxsplit=1) if is_binned else [name] for name in names]
    found = as_quantities([end for own in bins for end in (own[0], own[-1])])
    if found is None:
        return {heading: names}
    ends = found[0].reshape(-1, 2)
    unit = f" ({found[1]})" if found[1] else ""
    if all(len(own) == 1 for own in bins):
        return {heading + unit: _cells(ends[:, 0])}
    middles = np.array([float(f"{middle:.15g}") for middle in ends.mean(axis=1)])
    return {
        heading + unit: _cells(middles),
        f"{heading} from{unit}": _cells(ends[:, 0]),
        f"{heading} to{unit}": _cells(ends[:, 1]),
    }


def _cells(numbers: Array) -> list[float]:
    return [int(x) if x.is_integer() else x for x in numbers.tolist()]
