"""The library's own category of warning, and where its warnings point."""

import inspect
import warnings


class DataWarning(UserWarning):
    """Something in the data can make a fit misleading.

    The message names the cause and a remedy. A fit's `summary` repeats it.
    """


def warn_caller(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the nearest line outside this library, however deep the call is."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("mmtr."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
