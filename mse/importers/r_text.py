"""Reads data that is written as R's source text, as `dput` writes it. The text is parsed, and never evaluated."""

import re
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.importers.r_values import MAX_DEPTH, RValue

_MAX_RANGE = 100_000
_MAX_SPELLED_OUT = 10_000_000
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# C++ programs write a number that is not finite in several ways, such as -1.#IND and -nan(ind).
_NOT_FINITE = r"[-+]?(?:1\.\#\w+|(?i:nan|inf)(?:\(ind\))?|NA(?:_real_|_integer_)?)(?![\w.])"
_TOKEN = re.compile(
    rf"""(?:\s|\#[^\n]*+)*+(?:(?P<missing>{_NOT_FINITE})|(?P<number>{_NUMBER})L?|(?P<name>[A-Za-z.][\w.]*|`[^`]*`)
    |(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')|(?P<mark>\S)|(?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)
_CONSTANTS = {"TRUE": 1.0, "T": 1.0, "FALSE": 0.0, "F": 0.0}
_EMPTY = ("integer", "numeric", "character", "logical")
_ATTRIBUTES = {".Names": "names", ".Dim": "dim", ".Dimnames": "dimnames"}


def read_r_text(text: str, path: Path) -> RValue:
    return _Parser(text, path).value(depth=0)


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path, self._at, self._spelled_out = text, path, 0, 0
        self._advance()

    def _advance(self) -> None:
        match = _TOKEN.match(self._text, self._at)
        assert match and match.lastgroup
        self._kind, self._token, self._at = match.lastgroup, match[match.lastgroup], match.end()

    def _error(self, problem: str) -> InputError:
        if self._kind == "end":
            return InputError(f"{self._path}: the file is cut off. Run the assessment again, or copy all of it.")
        line = self._text.count("\n", 0, self._at) + 1
        return InputError(f"{self._path}, line {line}: {problem}. Give the file as the assessment wrote it.")

    def _skips(self, mark: str) -> bool:
        is_there = self._kind == "mark" and self._token == mark
        if is_there:
            self._advance()
        return is_there

    def value(self, depth: int) -> RValue:
        if depth > MAX_DEPTH:
            raise self._error(f"it is nested past the limit of {MAX_DEPTH} levels")
        kind, token = self._kind, self._token
        if kind in ("mark", "end"):
            raise self._error(f"there is '{token}' where a value should be")
        self._advance()
        if kind == "number":
            return RValue(self._range_from(float(token)) if self._skips(":") else np.array([float(token)]))
        if kind == "missing" or token in _CONSTANTS:
            return RValue(np.array([_CONSTANTS.get(token, np.nan)]))
        if kind == "text":
            return RValue([token[1:-1]])
        if token == "NULL":
            return RValue()
        if token not in ("c", "list", "structure", *_EMPTY) or not self._skips("("):
            raise self._error(f"'{token[:40]}' is R code and not data, and code is never run")
        return self._made_by(token, *self._arguments(depth + 1))

    def _range_from(self, first: float) -> np.ndarray:
        length = abs(float(self._token) - first) if self._kind == "number" else np.inf
        self._spelled_out += int(length) if length < _MAX_RANGE else _MAX_SPELLED_OUT
        if self._spelled_out >= _MAX_SPELLED_OUT:
            raise self._error(f"a range must run between two numbers, and under the limit of {_MAX_RANGE:,} apart")
        step = 1 if float(self._token) >= first else -1
        self._advance()
        return first + step * np.arange(int(length) + 1)

    def _arguments(self, depth: int) -> tuple[list[str], list[RValue]]:
        names, values = [], []
        while not self._skips(")"):
            name = ""
            if self._kind in ("name", "text") and self._text[self._at : self._at + 80].lstrip().startswith("="):
                name = self._token.strip("`\"'")
                self._advance()
                self._advance()
            names.append(name)
            values.append(self.value(depth))
            if not self._skips(",") and self._token != ")":
                raise self._error(f"there is '{self._token[:40]}' where a comma should be")
        return names, values

    def _made_by(self, function: str, names: list[str], values: list[RValue]) -> RValue:
        if function in _EMPTY or not values:
            return RValue([])
        if function == "structure":
            given = {_ATTRIBUTES.get(name, name): value for name, value in zip(names[1:], values[1:], strict=True)}
            return RValue(values[0].data, values[0].attributes | given)
        attributes = {"names": RValue(names)} if any(names) else {}
        if function == "list":
            return RValue(values, attributes)
        if all(isinstance(value.data, np.ndarray) for value in values):
            return RValue(np.concatenate([value.data for value in values]), attributes)
        return RValue([text for value in values for text in value.texts], attributes)
