"""One self-contained HTML page of paragraphs, tables and figures. The template escapes all text."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import pandas as pd

from mse.files.cautions import Caution, grouped
from mse.files.writing import write_text, writing
from mse.reporting.numbers import number
from mse.reporting.painter import Drawing, Painter, Painting, painted
from mse.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FOLD_AFTER = 30  # rows
_UNFOLDED_CAUTIONS = 3
_LONGEST_LINE = 240  # letters, of a caution's findings
_SCRIPTS = ("explorer_numbers.js", "explorer_charts.js", "explorer.js")


class Cell(NamedTuple):
    text: str
    detail: str = ""
    shade: int = 0  # 0 to 4, darker for better
    is_text: bool = False
    tone: str = ""  # "met" or "not-met"
    swatch: str = ""  # a procedure's colour


class Picture(NamedTuple):
    painting: Future[Painting]
    caption: str = ""  # without one, the figure's label describes it

    @property
    def png(self) -> str:
        return base64.b64encode(self.painting.result().png).decode()

    @property
    def text(self) -> str:
        return self.caption or self.painting.result().label

    @property
    def width(self) -> int:
        return round(self.painting.result().inches * 100)


@dataclass
class Page:
    """It leads with its `verdict` and its cautions. What is added before the first section follows them."""

    title: str
    subtitle: str
    cautions: Sequence[Caution]
    verdict: Sequence[str]
    aims: str = ""  # what the verdict is measured against
    opening: list[dict[str, Any]] = field(default_factory=list)
    sections: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    explored: dict[str, Any] | None = None
    painter: Painter = field(default_factory=Painter)
    _copies: dict[Path, Picture] = field(default_factory=dict)

    def section(self, heading: str) -> None:
        self.sections[heading] = []

    def _add(self, kind: str, **content: Any) -> None:
        next(reversed(self.sections.values()), self.opening).append({"kind": kind, **content})

    def explorer(self) -> None:
        """Its place. Its numbers are `explored`."""
        self._add("explorer")

    def _picture(self, figure: Figure | Drawing | Future[Painting], caption: str) -> Picture:
        """A figure, a function that draws one, or one that is ordered already."""
        if isinstance(figure, Future):
            return Picture(figure, caption)
        if callable(figure):
            return Picture(self.painter.order(figure), caption)
        done: Future[Painting] = Future()
        done.set_result(painted(figure))
        return Picture(done, caption)

    def cards(self, figures: Sequence[Drawing], caption: str) -> None:
        """Small figures in a row, which wraps on a narrow screen. Each has its own label."""
        pictures = [Picture(self.painter.order(figure, is_small=True)) for figure in figures]
        self._add("cards", pictures=pictures, caption=caption)

    def paragraph(self, text: str, *, warning: bool = False) -> None:
        self._add("paragraph", text=text, warning=warning)

    def code(self, summary: str, text: str) -> None:
        self._add("code", summary=summary, text=text)

    def figure(
        self,
        figure: Figure | Drawing | Future[Painting],
        caption: str,
        also_at: Path | None = None,
        *,
        fold: bool = False,
    ) -> None:
        picture = self._picture(figure, caption)
        self._add("figure", picture=picture, fold=fold)
        if also_at:
            self._copies[also_at] = picture

    def cells(
        self, header: list[Cell], rows: list[list[Cell]], caption: str, *, fold: bool = False, is_headline: bool = False
    ) -> None:
        self._add("table", header=header, rows=rows, caption=caption, fold=fold, is_headline=is_headline)

    def table(self, frame: pd.DataFrame, caption: str, digits: int = 3, *, fold: bool = False) -> None:
        is_text = [kind.kind not in "fiu" for kind in frame.dtypes]
        rows = [
            [Cell(number(value, digits), is_text=text) for value, text in zip(row, is_text, strict=True)]
            for row in frame.itertuples(index=False)
        ]
        header = [Cell(str(name), is_text=text) for name, text in zip(frame, is_text, strict=True)]
        self.cells(header, rows, caption, fold=fold or len(rows) > _FOLD_AFTER)

    def _text(self, scripts: Sequence[str]) -> str:
        self.painter.finish()
        groups = [group._replace(findings=_in_lines(group.findings)) for group in grouped(self.cautions)]
        content = {"cautions": groups, "unfolded": _UNFOLDED_CAUTIONS, "scripts": scripts, "version": __version__}
        return _template().render(page=self, **content)

    def size(self) -> int:
        """Its bytes so far, with the explorer's scripts."""
        return sum(len(text.encode()) for text in (self._text([]), *_scripts()))

    def write(self, path: Path) -> None:
        write_text(path, self._text(_scripts() if self.explored else []))
        for copy, picture in self._copies.items():
            with writing(copy) as scratch:
                scratch.write_bytes(picture.painting.result().png)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mse.reporting", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("page.html")


def _in_lines(findings: list[str]) -> list[str]:
    """A few short findings share a line, and others are listed."""
    return [together] if len(together := "; ".join(findings)) <= _LONGEST_LINE else findings


@cache
def _scripts() -> list[str]:
    from plotly.offline import get_plotlyjs

    return [get_plotlyjs(), *(Path(__file__).with_name(name).read_text(encoding="utf-8") for name in _SCRIPTS)]
