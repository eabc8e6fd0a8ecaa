"""A MkDocs hook: run each page's Python, and put what it prints and draws under it.

The ``python`` blocks of a page run in order, in one namespace and an empty folder. An
error or a DataWarning stops the build. A ``py`` block is only shown. The line
``<!-- study: NAME.py -->`` runs that example as far as its "# In:" comment, unseen, so
that a page can start from data as its reader has it. ``<!-- results: NAME.md -->``
stands for the sections of that file in ``reproducibility/results``.
"""

import base64
import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import sklearn
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter
from threadpoolctl import threadpool_limits

import mmtr

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
RESULTS = re.compile(r"^<!-- results: (\S+) -->$", flags=re.MULTILINE)
CODE = re.compile(
    r"^```python\n(?P<block>.*?)^```$|^<!-- study: (?P<example>\S+) -->$",
    flags=re.MULTILINE | re.DOTALL,
)
END_OF_STUDY = "# In:"
DPI = 90


def on_page_markdown(markdown: str, *, page: Page, **_: object) -> str:
    """The page with its outputs."""
    namespace: dict[str, object] = {}
    markdown = RESULTS.sub(lambda line: _sections(name=line[1]), markdown)
    plt.switch_backend("agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        sklearn.config_context(),
        threadpool_limits(limits=1),
        warnings.catch_warnings(action="error", category=mmtr.DataWarning),
    ):
        return CODE.sub(lambda code: _run(code, namespace, page=page), markdown)


def on_post_build(*, config: MkDocsConfig) -> None:
    """Write the colours of highlighted code."""
    rules = HtmlFormatter().get_style_defs(".highlight")
    Path(config.site_dir, "pygments.css").write_text(rules, encoding="utf-8")


def _sections(*, name: str) -> str:
    """A file of results without its title, and with its headings one level down."""
    text = (ROOT / "reproducibility" / "results" / name).read_text(encoding="utf-8")
    return text.partition("\n")[2].replace("\n## ", "\n### ")


def _run(code: re.Match[str], namespace: dict[str, object], *, page: Page) -> str:
    """The Markdown that takes the place of one match of CODE."""
    if code["example"]:
        script = (EXAMPLES / code["example"]).read_text(encoding="utf-8")
        with mock.patch("sys.argv", [code["example"]]):
            exec(script[: script.index(END_OF_STUDY)], namespace)
        return ""
    blank_lines = "\n" * code.string.count("\n", 0, code.start("block"))
    program = compile(blank_lines + code["block"], page.file.abs_src_path, "exec")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(program, namespace)
    parts = [code[0]]
    if printed.getvalue():
        parts.append(f"```{{.text .output}}\n{printed.getvalue().rstrip()}\n```")
    return "\n\n".join([*parts, *_take_figures()])


def _take_figures() -> list[str]:
    """Close the open figures, and give each as an image."""
    images = []
    for number in plt.get_fignums():
        png = io.BytesIO()
        plt.figure(number).savefig(png, dpi=DPI, bbox_inches="tight")
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        images.append(f"![The figure that this code draws]({source})")
    plt.close("all")
    return images
