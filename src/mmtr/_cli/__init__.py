"""The ``mmtr`` command. See docs/command-line.md."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from . import fit, predict, stored
from .arguments import parse
from .console import say


def main(argv: Sequence[str] | None = None) -> int:
    options = parse(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_: say(f"warning: {message}")
            if options.command == "fit":
                fit.run(options)
            elif options.command == "predict":
                predict.run(options)
            else:
                print(stored.load(options.model)[0].summary())
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. Python flushes again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}." if error.filename else error
        say(f"error: {cause}")
        return 1
    except (ValueError, ImportError) as error:
        say(f"error: {error}")
        return 1
    except MemoryError:
        say("error: Out of memory. Use fewer rows, --resize or a lower --max-rank.")
        return 1
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    return 0
