"""What the user says about how to read the files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

Shape: TypeAlias = tuple[int, ...]


class Condition(NamedTuple):
    """What a row must meet, such as rt > 0.2. Only = and != take several values."""

    name: str
    operator: str
    values: list[str]


# Spelled out, because importing the solvers would make --help slow.
FAMILIES = ("gaussian", "binomial", "multinomial", "poisson", "negative_binomial")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read` and of the command; None means not given.

    Without a `family`, y is read as it comes: as numbers, or as labels.
    """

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
    family: str | None = "gaussian"
    successes: bool = False
    shape: Shape | None = None
    z_shape: Shape | None = None
    order: str | None = None
    axis: str | None = None
    labels: Sequence[str | list[str]] | None = None
    long: list[str] | None = None
    value: str | None = None
    trial: list[str] | None = None
    samples: str | None = None
    where: list[Condition] | None = None
    pick: list[str] | None = None
    crop: Sequence[float] | None = None
    mask: str | None = None
    resize: Shape | None = None
    bin: Shape | None = None
    scale: float | None = None
    drop_missing: bool = False
    missing: str | None = None
    no_header: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    @property
    def takes_classes(self) -> bool:
        return self.family in ("binomial", "multinomial") and not self.successes

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]


def split_names(text: str) -> list[str]:
    """At the commas, except those in brackets, as in ``trialinfo(:,2)``."""
    return [name.strip() for name in re.split(r",(?![^(\[]*[)\]])", text)]


def parse_condition(text: str) -> Condition:
    """From event=left,right or rt>0.2. Quotation marks around a value are dropped."""
    match = re.fullmatch(r"([^<>=!]+)(==?|!=|<=?|>=?)([^<>=]+)", text)
    if match is None or not match[1].strip():
        raise ValueError(
            "must be one condition, such as 'event=left,right' or 'rt>0.2', got "
            f"{text!r}"
        )
    values = [value.strip("'\"") for value in split_names(match[3])]
    return Condition(match[1].strip(), match[2].replace("==", "="), values)
