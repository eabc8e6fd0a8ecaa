"""The paper's experiments, and which of them each table or figure reports."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

OURS = "MMTRCV"
SIMULATION_METHODS = ("MMTR", "Kruskal", "GEE un.", "GEE eq.", "Quasi", OURS)
FACES_METHODS = ("MMTR", "Quasi", "LME4", "GEE eq.", "Kruskal", OURS)
PAPER_REPS = 100
PAPER_SPLITS = 10

Metric: TypeAlias = Literal["B", "Lambda", "Sigma1", "Sigma2", "MSPE", "R2"]
Metrics: TypeAlias = dict[Metric, tuple[str, ...]]


class Study(NamedTuple):
    """A way to make data. `number` enters the seeds; a scenario is (n, m)."""

    number: int
    name: str
    scenarios: tuple[tuple[int, int], ...]
    shape: tuple[int, int] = (0, 0)
    rank: int = 0  # of the true factors; 0 for equicorrelated errors


def _cross(ns: tuple[int, ...], ms: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    return tuple((n, m) for n in ns for m in ms)


_N_1 = (18, 27, 54, 81)
_N_2 = (64, 96, 192, 288)
CASE_1 = Study(1, "case1", _cross(_N_1, (2, 6)), (5, 5), 2)
CASE_2 = Study(2, "case2", _cross(_N_2, (2, 6)), (10, 10), 3)
EQUAL_1 = Study(5, "equicorrelated1", _cross(_N_1, (6,)), (5, 5))
EQUAL_2 = Study(6, "equicorrelated2", _cross(_N_2, (6,)), (10, 10))
FACES = Study(7, "faces", ((0, 0),))


@dataclass(frozen=True)
class Target:
    """A table or a figure. `metrics` maps each of its metrics to the methods in it."""

    title: str
    studies: tuple[Study, ...]
    metrics: Metrics
    table: int | None = None

    @property
    def needs_faces(self) -> bool:
        return self.studies[0].name == FACES.name

    @property
    def methods(self) -> list[str]:
        return list(
            dict.fromkeys(name for names in self.metrics.values() for name in names)
        )


_ERRORS: Metrics = {
    "B": SIMULATION_METHODS,
    "Lambda": ("MMTR", "GEE un.", "GEE eq.", OURS),
}
_SIGMAS: Metrics = {
    "Sigma1": ("MMTR", OURS),
    "Sigma2": ("MMTR", OURS),
}
_AGAINST_ALPHA: Metrics = {"Lambda": ("MMTR", OURS)}

TARGETS = {
    "table1": Target("Errors of B and Lambda in Case 1 (5 x 5)", (CASE_1,), _ERRORS, 1),
    "table2": Target(
        "Errors of B and Lambda in Case 2 (10 x 10)", (CASE_2,), _ERRORS, 2
    ),
    "table3": Target("Errors of Sigma_1 and Sigma_2 in Case 1", (CASE_1,), _SIGMAS, 3),
    "table4": Target("Errors of Sigma_1 and Sigma_2 in Case 2", (CASE_2,), _SIGMAS, 4),
    "table5": Target("Errors on equicorrelated data in Case 1", (EQUAL_1,), _ERRORS, 5),
    "table6": Target("Errors on equicorrelated data in Case 2", (EQUAL_2,), _ERRORS, 6),
    "table7": Target(
        "Prediction on Labeled Faces in the Wild",
        (FACES,),
        {"MSPE": FACES_METHODS, "R2": FACES_METHODS},
        7,
    ),
    "figure1": Target(
        "Mean estimates of B on the faces", (FACES,), {"B": FACES_METHODS}
    ),
    "figure-s1": Target(
        "Error of Lambda against alpha, on one scale",
        (EQUAL_1, EQUAL_2),
        _AGAINST_ALPHA,
    ),
    "figure-s2": Target(
        "The same, each scenario on its own scale", (EQUAL_1, EQUAL_2), _AGAINST_ALPHA
    ),
}
