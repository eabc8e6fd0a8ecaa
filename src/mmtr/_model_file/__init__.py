"""Model files: a zip of one JSON header and plain arrays. See docs/model-file.md."""

import os

from mmtr._estimators.base import MixedModel

from . import archive, state


def save(model: MixedModel, path: str | os.PathLike[str]) -> None:
    """Write a fitted model to one file, which holds no pickle.

    If writing fails, a file that was at `path` stays whole.

    Parameters
    ----------
    model : MMTRCV, MMTRClassifierCV, GeneralizedMMTR, MMTRIC or MMTR
        Fitted. An argument that is an object, such as a splitter or a random
        generator, is not kept, and has its default after loading.
    path : str or path-like
        Used as it is; no extension is added.

    Raises
    ------
    ValueError
        If a group label is of a type that the file cannot hold.
    """
    if type(model) not in state.ESTIMATORS.values():
        raise ValueError(
            f"model must be one of {', '.join(state.ESTIMATORS)}, got "
            f"{type(model).__name__}; use pickle for anything else."
        )
    archive.write(path, *state.describe(model))


def load(path: str | os.PathLike[str]) -> MixedModel:
    """Read a model that `save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    estimator
        It predicts exactly as the saved model did, but has no `fitted_values_`.

    Raises
    ------
    ValueError
        If the file is damaged, is not a model file, or needs a newer mmtr.
    """
    try:
        return state.restore(*archive.read(path))
    except archive.FormatError as error:
        raise ValueError(f"Cannot load {os.fspath(path)}: {error}.") from error
