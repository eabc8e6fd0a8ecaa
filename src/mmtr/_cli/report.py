"""One HTML page that needs no other file and runs no script."""

import base64
import io
from collections.abc import Sequence
from html import escape
from string import Template

import mmtr
from mmtr._estimators.base import MixedModel
from mmtr._utils.optional import require

from .estimator import Rows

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
<img src="data:image/png;base64,$image"
  alt="The coefficients, the random effects, the convergence and the residuals">
<footer>Made by mmtr $version.</footer>
</body>
</html>
""")


def render(
    name: str,
    notes: Sequence[str],
    sections: Sequence[str],
    model: MixedModel,
    rows: Rows,
) -> str:
    page = _PAGE.substitute(
        name=escape(name),
        notes="\n".join(f"<li>{escape(note)}</li>" for note in notes),
        sections="\n".join(f"<pre>{escape(text)}</pre>" for text in sections),
        image=base64.b64encode(_overview(model, rows)).decode(),
        version=mmtr.__version__,
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="replace").decode()


def _overview(model: MixedModel, rows: Rows) -> bytes:
    require("matplotlib", "plot").use("agg")
    figure = mmtr.plot.overview(model, **rows)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    require("matplotlib.pyplot", "plot").close(figure)
    return image.getvalue()
