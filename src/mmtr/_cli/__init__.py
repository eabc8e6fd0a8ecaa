"""The ``mmtr`` command. See docs/command-line.md."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from .arguments import parse
from .console import noting_warnings, say

# As a shell reports the signals: 128 and their number.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    options = parse(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with noting_warnings():
            _run(options)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. Python flushes again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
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
        return _INTERRUPTED
    return 0


def _run(options: argparse.Namespace) -> None:
    # Not at the top, so that --help and a mistyped option do not wait for scikit-learn.
    from . import export, fit, predict, summary

    commands = {"fit": fit, "predict": predict, "summary": summary, "export": export}
    commands[options.command].run(options)
