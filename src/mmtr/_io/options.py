"""What the user says about how to read the files."""

import re
from dataclasses import dataclass
from typing import TypeAlias

Shape: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class ReadOptions:
    """The command line's reading options; None means not given."""

    x: str | None = None
    y: str | None = None
    groups: str | None = None
    no_groups: bool = False
    z: str | None = None
    covariates: list[str] | None = None
    weights: str | None = None
    offset: str | None = None
    time: str | None = None
    extra_groups: list[str] | None = None
    by: str | None = None
    family: str = "gaussian"
    shape: Shape | None = None
    z_shape: Shape | None = None
    order: str | None = None
    axis: str | None = None
    labels: list[str] | None = None
    long: list[str] | None = None
    value: str | None = None
    trial: list[str] | None = None
    mask: str | None = None
    resize: Shape | None = None
    bin: Shape | None = None
    scale: float | None = None
    drop_missing: bool = False
    no_header: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]


def split_names(text: str) -> list[str]:
    """At the commas, except those in brackets, as in ``trialinfo(:,2)``."""
    return [name.strip() for name in re.split(r",(?![^(\[]*[)\]])", text)]
