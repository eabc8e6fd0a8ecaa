"""The members for how a fit prepared its rows: its imputers, and its categories."""

import math
from dataclasses import replace

from mmtr._inputs.dummy_coding import Categories, coded_names
from mmtr._inputs.imputation import Imputer
from mmtr._inputs.inputs import Layout, Schema

from .archive import Header, expect
from .members import Members


def numbers(schema: Schema) -> dict[str, object]:
    found: dict[str, object] = {}
    for letter, layout in [("x", schema.x), ("z", schema.z)]:
        if layout is not None and layout.imputer is not None:
            found[f"{letter}_filled_share"] = layout.filled_share
            for name, array in vars(layout.imputer).items():
                found[f"{letter}_imputer_{name}"] = array
    return found


def restored(schema: Schema, header: Header, file: Members) -> Schema:
    """The schema with those of them that the file has."""
    return replace(
        schema,
        x=_with_imputer(schema.x, file, letter="x"),
        z=schema.z and _with_imputer(schema.z, file, letter="z"),
        categories=_categories(header, schema.covariate_names),
    )


def _with_imputer(layout: Layout, file: Members, *, letter: str) -> Layout:
    if f"{letter}_filled_share" not in file:
        return layout
    entries = f"{letter}_entries"
    file.lengths[entries] = math.prod(layout.shape)
    axes = {"centre": entries, "scale": entries, "loadings": f"{entries} {letter}_rank"}
    imputer = Imputer(**file.table(axes, prefix=f"{letter}_imputer_"))
    share = file.number(f"{letter}_filled_share")
    # The columns are orthogonal, so this keeps the precision positive definite.
    are_short = ((imputer.loadings**2).sum(axis=0) < 1).all()
    is_sound = are_short and (imputer.scale >= 0).all() and 0 <= share <= 1
    expect(is_sound, f"the imputer of {letter.upper()} is out of range")
    return replace(layout, imputer=imputer, filled_share=share)


def _categories(header: Header, names: list[str] | None) -> Categories:
    categories = dict(header.get("categories", {}))
    for levels in categories.values():
        are_texts = type(levels) is list and all(type(text) is str for text in levels)
        is_sound = levels is None or (are_texts and len(set(levels)) == len(levels) > 1)
        expect(is_sound, "a covariate's categories are not a list of distinct strings")
    is_fitting = not categories or coded_names(categories) == names
    expect(is_fitting, "categories do not suit covariate_names")
    return categories
