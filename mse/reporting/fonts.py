"""Finds installed fonts for the letters that the usual font lacks, such as those of Japanese."""

import functools
import logging

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text

log = logging.getLogger("mse")
_REGULAR_WEIGHT = 400


def add_fallback_fonts(figure: Figure) -> None:
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if not texts:
        return
    letters = {ord(letter) for text in texts for letter in text.get_text() if letter.isprintable()}
    usual_font = font_manager.findfont(texts[0].get_fontproperties())
    lacking = frozenset(letters - _letters_of(usual_font))
    if lacking:
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *_families_for(lacking)])


def _letters_of(file: str) -> set[int]:
    return set(ft2font.FT2Font(file).get_charmap())


@functools.cache
def _families_for(lacking: frozenset[int]) -> list[str]:
    """As few as will do, so that a label is not a patchwork of fonts."""
    candidates = []
    for file in sorted(font_manager.findSystemFonts()):  # matplotlib's own list misses any installed since it was made
        try:
            letters = lacking & _letters_of(file)
            font = font_manager.ttfFontProperty(ft2font.FT2Font(file)) if letters else None
        except (OSError, RuntimeError):  # damaged, or of a kind that matplotlib cannot draw
            continue
        # A "last resort" font has every letter, and draws a box for each.
        if font and "lastresort" not in font.name.lower().replace(" ", ""):
            candidates.append((font, letters))
    candidates.sort(key=lambda pair: (pair[0].weight != _REGULAR_WEIGHT, pair[0].style != "normal"))

    families = []
    while candidates := [(font, letters & lacking) for font, letters in candidates if letters & lacking]:
        font, letters = max(candidates, key=lambda pair: len(pair[1]))
        font_manager.fontManager.addfont(font.fname)
        families.append(font.name)
        lacking -= letters
    if lacking:
        _warn_of_boxes()
    return families


@functools.cache  # so that it is said once
def _warn_of_boxes() -> None:
    log.warning(
        "No installed font has all the letters of your labels, so the figures show boxes for some. Install one that "
        "does, such as Noto Sans CJK, and draw them again."
    )
