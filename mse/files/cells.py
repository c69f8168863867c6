"""What the text of one cell means: a label, a number or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "."})
_SPACE_GROUPED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}(\{group}\d{{3}})+|[1-9]\d?(\{group}\d\d)+\{group}\d{{3}}|(?=\{mark}\d))"
        rf"(\{mark}\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def tidy(text: str) -> str:
    """The text without stray spaces, invisible characters or a spreadsheet's text marker."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    text = text.strip()
    if len(text) > 2 and text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text.removeprefix("'").strip()


@lru_cache(maxsize=4096)
def label(text: str) -> str:
    """The form in which headers and labels are compared: `West Coast` matches `west_coast`."""
    return re.sub(r"[\s_-]+", "_", tidy(text).casefold())


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", tidy(text).casefold())


def is_missing(text: str) -> bool:
    return tidy(text).casefold() in MISSING


def is_spreadsheet_error(text: str) -> bool:
    """Such as #DIV/0! or #NAME?, in any language."""
    return bool(re.fullmatch(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#{3,}|Err:\d+", tidy(text)))


def _ungrouped(text: str) -> str:
    text = tidy(text)
    return re.sub(r"[ '’]", "", text) if _SPACE_GROUPED.fullmatch(text) else text


def parse_number(text: str, decimal_mark: str) -> float | None:
    """The finite number that the text spells with this decimal mark, or None."""
    text = _ungrouped(text)
    if not _NUMBER[decimal_mark].fullmatch(text):
        return None
    number = float(text.replace(",", "") if decimal_mark == "." else text.replace(".", "").replace(",", "."))
    return number if math.isfinite(number) else None


def parse_plain_numbers(texts: list[str]) -> np.ndarray | None:
    """All at once, if each is a bare number with a decimal point. A million records need this shortcut."""
    if not re.fullmatch(r"[0-9.eE+-]*", "".join(texts)):
        return None
    try:
        numbers = np.array(list(map(float, texts)))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def decimal_evidence(texts: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark of the first number that can be read only one way, else a number that reads both ways."""
    ambiguous = None
    for text in texts:
        if "." not in text and "," not in text:
            continue
        if _EITHER_MARK.fullmatch(_ungrouped(text)):
            ambiguous = text if ambiguous is None or "," in text else ambiguous
            continue
        for mark in ".,":
            if parse_number(text, mark) is not None:
                return mark, None
    return None, ambiguous
