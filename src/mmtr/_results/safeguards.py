"""What a held-out check and robust weights did to a fit, in words."""

import numpy as np

from mmtr._model.estimate import HeldOutCheck
from mmtr._model.noise import Robustness

from .fitted import FittedModel


def describe(model: FittedModel) -> list[str]:
    """A paragraph for each that the fit had."""
    paragraphs = []
    if (check := model.check) and (check.is_for_new or check.is_by_time):
        paragraphs.append(_check(check))
    if check and check.widening > 1:
        paragraphs.append(
            "The classes are nearly separated. Known groups' own effects were "
            f"estimated under a prior {check.widening:g} times as wide as the "
            "variances say, which predicts their left-out rows better."
        )
    if model.robustness is not None:
        paragraphs.append(_weights(model.robustness, model.tau2))
    return paragraphs


def _check(check: HeldOutCheck) -> str:
    rows = "groups" if check.is_for_new else "stretches of time"
    change = "left it as it was"
    if check.is_changed:
        change = (
            f"multiplied the random effects' variances by {check.kappa:.2g} and B's "
            f"prior variance by {check.lambda_:.2g}"
        )
    text = f"The fit was checked on held-out {rows}, which {change}."
    if check.is_for_new or check.kappa < 1:
        text += " B mixes effects within and between groups."
    return text


def _weights(robustness: Robustness, tau2: float) -> str:
    count = np.count_nonzero(robustness.row_weights < 0.5)
    text = f"The fit is robust. Rows that have under half their weight: {count}."
    variances = tau2 * robustness.noise
    if len(variances) and np.ptp(variances) > 0:
        text += (
            f" The groups' noise variances run from {variances.min():.3g} to "
            f"{variances.max():.3g}."
        )
    return text
