"""One HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from html import escape
from string import Template
from typing import TYPE_CHECKING

import mmtr
from mmtr._estimators.base import MixedModel
from mmtr._inference.result import Inference
from mmtr._utils.optional import require
from mmtr.plot._axes import new_figure

from .estimator import Arrays

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 120
_PAGE = Template("""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>mmtr: $name</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; }
h2 { font-size: 1.2rem; border-bottom: 1px solid #ddd; margin-top: 2rem; }
pre { background: #f6f6f6; padding: 1rem; overflow-x: auto; line-height: 1.35; }
img { max-width: 100%; }
footer { color: #666; margin-top: 2rem; }
</style>
</head>
<body>
<h1>Mixed model trace regression of $name</h1>
<h2>Data</h2>
<ul>
$notes
</ul>
<h2>Summary</h2>
$sections
<h2>Plots</h2>
$pictures
<footer>Made by mmtr $version.</footer>
</body>
</html>
""")


def render(
    name: str,
    notes: Sequence[str],
    sections: Sequence[str],
    model: MixedModel,
    arrays: Arrays,
    tests: Inference | None,
) -> str:
    page = _PAGE.substitute(
        name=escape(name),
        notes="\n".join(f"<li>{escape(note)}</li>" for note in notes),
        sections="\n".join(f"<pre>{escape(text)}</pre>" for text in sections),
        pictures="\n".join(_pictures(model, arrays, tests)),
        version=mmtr.__version__,
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="replace").decode()


def _pictures(model: MixedModel, arrays: Arrays, tests: Inference | None) -> list[str]:
    require("matplotlib", "plot").use("agg")
    overview = mmtr.plot.overview(model, **arrays)
    text = "The coefficients, the random effects, the convergence and the residuals"
    pictures = [_image(overview, text)]
    if tests is not None:
        figure = new_figure()
        mmtr.plot.coefficients(tests, ax=figure.add_subplot())
        text = "The estimate that was tested, outlined where it is significant"
        pictures.append(_image(figure, text))
    return pictures


def _image(figure: Figure, text: str) -> str:
    """An element that holds the figure, which is then closed."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight")
    require("matplotlib.pyplot", "plot").close(figure)
    content = base64.b64encode(image.getvalue()).decode()
    return f'<img src="data:image/png;base64,{content}"\n  alt="{escape(text)}">'
