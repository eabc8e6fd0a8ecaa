"""A table as terminal text, CSV, Markdown and LaTeX."""

import csv
import io
import re
import textwrap
from dataclasses import dataclass

from mmtr._results.summary import aligned_table

from ._cells import Cell
from ._protocol import OURS

_LABELS = {OURS: "MMTRCV (ours)", "LME4": "LME4 (our REML fit)"}
_LEGEND = (
    "Mean (standard deviation) over replications. Rows marked 'paper' are the "
    "published figures; * marks ours where it is further from those than 3 standard "
    "errors of the difference, plus the published rounding."
)


def label(method: str) -> str:
    return _LABELS.get(method, method)


@dataclass(frozen=True)
class Table:
    title: str
    cells: list[Cell]
    notes: list[str]

    def text(self) -> str:
        lines = [self.title]
        for heading, rows in self._panels():
            lines += ["", heading, aligned_table(rows, "<" * len(rows[0]))]
        return "\n".join(
            [*lines, "", *(textwrap.fill(note, 88) for note in self._notes()), ""]
        )

    def csv(self) -> str:
        output = io.StringIO()
        writer = csv.writer(output, lineterminator="\n")
        writer.writerow(Cell._fields[:-1])
        for cell in self.cells:
            writer.writerow(
                f"{v:.6g}" if isinstance(v, float) else v for v in cell[:-1]
            )
        return output.getvalue()

    def markdown(self) -> str:
        lines = [f"# {_markdown(self.title)}"]
        for heading, rows in self._panels():
            body = ["| " + " | ".join(map(_markdown, row)) + " |" for row in rows]
            lines += [
                "",
                f"## {_markdown(heading)}",
                "",
                body[0],
                "|---" * len(rows[0]) + "|",
                *body[1:],
            ]
        return "\n".join(
            [*lines, "", *(f"- {_markdown(note)}" for note in self._notes()), ""]
        )

    def latex(self) -> str:
        lines = [
            r"\begin{table}",
            rf"\caption{{{_latex(self.title)}}}",
            r"\centering\scriptsize",
        ]
        for heading, rows in self._panels():
            body = [" & ".join(map(_latex, row)) + r" \\" for row in rows]
            lines += [
                rf"\par\medskip {_latex(heading)}\par",
                rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}",
            ]
            lines += [
                r"\hline",
                body[0],
                r"\hline",
                *body[1:],
                r"\hline",
                r"\end{tabular}",
            ]
        return "\n".join(
            [*lines, r"\par\medskip", *map(_latex, self._notes()), r"\end{table}", ""]
        )

    def _notes(self) -> list[str]:
        verdicts = [cell.agrees for cell in self.cells if cell.agrees is not None]
        main = [
            c.agrees for c in self.cells if c.agrees is not None and c.method == "MMTR"
        ]
        summary = f"{sum(verdicts)} of {len(verdicts)} cells agree with the paper"
        summary += f", and {sum(main)} of the {len(main)} for MMTR." if main else "."
        return [_LEGEND, *self.notes, summary]

    def _panels(self) -> list[tuple[str, list[list[str]]]]:
        """For each metric: a header, and for each scenario our row and the paper's."""
        panels = []
        for metric in dict.fromkeys(cell.metric for cell in self.cells):
            cells = [cell for cell in self.cells if cell.metric == metric]
            methods = dict.fromkeys(cell.method for cell in cells)
            lead = 2 if cells[0].n else 0
            rows = [[*["n", "m"][:lead], "", *map(label, methods)]]
            for n, m in dict.fromkeys((cell.n, cell.m) for cell in cells):
                row = [cell for cell in cells if (cell.n, cell.m) == (n, m)]
                rows.append([*[str(n), str(m)][:lead], "here", *map(_ours, row)])
                rows.append([*[""] * lead, "paper", *map(_theirs, row)])
            panels.append((f"err_{metric}" if lead else metric, rows))
        return panels


def _ours(cell: Cell) -> str:
    text = "" if cell.mean is None else f"{cell.mean:#.3g}"
    text += "" if cell.sd is None else f" ({cell.sd:#.2g})"
    text += "*" if cell.agrees is False else ""
    return text + (f" {cell.failed} failed" if cell.failed else "")


def _theirs(cell: Cell) -> str:
    return (
        ""
        if cell.published_mean is None
        else f"{cell.published_mean:g} ({cell.published_sd:g})"
    )


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*|<>\[\]&]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))


def _latex(text: str) -> str:
    words = {
        "\\": "backslash",
        "~": "asciitilde",
        "^": "asciicircum",
        "<": "less",
        ">": "greater",
        "|": "bar",
    }
    return re.sub(
        r"[\\~^<>|&%$#_{}]",
        lambda match: (
            rf"\text{words[match[0]]}{{}}" if match[0] in words else "\\" + match[0]
        ),
        " ".join(text.split()),
    )
