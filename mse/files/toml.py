"""TOML as people type it."""

import tomllib
from pathlib import Path
from typing import Any

from mse.errors import InputError
from mse.files.text import read_text

MAX_TOML_MB = 10


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_MB).replace("\xa0", " ")  # as pasted from a web page
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if any(quote in text for quote in "“”‘’"):
            hint = ' Use straight quotes ("), not curly ones.'
        elif "\\" in text:
            hint = " Write paths with forward slashes."
        raise InputError(f"{path}: this is not valid TOML: {error}.{hint}") from None
