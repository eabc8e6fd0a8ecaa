"""New rows that lie far outside those of the fit."""

import numpy as np

from mmtr._inputs.inputs import Inputs
from mmtr._model.envelope import Envelope
from mmtr._results.fitted import FittedModel
from mmtr._results.prediction import new_rows

from .checked_fit import name_rows

# New rows are in other units if the first so many are all this much smaller.
_COMPARED = 100
_TINY = 1e-4


def far_rows(model: FittedModel, inputs: Inputs) -> str | None:
    if model.envelope is None:
        return None
    if (ratio := _relative_size(model.envelope, inputs)) and ratio < _TINY:
        return (
            f"X is only {ratio:.1g} times the size of the training rows, so every row "
            "gets about the same prediction. Is it in other units, such as V for µV?"
        )
    rows = model.envelope.outside(new_rows(model, inputs))
    if len(rows) == 0:
        return None
    return (
        f"X lies far outside the training rows in {name_rows(rows)}, as a whole or in "
        "one slice, such as a channel. Those predictions can be far off. Check the "
        "rows for artefacts, missing-value codes or other units. robust=True guards "
        "the fit against such rows, but cannot predict them."
    )


def _relative_size(envelope: Envelope, inputs: Inputs) -> float:
    """The most that an entry is of its spread over the training rows."""
    X = np.asarray(inputs.X[:_COMPARED], dtype=float)
    return float(np.abs(np.nan_to_num(X) * envelope.scale).max())
