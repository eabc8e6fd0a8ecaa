"""Mixed model trace regression: matrix covariates, clustered observations."""

from importlib.metadata import version as _version

from mmtr import baselines, datasets, plot
from mmtr._estimators.mmtr import MMTR
from mmtr._estimators.mmtr_cv import MMTRCV
from mmtr._estimators.mmtr_ic import MMTRIC
from mmtr._inference.bootstrap import bootstrap
from mmtr._model_file import load, save

__version__ = _version("mmtr")

__all__ = [
    "MMTR",
    "MMTRCV",
    "MMTRIC",
    "baselines",
    "bootstrap",
    "datasets",
    "load",
    "plot",
    "save",
]
