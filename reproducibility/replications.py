"""Running simulations so that they can be stopped and resumed, and their tables."""

import argparse
import json
import math
import os
import platform
import time
from collections.abc import Callable, Collection, Mapping
from itertools import product
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# One data set's share of each kind of outcome, and the seconds that it took.
Record: TypeAlias = dict[str, float]
Records: TypeAlias = dict[str, list[Record]]
Outcomes: TypeAlias = Mapping[str, ArrayLike]


def parser_for(description: str, names: Collection[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--reps", type=int, default=500, help="data sets a scenario")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=names, default=list(names))
    return parser


def seeds_of(parser: argparse.ArgumentParser, options: argparse.Namespace) -> range:
    if options.reps < 1 or options.first_seed < 0:
        parser.error("--reps must be at least 1, and --first-seed at least 0")
    return range(options.first_seed, options.first_seed + options.reps)


def run(
    replicate: Callable[[str, int], Outcomes],
    *,
    path: Path,
    names: list[str],
    seeds: range,
) -> Records:
    """Each scenario's records. Those that the file lacks are made, and added to it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    text = path.read_text(encoding="utf-8")
    whole = text[: text.rfind("\n") + 1]  # a stopped run may leave half a line
    os.truncate(path, len(whole))
    lines = map(json.loads, whole.splitlines())
    done = {(name, seed): record for name, seed, record in lines}
    with path.open("a", encoding="utf-8", newline="\n") as file:
        for seed, name in product(seeds, names):
            if (name, seed) not in done:
                start = time.process_time()
                outcomes = replicate(name, seed).items()
                record = {key: float(np.mean(v)) for key, v in outcomes if np.size(v)}
                record["seconds"] = time.process_time() - start
                print(json.dumps([name, seed, record]), file=file, flush=True)
                done[name, seed] = record
    return {name: [done[name, seed] for seed in seeds] for name in names}


def percentages(title: str, columns: Mapping[str, str], records: Records) -> list[str]:
    """A table of the scenarios that have any of these outcomes, by their headings."""
    rows = [
        [name, *(_percentage(own, key) for key in columns)]
        for name, own in records.items()
    ]
    rows = [row for row in rows if any(row[1:])]
    return _table(title, header=list(columns.values()), rows=rows) if rows else []


def costs(estimators: Mapping[str, object], records: Records) -> list[str]:
    """A table of each scenario's estimator and time."""
    rows = [
        [
            name,
            f"`{estimators[name]!r}`",
            f"{sum(record['seconds'] for record in own) / 60:.1f}",
        ]
        for name, own in records.items()
    ]
    minutes = f"Minutes on one {platform.machine()} core"
    return _table("Fits", header=["Estimator", minutes], rows=rows)


def _percentage(records: list[Record], key: str) -> str:
    values = 100 * np.array([record[key] for record in records if key in record])
    if not len(values):
        return ""
    return f"{values.mean():.1f} ({values.std() / math.sqrt(len(values)):.1f})"


def _table(title: str, header: list[str], rows: list[list[str]]) -> list[str]:
    cells = [["Scenario", *header], ["---"] * (1 + len(header)), *rows]
    return ["", f"## {title}", "", *(f"| {' | '.join(row)} |" for row in cells)]
