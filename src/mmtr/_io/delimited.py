"""The reader of text tables, as `mmtr.reproduce` imports it."""

from .formats.delimited import read_delimited, read_text, split_rows

__all__ = ["read_delimited", "read_text", "split_rows"]
