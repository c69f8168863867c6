"""Finding things by name: in the current study first, then in the built-in library. A path always works."""

from pathlib import Path
from typing import Literal

from mse.errors import InputError, suggest
from mse.files.paths import user_path

Kind = Literal["model", "procedure", "scenario", "recipe"]
_PLACES: dict[Kind, tuple[str, str]] = {
    "model": ("operating_models", "*/model.toml"),
    "procedure": ("procedures", "*.py"),
    "scenario": ("scenarios", "*.toml"),
    "recipe": ("index_recipes", "*/recipe.toml"),
}


def library() -> Path:
    """The built-in study: inside the package when installed from a wheel, else the checkout's root."""
    package = Path(__file__).resolve().parent.parent
    return package / "library" if (package / "library").is_dir() else package.parent


def is_built_in(path: Path) -> bool:
    return any(path.resolve().is_relative_to(library() / folder) for folder, _ in _PLACES.values())


def name_of(path: Path) -> str:
    return path.resolve().parent.name if path.name in ("model.toml", "recipe.toml") else path.stem.replace("_", "-")


def available(kind: Kind, near: Path | None = None) -> dict[str, Path]:
    """Every name in reach. `near` is the folder of the file that asks, whose own study comes first."""
    folder, pattern = _PLACES[kind]
    studies = [Path.cwd(), library()]
    if near is not None and near.resolve().parent != library():
        studies.insert(0, near.resolve().parent)
    found: dict[str, Path] = {}
    for study in studies:
        for path in sorted((study / folder).glob(pattern)):
            if not path.name.startswith(("_", ".")):
                found.setdefault(name_of(path), path)
    return found


def find(kind: Kind, name: str | Path, near: Path | None = None) -> Path:
    file_name = _PLACES[kind][1].removeprefix("*/")
    names = available(kind, near)
    for spelling in (str(name), str(name).replace("_", "-")):
        if spelling in names:
            return names[spelling]
    for base in (near, near.resolve().parent, Path()) if near else (Path(),):
        path = base / user_path(name)
        if (path / file_name).is_file():
            return path / file_name
        if path.is_file():
            return path
    raise InputError(f"There is no {kind} named '{name}', and no such file. {suggest(name, names)}")
