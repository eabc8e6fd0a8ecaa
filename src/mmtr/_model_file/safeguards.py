"""The members for a fit's envelope, its held-out check and its robust weights."""

import math
from dataclasses import replace

from mmtr._model.block import n_sizes
from mmtr._model.envelope import Envelope
from mmtr._model.estimate import HeldOutCheck
from mmtr._model.noise import NoisePrior, Robustness
from mmtr._results.fitted import FittedModel
from mmtr._utils.typing import Shape

from .archive import Arrays, expect
from .members import Members

_ENVELOPE = {"centre": "entries", "scale": "*", "usual": "sizes", "far": "sizes"}


def numbers(model: FittedModel) -> dict[str, object]:
    """None stands for an array that this model does not have."""
    found: dict[str, object] = {}
    if model.envelope is not None:
        for name in _ENVELOPE:
            found[f"envelope_{name}"] = getattr(model.envelope, name)
    if model.check is not None:
        for name, value in model.check._asdict().items():
            found[f"check_{name.rstrip('_')}"] = value
    if model.robustness is not None:
        found["row_weights"] = model.robustness.row_weights
        found["noise_ratios"] = model.robustness.noise
        found["noise_dof"] = model.robustness.prior.dof
        found["noise_scale"] = model.robustness.prior.scale
    return found


def restored(model: FittedModel, arrays: Arrays) -> FittedModel:
    """The model with those of them that the file has."""
    shape = model.schema.x.shape
    lengths = {
        "entries": math.prod(shape),
        "sizes": n_sizes(shape),
        "groups": len(model.labels),
    }
    file = Members(arrays, lengths)
    is_robust = "row_weights" in file
    return replace(
        model,
        envelope=_envelope(file, shape)
        if is_robust or "envelope_far" in file
        else None,
        check=_check(file) if "check_kappa" in file else None,
        robustness=_robustness(file) if is_robust else None,
    )


def _envelope(file: Members, shape: Shape) -> Envelope:
    envelope = Envelope(**file.table(_ENVELOPE, prefix="envelope_"))
    is_sound = envelope.scale.shape == shape and (envelope.scale >= 0).all()
    expect(is_sound, "the envelope does not suit X")
    return envelope


def _check(file: Members) -> HeldOutCheck:
    def inflation(name: str) -> float | None:
        return _positive(file, name) if name in file else None

    return HeldOutCheck(
        kappa=file.number("check_kappa"),
        lambda_=_positive(file, "check_lambda"),
        is_for_new=bool(file.number("check_is_for_new")),
        is_by_time=bool(file.number("check_is_by_time")),
        known_inflation=inflation("check_known_inflation"),
        new_inflation=inflation("check_new_inflation"),
        widening=_positive(file, "check_widening"),
    )


def _robustness(file: Members) -> Robustness:
    noise = file.array("noise_ratios", "groups")
    expect((noise > 0).all(), "a noise variance is not positive")
    prior = NoisePrior(
        dof=_positive(file, "noise_dof"), scale=_positive(file, "noise_scale")
    )
    return Robustness(
        row_weights=file.array("row_weights", "rows"), noise=noise, prior=prior
    )


def _positive(file: Members, name: str) -> float:
    expect(file.number(name) > 0, f"{name} is not positive")
    return file.number(name)
