"""One self-contained HTML page of paragraphs, tables and figures. The template escapes all text."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from mse.files.writing import write_text, writing
from mse.reporting.numbers import number
from mse.reporting.style import as_png
from mse.version import __version__

_FOLD_AFTER = 30  # rows


class Cell(NamedTuple):
    text: str
    detail: str = ""
    shade: int = 0  # 0 to 4, darker for better
    is_text: bool = False


@dataclass
class Page:
    title: str
    subtitle: str
    cautions: list[str]  # at the top
    sections: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def section(self, heading: str) -> None:
        self.sections[heading] = []

    def _add(self, kind: str, **content: Any) -> None:
        next(reversed(self.sections.values())).append({"kind": kind, **content})

    def paragraph(self, text: str, *, warning: bool = False) -> None:
        self._add("paragraph", text=text, warning=warning)

    def code(self, summary: str, text: str) -> None:
        self._add("code", summary=summary, text=text)

    def figure(self, figure: Figure, caption: str, also_at: Path | None = None) -> None:
        png = as_png(figure)
        self._add(
            "figure", png=base64.b64encode(png).decode(), caption=caption, width=round(figure.get_figwidth() * 100)
        )
        if also_at:
            with writing(also_at) as scratch:
                scratch.write_bytes(png)

    def cells(self, header: list[Cell], rows: list[list[Cell]], caption: str, *, fold: bool = False) -> None:
        self._add("table", header=header, rows=rows, caption=caption, fold=fold)

    def table(self, frame: pd.DataFrame, caption: str, digits: int = 3, *, fold: bool = False) -> None:
        is_text = [kind.kind not in "fiu" for kind in frame.dtypes]
        rows = [
            [Cell(number(value, digits), is_text=text) for value, text in zip(row, is_text, strict=True)]
            for row in frame.itertuples(index=False)
        ]
        header = [Cell(str(name), is_text=text) for name, text in zip(frame, is_text, strict=True)]
        self.cells(header, rows, caption, fold=fold or len(rows) > _FOLD_AFTER)

    def write(self, path: Path) -> None:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("mse.reporting", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
        )
        write_text(path, environment.get_template("page.html").render(page=self, version=__version__))
