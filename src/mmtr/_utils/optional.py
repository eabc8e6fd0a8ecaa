"""Importing the libraries that only an extra installs."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. Install it with "
            f'pip install ".[{extra}]" in a checkout of mmtr.'
        ) from error
