"""Checking that a code stands for the same event in every file."""

import itertools
from collections.abc import Sequence

from mmtr._inputs.spelling import fold

from .fields import Field


def agreed_codes(fields: Sequence[Field], fitted: dict[str, int]) -> dict[str, int]:
    """The code of each event, if a field holds codes. `fitted` are the model's."""
    owners = dict.fromkeys(fitted.items(), "the model's data")
    for piece in (piece for field in fields for piece in field.pieces):
        if not piece.file.has_arrays:
            continue
        own = piece.file.variable(piece.names[0]).codes
        for (name, code), (known, known_code) in itertools.product(own.items(), owners):
            # A file may spell an event otherwise, unless it has both spellings.
            is_respelled = known not in own and fold(name) == fold(known)
            if (name == known or is_respelled) != (code == known_code):
                raise ValueError(
                    f"{piece.file.describe(piece.names[0])} gives {name!r} the code "
                    f"{code}, but {known!r} has the code {known_code} in "
                    f"{owners[known, known_code]}. Use the variable 'event', which "
                    "holds the names."
                )
        owners = dict.fromkeys(own.items(), str(piece.file.path)) | owners
    return dict(owners.keys())
