"""TOML as a person would lay it out: a line for each key, with remarks. Its values are written by tomli_w."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w


def key_text(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else value_text(key)


def value_text(value: Any) -> str:
    """On one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key_text(key)} = {value_text(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")


def key_lines(table: Mapping[str, Any], remarks: Mapping[str, str]) -> list[str]:
    lines = [f"{key_text(key)} = {value_text(value)}" for key, value in table.items()]
    return [f"{line}  # {remarks[key]}" if key in remarks else line for key, line in zip(table, lines, strict=True)]
