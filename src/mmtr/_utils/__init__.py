"""Helpers that know nothing of the model: memory, files, extras and threads."""
