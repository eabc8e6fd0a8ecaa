"""Sum up a full run: MMTRCV's errors over the published ones, and its ranks.

python reproducibility/accuracy.py reproducibility/results
"""

import csv
import statistics
import sys
from pathlib import Path

from mmtr.reproduce._cells import published
from mmtr.reproduce._experiments import Setup
from mmtr.reproduce._protocol import CASE_1, CASE_2, EQUAL_1, EQUAL_2
from mmtr.reproduce._store import Store


def ratios(folder: Path, tables: tuple[int, int], metric: str) -> list[float]:
    """MMTRCV's mean error over the published one of MMTR, for each scenario."""
    return [
        float(row["mean"])
        / published()[table, int(row["n"]), int(row["m"]), row["metric"], "MMTR"][0]
        for table in tables
        for row in csv.DictReader(
            (folder / f"table{table}.csv").read_text().splitlines()
        )
        if row["method"] == "MMTRCV" and row["metric"].startswith(metric)
    ]


def main(folder: Path) -> None:
    print("# MMTRCV's error over the published error of MMTR\n")
    print("| Tables | Error | Geometric mean | Worst scenario |\n|---|---|---|---|")
    for tables, metric in [
        ((1, 2), "B"),
        ((1, 2), "Lambda"),
        ((3, 4), "Sigma"),
        ((5, 6), "B"),
        ((5, 6), "Lambda"),
    ]:
        values = ratios(folder, tables, metric)
        mean = statistics.geometric_mean(values)
        print(
            f"| {tables[0]} and {tables[1]} | {metric} | {mean:.3f} | "
            f"{max(values):.2f} |"
        )

    studies = (CASE_1, CASE_2, EQUAL_1, EQUAL_2)
    stores = {
        study: Store(folder, study, Setup(seed=0, exact=False)) for study in studies
    }
    print("\n# Ranks and noise variance\n\nThe true tau2 is 0.5 in Cases 1 and 2.\n")
    print("| Study | n | m | True ranks, MMTRCV | MMTR | Median tau2, MMTRCV | MMTR |")
    print("|---" * 7 + "|")
    for study, store in stores.items():
        for n, m in study.scenarios:
            right = []
            tau2 = []
            for method in ("MMTRCV", "MMTR"):
                runs = [
                    r
                    for t, r in store.records.items()
                    if (t.n, t.m, t.method) == (n, m, method) and "ranks" in r
                ]
                hits = [r["ranks"] == [study.rank] * 2 for r in runs]
                right.append(f"{statistics.fmean(hits):.0%}")
                tau2.append(f"{statistics.median(r['tau2'] for r in runs):.3f}")
            print("| " + " | ".join(map(str, [study.name, n, m, *right, *tau2])) + " |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
