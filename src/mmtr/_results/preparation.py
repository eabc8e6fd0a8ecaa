"""How a fit's rows were prepared, in words."""

from mmtr._inputs.inputs import Schema
from mmtr._utils.wording import listing


def describe(schema: Schema) -> list[str]:
    """A sentence on what was filled, and one on each covariate that has categories."""
    notes = []
    if filled := filled_values(schema):
        notes.append(f"{filled} Standard errors take them as measured.")
    for name, levels in schema.categories.items():
        if levels is not None:
            notes.append(
                f"The covariate {name!r} has the levels {listing(levels)}. Each is "
                f"compared with {levels[0]!r}."
            )
    return notes


def filled_values(schema: Schema) -> str | None:
    """The share of X and of Z that was filled, if any was."""
    shares = [
        f"{100 * layout.filled_share:.2g}% of the values of {letter}"
        for letter, layout in [("X", schema.x), ("Z", schema.z)]
        if layout is not None and layout.filled_share
    ]
    if not shares:
        return None
    return f"{' and '.join(shares)} were missing, and were filled from their rows."
