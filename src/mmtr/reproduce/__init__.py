"""Regenerate the tables and figures of the paper: ``python -m mmtr.reproduce``."""
