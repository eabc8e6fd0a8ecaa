"""Categorical covariates as columns of 0 and 1, against their first category."""

from typing import TypeAlias

import numpy as np

from mmtr._utils.typing import Array
from mmtr._utils.wording import listing

from .label_text import label_text, match_labels

# For each covariate, its categories, or None for a number.
Categories: TypeAlias = dict[str, list[str] | None]


def categories_of(covariates: dict[str, np.ndarray]) -> Categories:
    return {
        name: sorted(set(values)) if values.dtype == object else None
        for name, values in covariates.items()
    }


def coded_names(categories: Categories) -> list[str]:
    """Those of the columns that `encode` gives."""
    return [
        coded
        for name, known in categories.items()
        for coded in ([name] if known is None else _indicator_names(name, known))
    ]


def _indicator_names(name: str, known: list[str]) -> list[str]:
    return [f"{name}={category}" for category in known[1:]]


def encode(
    covariates: dict[str, np.ndarray], categories: Categories
) -> dict[str, Array]:
    """Each category but the first becomes a column of 0 and 1, named as ``sex=M``."""
    table = {}
    for name, values in covariates.items():
        if (known := categories[name]) is None:
            if values.dtype == object:
                raise ValueError(
                    f"The covariate {name!r} holds text, but was fitted as a number."
                )
            table[name] = values
            continue
        texts = [label_text(value) for value in values]
        codes = np.array(match_labels(texts, known))
        if codes.min() < 0:
            raise ValueError(
                f"The covariate {name!r} has the category {texts[codes.argmin()]!r}, "
                f"but was fitted with {listing(known)}."
            )
        for code, indicator in enumerate(_indicator_names(name, known), start=1):
            table[indicator] = (codes == code).astype(float)
    return table
