import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from mse.reporting import fonts
from mse.reporting.canvas import as_png
from mse.reporting.style import panels, styled


def write_font(path, letters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    triangle = pen.glyph()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "triangle"])
    builder.setupCharacterMap({ord(letter): "triangle" for letter in letters})
    builder.setupGlyf({".notdef": triangle, "triangle": triangle})
    builder.setupHorizontalMetrics({".notdef": (900, 0), "triangle": (900, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


@styled
def titled(title):
    figure, (axes,) = panels(1)
    axes.set_title(title)
    axes.set_yticks([0], [title])
    return figure


@pytest.fixture
def installed(monkeypatch):
    files = []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    fonts._families_for.cache_clear()
    fonts._warn_of_boxes.cache_clear()
    return files


def test_japanese_is_drawn_with_the_font_that_has_it(study, installed, caplog):
    (study / "broken.ttf").write_text("not a font")
    installed += [str(study / "broken.ttf"), write_font(study / "Part.ttf", "マ")]
    installed += [write_font(study / "Whole.ttf", "マイワシ")]
    figure = titled("マイワシ, 2020")
    assert figure.axes[0].get_yticklabels()[0].get_fontfamily()[1:] == ["Whole"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each letter that it cannot draw
        figure.savefig(study / "figure.png")
    assert not caplog.text


def test_with_no_such_font_the_user_is_told_once(installed, caplog):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        as_png(titled("マイワシ"))
        as_png(titled("マサバ"))
    assert caplog.text.count("No installed font") == 1
