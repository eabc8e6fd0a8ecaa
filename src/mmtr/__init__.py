"""Mixed model trace regression: matrix covariates, clustered observations."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from mmtr import baselines, datasets, plot
    from mmtr._estimators.classifier import MMTRClassifierCV
    from mmtr._estimators.generalized import GeneralizedMMTR
    from mmtr._estimators.mmtr import MMTR
    from mmtr._estimators.mmtr_cv import MMTRCV
    from mmtr._estimators.mmtr_ic import MMTRIC
    from mmtr._inference.bootstrap import bootstrap
    from mmtr._inference.infer import infer
    from mmtr._io.python import read
    from mmtr._model_file import load, save
    from mmtr._utils.warnings import DataWarning

__version__ = _version("mmtr")

__all__ = [
    "MMTR",
    "MMTRCV",
    "MMTRIC",
    "DataWarning",
    "GeneralizedMMTR",
    "MMTRClassifierCV",
    "baselines",
    "bootstrap",
    "datasets",
    "infer",
    "load",
    "plot",
    "read",
    "save",
]

# Each name is imported at its first use, so that `mmtr --help` answers at once.
_HOMES = {
    "DataWarning": "_utils.warnings",
    "GeneralizedMMTR": "_estimators.generalized",
    "MMTR": "_estimators.mmtr",
    "MMTRCV": "_estimators.mmtr_cv",
    "MMTRClassifierCV": "_estimators.classifier",
    "MMTRIC": "_estimators.mmtr_ic",
    "bootstrap": "_inference.bootstrap",
    "infer": "_inference.infer",
    "load": "_model_file",
    "read": "_io.python",
    "save": "_model_file",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f"mmtr.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"mmtr.{name}")
    raise AttributeError(f"module 'mmtr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
