"""The library's own categories of warning."""


class DataWarning(UserWarning):
    """Something in the data can make a fit misleading.

    The message names the cause and a remedy. A fit's `summary` repeats it.
    """
