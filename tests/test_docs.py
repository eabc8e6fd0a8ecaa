"""The Python blocks of the README, the manual and the docstrings all run."""

import doctest
import re
import sys

import pytest
from helpers import ROOT

import mmtr

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(path.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, tmp_path, monkeypatch):
    from sklearn import config_context

    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    with config_context():
        for number, block in enumerate(BLOCK.findall(page.read_text(encoding="utf-8"))):
            exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    assert len(namespace) > 1
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("thing", [mmtr.MMTR, mmtr.MMTRCV])
def test_docstring(thing):
    result = doctest.testmod(sys.modules[thing.__module__])
    assert result.attempted and not result.failed
