"""What the checks look at, and how they name rows, entries and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from mmtr._inputs.training import Training
from mmtr._model.block import Ranges
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Array, Index

Letter: TypeAlias = Literal["X", "Z"]

MOST_NAMED = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedFit:
    """A fit and its N rows of positive weight. Arrays are in the order of the fit.

    Attributes
    ----------
    fitted : (N,), the fitted means of y.
    tried_intercept : whether the fit was free to have a random intercept.
    """

    training: Training
    model: FittedModel
    fitted: Array
    tried_intercept: bool

    @cached_property
    def y(self) -> Array:
        """(N,), as the caller gave it."""
        return self.training.inputs.y[self.training.grouping.order]

    @cached_property
    def offset(self) -> Array:
        """(N,), as the caller gave it."""
        return self.training.inputs.offset[self.training.grouping.order]

    @cached_property
    def covariates(self) -> Array:
        """(N, K), as the caller gave them."""
        return self.training.inputs.covariates[self.training.grouping.order]

    def ranges(self, letter: Letter) -> Ranges:
        """Of the columns of X or Z, with every row counted once."""
        is_x = letter == "X" or self.training.rows.z_is_x
        return self._x_ranges if is_x else self._z_ranges

    def name_rows(self, places: Index) -> str:
        """Some of these places among the fit's rows, by the caller's numbers."""
        return name_rows(np.sort(self.training.grouping.order[places]))

    def name_entry(self, letter: Letter, column: int) -> str:
        """A column of the flattened X or Z, by its names where it has them."""
        schema = self.model.schema
        layout = schema.x if letter == "X" else schema.z_layout
        index = np.unravel_index(column, layout.shape)
        parts = [
            str(place) if names is None else repr(names[place])
            for names, place in zip(layout.labels, index, strict=True)
        ]
        return f"{letter}[:, {', '.join(parts)}]"

    def name_covariate(self, column: int) -> str:
        names = self.model.schema.covariate_names
        return f"covariate {names[column]!r}" if names else f"covariates[:, {column}]"

    @cached_property
    def _x_ranges(self) -> Ranges:
        return self.training.rows.ranges(np.ones(len(self.fitted)), of_z=False)

    @cached_property
    def _z_ranges(self) -> Ranges:
        return self.training.rows.ranges(np.ones(len(self.fitted)), of_z=True)


def name_rows(rows: Index) -> str:
    noun = "row" if len(rows) == 1 else "rows"
    return f"{noun} {listing(rows)} (counting from 0)"


def listing(items: Sequence[object] | np.ndarray) -> str:
    """The first few, and how many more there are."""
    shown = ", ".join(map(str, items[:MOST_NAMED]))
    rest = len(items) - MOST_NAMED
    return f"{shown} and {rest} more" if rest > 0 else shown
