"""``mmtr export``."""

import argparse

from mmtr._io.export import writer_for

from . import stored
from .console import check_outputs, say


def run(options: argparse.Namespace) -> None:
    write = writer_for(options.out)
    check_outputs([options.out], [options.model])
    model, recipe = stored.load(options.model)
    write(options.out, stored.named_fit(model, recipe), recipe)
    if recipe.scale != 1:
        say(f"The estimates are for X divided by {recipe.scale:g}.")
    say(f"Wrote {options.out}.")
