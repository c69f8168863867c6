"""The options that several commands share, and the parsing of NAME=VALUE."""

import math
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from mse.errors import InputError
from mse.files.paths import user_path

T = TypeVar("T")


def option(help: str, metavar: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, **settings)


def argument(help: str, metavar: str) -> Any:
    return typer.Argument(help=help, metavar=metavar, show_default=False)


Scenario = Annotated[str, argument("A scenario's name, or its file.", "SCENARIO")]
Out = Annotated[Path | None, option("The folder for the output. By default, one under results/.", "DIR")]
Replicates = Annotated[int | None, option("Replicates of each operating model.", "N")]
Seed = Annotated[int | None, option("In place of the scenario's seed.", "S")]
Only = Annotated[list[str] | None, option("Keep the models at this level of an axis. Can be repeated.", "AXIS=LEVEL")]
Workers = Annotated[int | None, option("Local cores to use. By default, all.", "N")]
Scheduler = Annotated[str | None, option("Run on the dask cluster at this address.", "ADDRESS")]
NoReport = Annotated[bool, option("Leave out report.html.", None, "--no-report")]


def pairs(texts: list[str] | None, flag: str, form: str, convert: Callable[[str], T]) -> Iterator[tuple[str, T]]:
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        try:
            if not (name and value):
                raise ValueError
            yield name, convert(value)
        except ValueError:
            raise InputError(f"{flag} {text}: write it as {form}.") from None


def single(given: Iterator[tuple[str, T]], flag: str) -> dict[str, T]:
    found: dict[str, T] = {}
    for name, value in given:
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        found[name] = value
    return found


def levels(texts: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for axis, names in pairs(texts, "--only", "AXIS=LEVEL", lambda text: text.split(",")):
        found.setdefault(axis, []).extend(name.strip() for name in names)
    return found


def finite(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ValueError
    return float(text)


def setting(text: str) -> Any:
    """A value as TOML would read it, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return finite(text)
        except ValueError:
            return text


def folder_for(out: Path | None, name: str, suffix: str = "") -> Path:
    if out:
        return user_path(out)
    path = Path(name)
    return Path("results") / ((path.resolve().parent.name if path.name == "model.toml" else path.stem) + suffix)
