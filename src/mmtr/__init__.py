"""Mixed model trace regression: matrix covariates, clustered observations."""

from importlib.metadata import version as _version

from mmtr import datasets
from mmtr._estimators.mmtr import MMTR
from mmtr._estimators.mmtr_ic import MMTRIC

__version__ = _version("mmtr")

__all__ = [
    "MMTR",
    "MMTRIC",
    "datasets",
]
