"""Sorting the names of columns, variables and files."""

import re


def natural_key(text: str) -> list[int | str]:
    """For sorting s2 before s10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
