"""What the user says about a file, and what a model remembers of the one it fitted."""

from dataclasses import dataclass, field
from typing import TypeAlias

Shape: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """The command line's reading options; None means not given."""

    x: str | None = None
    y: str | None = None
    groups: str | None = None
    z: str | None = None
    covariates: list[str] | None = None
    shape: Shape | None = None
    z_shape: Shape | None = None
    order: str | None = None
    axis: str | None = None
    resize: Shape | None = None
    scale: float | None = None
    drop_missing: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class MatrixRecipe:
    """How X or Z was made.

    `names` has its one variable, or the column of each entry in row-major order.
    `stored_shape` is that of an observation before resizing.
    """

    names: list[str]
    shape: Shape
    stored_shape: Shape


@dataclass(frozen=True)
class Recipe:
    """All that is needed to prepare new rows as the fitted ones were.

    `covariates` maps each name to its categories, or to None for a number.
    `magnitude` is the largest absolute entry of X, which reveals a change of scale.
    """

    x: MatrixRecipe
    z: MatrixRecipe | None = None
    y: str = "y"
    groups: str = "groups"
    covariates: dict[str, list[str] | None] = field(default_factory=dict)
    resize: Shape | None = None
    scale: float = 1.0
    magnitude: float | None = None
