"""The README and the docstrings run. Building the manual runs its pages."""

import doctest
import re
import sys

import numpy as np
import pytest
from helpers import ROOT

import mmtr

README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_readme_example():
    (block,) = re.findall(r"^```python\n(.*?)^```", README, re.MULTILINE | re.DOTALL)
    names = {}
    exec(block, names)
    truth = names["data"].coef
    assert np.linalg.norm(names["B"] - truth) < 0.1 * np.linalg.norm(truth)
    assert names["significant"][np.abs(truth) >= 2].all()
    assert np.std(names["y"] - names["known"]) < np.std(names["y"] - names["unseen"])


def test_readme_links_to_every_page_and_to_nothing_absent():
    links = {ROOT / link for link in re.findall(r"\]\(([\w./-]+)[#)]", README)}
    assert [link for link in links if not link.exists()] == []
    assert set((ROOT / "docs").glob("*.md")) <= links


def test_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^::: mmtr\.(\w+)$", page, re.MULTILINE)
    assert sorted(listed) == sorted(mmtr.__all__)


@pytest.mark.parametrize("thing", [mmtr.MMTR, mmtr.MMTRCV, mmtr.MMTRClassifierCV])
def test_docstring(thing):
    result = doctest.testmod(sys.modules[thing.__module__])
    assert result.attempted and not result.failed
