"""The members of a fit of more than two classes.

What the classes' logits do not share has a first axis, with a place for each class.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmtr._model.estimate import ClassLink
from mmtr._results.fitted import FittedModel
from mmtr._results.multinomial import joined

from .archive import Arrays, expect
from .members import Members

_OWN = re.compile(
    r"(covariate_)?coef|intercept|tau2|(extra_\d+_)?(means|modes)"
    r"|nonlinear_(coef|mean_slopes|importance)"
)


def numbers(
    model: FittedModel, of_logit: Callable[[FittedModel], dict[str, object]]
) -> dict[str, object]:
    assert model.multinomial is not None
    link = model.multinomial.link
    parts = [of_logit(own) for own in model.by_class]
    found = {
        name: [part[name] for part in parts] if _OWN.fullmatch(name) else value
        for name, value in parts[0].items()
    }
    found |= {f"link_{name}": value for name, value in link._asdict().items()}
    return found | {"novelty": model.multinomial.novelty}


def restored(
    arrays: Arrays, classes: np.ndarray, of_logit: Callable[[Arrays], FittedModel]
) -> FittedModel:
    own = {name: array for name, array in arrays.items() if _OWN.fullmatch(name)}
    for name, array in own.items():
        expect(array.shape[:1] == classes.shape, f"{name} does not suit the classes")
    models = [
        of_logit(arrays | {name: array[k, ...] for name, array in own.items()})
        for k in range(len(classes))
    ]
    file = Members(arrays, {"classes": len(classes), "groups": len(models[0].labels)})
    link = ClassLink(
        targets=file.array("link_targets", "classes classes"),
        shares=file.array("link_shares", "classes"),
        known_sharpness=file.number("link_known_sharpness"),
        new_sharpness=file.number("link_new_sharpness"),
        usual_rows=file.number("link_usual_rows"),
    )
    scalars = [link.known_sharpness, link.new_sharpness, link.usual_rows]
    expect(min(*link.shares, *scalars) > 0, "a number of the link is not positive")
    novelty = file.array("novelty", "groups")
    expect(((novelty >= 0) & (novelty <= 1)).all(), "novelty is out of range")
    expect(models[0].is_normal, "the logits are not normal")
    return replace(joined(models, link=link, novelty=novelty), classes=classes)
