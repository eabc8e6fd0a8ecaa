"""``mmtr summary``, and the summary that ``mmtr fit`` prints."""

import argparse
from typing import Any

from mmtr._io.layout import Recipe

from . import stored


def run(options: argparse.Namespace) -> None:
    print(summarize(*stored.load(options.model)))


def summarize(model: Any, recipe: Recipe) -> str:
    return str(model.summary())
