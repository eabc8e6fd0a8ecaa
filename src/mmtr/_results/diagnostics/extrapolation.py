"""New rows that lie far outside those of the fit."""

from mmtr._inputs.inputs import Inputs
from mmtr._results.fitted import FittedModel
from mmtr._results.prediction import new_rows

from .checked_fit import name_rows


def far_rows(model: FittedModel, inputs: Inputs) -> str | None:
    if model.envelope is None:
        return None
    rows = model.envelope.outside(new_rows(model, inputs))
    if len(rows) == 0:
        return None
    return (
        f"X lies far outside the training rows in {name_rows(rows)}, as a whole or in "
        "one slice, such as a channel. Those predictions can be far off. Check the "
        "rows for artefacts, missing-value codes or other units. robust=True guards "
        "the fit against such rows, but cannot predict them."
    )
