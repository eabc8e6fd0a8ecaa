"""An estimator as the content of a file, and back."""

import numpy as np

from mmtr._estimators.base import MixedModel, fitted, holding
from mmtr._estimators.classifier import MMTRClassifierCV
from mmtr._estimators.generalized import GeneralizedMMTR
from mmtr._estimators.mmtr import MMTR
from mmtr._estimators.mmtr_cv import MMTRCV
from mmtr._estimators.mmtr_ic import MMTRIC

from . import reading, values, version_1, writing
from .archive import Arrays, FormatError, Header

ESTIMATORS = {
    estimator.__name__: estimator
    for estimator in (MMTR, MMTRIC, MMTRCV, MMTRClassifierCV, GeneralizedMMTR)
}
# What content of the wrong type or size leads to.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    IndexError,
    RuntimeError,
    TypeError,
    ValueError,
)


def describe(estimator: MixedModel) -> tuple[Header, Arrays]:
    """The header and the arrays of a fitted estimator."""
    return writing.describe(fitted(estimator), estimator.get_params(deep=False))


def restore(header: Header, arrays: Arrays) -> MixedModel:
    """The estimator that `describe` was given, in this version or an earlier one."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            kind = ESTIMATORS[header["estimator"]]
            if header["version"] == 1:
                header, arrays = version_1.upgraded(header, arrays)
            stored = dict(header["parameters"])
            estimator = kind(**{name: values.decode(x) for name, x in stored.items()})
            return holding(estimator, reading.restore(header, arrays))
    except KeyError as error:
        raise FormatError(f"it is damaged ({error} is missing or unknown)") from error
    except _DAMAGE as error:
        raise FormatError(f"it is damaged ({error})") from error
