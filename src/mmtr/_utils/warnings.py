"""The category of every warning about the data."""


class DataWarning(UserWarning):
    """The data may not mean what it seems to, or may defeat the model."""
