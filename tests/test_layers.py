"""Imports point one way: command line and reproduce, estimators, solver, kernels."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mmtr

PACKAGE = Path(mmtr.__file__).parent
LAYERS = [
    {"_utils"},
    {"_ext", "_reference"},
    {"_model"},
    {"_mean", "datasets"},
    {"_paper", "_likelihood"},
    {"_selection"},
    {"_inputs"},
    {"_results"},
    {"_estimators"},
    {"baselines", "_inference", "_model_file", "_io"},
    {"plot"},
    {"_cli", "reproduce"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
IO_FOLDERS = [".", "tables", "formats", "study", "export", "python"]


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted(LEVEL))
def test_imports_point_down(part):
    paths = list((PACKAGE / part).rglob("*.py")) or [PACKAGE / f"{part}.py"]
    for path in paths:
        for top, *rest in imports(path):
            if top == "mmtr":
                # A public name stands for the whole library below the command lines.
                level = LEVEL.get(rest[0] if rest else "", LEVEL["plot"])
                assert level < LEVEL[part] or rest[:1] == [part], (
                    f"{path} imports {rest}"
                )
            if LEVEL["_ext"] <= LEVEL[part] <= LEVEL["_selection"]:
                assert top not in {"sklearn", "joblib", "tqdm"}, f"{path} imports {top}"


def test_every_part_has_a_layer():
    parts = {path.stem for path in PACKAGE.iterdir() if path.suffix in ("", ".py")}
    assert parts - {"__init__", "__pycache__"} == set(LEVEL)


@pytest.mark.parametrize("folder", IO_FOLDERS)
def test_imports_between_the_folders_of_io_point_down(folder):
    """The modules beside the folders are below them all."""
    above = set(IO_FOLDERS[IO_FOLDERS.index(folder) + 1 :])
    for path in (PACKAGE / "_io" / folder).glob("*.py"):
        for name in imports(path):
            assert name[:2] != ["mmtr", "_io"] or name[2] not in above, (path, name)
