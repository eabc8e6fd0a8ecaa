"""The command line of ``python -m mmtr.reproduce``."""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from mmtr._utils.files import write_text
from mmtr._utils.optional import require

from . import _figures, _runner
from ._cells import summarize
from ._experiments import Record, Setup, Task
from ._lfw import HOW_TO_GET, load_faces
from ._protocol import (
    FACES_METHODS,
    PAPER_REPS,
    PAPER_SPLITS,
    SIMULATION_METHODS,
    TARGETS,
)
from ._render import Table
from ._store import software


def _slug(name: str) -> str:
    """A method as it is typed: gee-eq for "GEE eq."."""
    return re.sub(r"\W+", "-", name.lower()).strip("-")


_METHODS = {_slug(name): name for name in SIMULATION_METHODS + FACES_METHODS}


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    if "list" in options.targets:
        print(
            "\n".join(f"{name:10} {target.title}" for name, target in TARGETS.items())
        )
        print(f"{'all':10} All of these\n\n{parser.format_help()}")
        return 0
    try:
        return _run(options)
    except (ValueError, OSError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes from here.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m mmtr.reproduce",
        description="Regenerate the tables and figures of Hultman and Srivastava. The "
        "defaults are the paper's protocol. Each fit is stored as it ends, so a run "
        "can be interrupted and resumed.",
    )
    add = parser.add_argument
    add(
        "targets",
        nargs="+",
        choices=[*TARGETS, "all", "list"],
        metavar="TARGET",
        help="table1 to table7, figure1, figure-s1, figure-s2, all, or list",
    )
    add(
        "--reps",
        type=_integer(1),
        default=PAPER_REPS,
        metavar="N",
        help="replications of each simulation (default: %(default)s)",
    )
    add(
        "--seed",
        type=_integer(0),
        default=0,
        metavar="N",
        help="the numbers depend on this, not on --jobs or resuming (default: 0)",
    )
    add(
        "--jobs",
        type=_jobs,
        default=-1,
        metavar="N",
        help="worker processes (default: -1, all cores)",
    )
    add(
        "--methods",
        type=_methods,
        nargs="+",
        metavar="NAME",
        help=f"run only these: {', '.join(_METHODS)} (default: all)",
    )
    add(
        "--out",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="the folder for tables, figures and stored fits (default: results)",
    )
    add(
        "--exact",
        action="store_true",
        help="fit MMTR from cold starts without acceleration, as the paper did (slow)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add(
        "--data",
        type=Path,
        metavar="PATH",
        help="for table7 and figure1: an .npz file with X, y and groups, "
        "or the LFW image folder",
    )
    add(
        "--attributes",
        type=Path,
        metavar="FILE",
        help="with an image folder: lfw_attributes.txt, or a CSV of it",
    )
    add(
        "--splits",
        type=_integer(1),
        default=PAPER_SPLITS,
        metavar="N",
        help="random splits of the faces (default: %(default)s)",
    )
    return parser


def _integer(least: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return integer


def _jobs(text: str) -> int:
    if not re.fullmatch(r"-?[1-9]\d*", text):
        raise argparse.ArgumentTypeError("must be a nonzero integer")
    return int(text)


def _methods(text: str) -> list[str]:
    names = [_slug(part) for part in text.split(",")]
    if unknown := [name for name in names if name not in _METHODS]:
        raise argparse.ArgumentTypeError(
            f"{unknown[0]!r} is not one of {', '.join(_METHODS)}"
        )
    return [_METHODS[name] for name in names]


def _run(options: argparse.Namespace) -> int:
    everything = "all" in options.targets
    if options.attributes and not options.data:
        raise ValueError("--attributes needs --data, the folder of images.")
    faces = load_faces(options.data, options.attributes) if options.data else None
    options.out.mkdir(parents=True, exist_ok=True)
    failed = False
    with _runner.cluster(options.scheduler):
        for name in TARGETS if everything else dict.fromkeys(options.targets):
            if obstacle := _obstacle(name, options):
                if not everything:
                    raise ValueError(f"{name} {obstacle}")
                print(f"Skipped {name}, which {obstacle}\n")
                continue
            setup = Setup(
                options.seed,
                options.exact,
                faces if TARGETS[name].needs_faces else None,
            )
            failed |= not _make(name, setup, options)
    return int(failed)


def _chosen_methods(name: str, options: argparse.Namespace) -> list[str]:
    wanted = {method for group in options.methods or [] for method in group}
    return [
        method for method in TARGETS[name].methods if method in wanted or not wanted
    ]


def _obstacle(name: str, options: argparse.Namespace) -> str | None:
    if TARGETS[name].needs_faces and not options.data:
        return f"needs --data. {HOW_TO_GET}"
    if not _chosen_methods(name, options):
        return f"has none of --methods; it shows {', '.join(TARGETS[name].methods)}."
    if TARGETS[name].table is None:
        try:
            require("matplotlib", "plot")
        except ImportError as error:
            return f"cannot be drawn. {error}"
    return None


def _make(name: str, setup: Setup, options: argparse.Namespace) -> bool:
    """Run, print and write one target. False if one of its fits failed."""
    target = TARGETS[name]
    methods = _chosen_methods(name, options)
    reps = options.splits if setup.faces else options.reps
    records: dict[Task, Record] = {}
    for study in target.studies:
        records |= _runner.collect(
            study, methods, reps, setup, options.out, options.jobs
        )
    notes = _notes(records, setup, reps)
    if target.table is None:
        path = options.out / f"{name}.png"
        _figures.draw(name, records, " ".join(notes), path)
        print(f"Wrote {path}. {' '.join(notes)}\n")
    else:
        own_scale = setup.faces is not None and not setup.faces.from_attributes
        cells = summarize(target, records, ("MSPE",) if own_scale else ())
        table = Table(f"Table {target.table}. {target.title}", cells, notes)
        print(table.text())
        for suffix, text in [
            ("csv", table.csv()),
            ("md", table.markdown()),
            ("tex", table.latex()),
        ]:
            write_text(options.out / f"{name}.{suffix}", text)
    return not any("error" in record for record in records.values())


def _notes(records: dict[Task, Record], setup: Setup, reps: int) -> list[str]:
    """The settings and versions, and whatever went wrong."""
    mode = "cold starts, no acceleration" if setup.exact else "warm paths, accelerated"
    versions = ", ".join(f"{name} {version}" for name, version in software().items())
    unit = "split" if setup.faces else "replication"
    notes = [f"{reps} {unit}{'s' * (reps > 1)}, seed {setup.seed}, {mode}; {versions}."]
    if setup.faces and not setup.faces.from_attributes:
        notes.append(
            "The response differs from the paper's (variance "
            f"{setup.faces.y.var():.3g} here, "
            "about 13.6 there), so compare R2, not MSPE."
        )
    errors = {
        task.method: record["error"]
        for task, record in records.items()
        if "error" in record
    }
    failures = Counter(
        task.method for task, record in records.items() if "error" in record
    )
    notes += [
        f"{count} fits of {method} failed, the last with {errors[method]}"
        for method, count in failures.items()
    ]
    slow = Counter(
        task.method
        for task, record in records.items()
        if not record.get("converged", True)
    )
    notes += [
        f"{count} fits of {method} reached their iteration limit, and are included."
        for method, count in slow.items()
    ]
    return notes
