"""`mse init` and `mse list`."""

import inspect
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mse.errors import InputError, suggest
from mse.files.library import Kind, available, is_built_in, library
from mse.files.paths import user_path
from mse.files.toml import read_toml
from mse.files.writing import write_text

_STARTER = Path(__file__).resolve().parent.parent / "starter"
_KINDS: tuple[Kind, ...] = ("model", "procedure", "scenario", "recipe")
_REFERENCE_RUNS = {
    "no-fishing": "A reference run with no catch.",
    "fmsy": "A reference run that fishes each stock at its true FMSY.",
}


def _library_files(name: str) -> list[Path]:
    """Of every model, procedure, scenario and recipe with this name."""
    known = [(known_name, path) for kind in _KINDS for known_name, path in available(kind).items() if is_built_in(path)]
    found = [path for known_name, path in known if known_name == name]
    if not found:
        raise InputError(f"the library has nothing named '{name}'. {suggest(name, dict(known))}")
    return [file for path in found for file in (path.parent.rglob("*") if path.stem in ("model", "recipe") else [path])]


def init(folder: str | Path, copy: Sequence[str] = (), *, schemas: bool = False) -> Path:
    """Write a small one-stock study that runs as it stands, or else `copy` these things from the library.

    No existing file is overwritten. With `schemas`, it only gives an existing study this release's JSON Schemas, and
    puts a line that tells editors of them at the top of each model and scenario that has none.
    """
    from mse.workflows.editor_schemas import add_schemas, renew_schemas

    if schemas and copy:
        raise InputError("give --copy or --schemas, not both. A copy comes with the schemas.")
    if schemas:
        renew_schemas(user_path(folder))
        return user_path(folder)
    folder, root = user_path(folder), library() if copy else _STARTER
    sources = [file for name in copy for file in _library_files(name)] or sorted(_STARTER.rglob("*"))
    files = {folder / path.relative_to(root): path for path in sources if path.is_file() and path.suffix != ".pyc"}
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the study.")
    for target in (target for target in files if target.exists()):
        raise InputError(f"{target} exists, and would be overwritten. Choose a new folder.")
    for target, source in files.items():
        write_text(target, source.read_text(encoding="utf-8"))
    add_schemas(folder, list(files))
    return folder


def _describe(kind: Kind, path: Path) -> tuple[str, str]:
    if kind == "procedure":
        from mse.management.loading import procedures_in

        parts = [
            (inspect.getdoc(file.kind) or "", file.required or file.make({}).parameters())
            for file in procedures_in(path)
        ]
        settings = [
            ", ".join(f"{n} (needed)" for n in parameters)
            if isinstance(parameters, list)
            else ", ".join(f"{n}={v}" for n, v in parameters.items())
            for _, parameters in parts
        ]
        return " ".join(doc.partition("\n")[0] for doc, _ in parts), "; ".join(settings)
    from mse.data.models import axes_of
    from mse.specs.scenario import read_scenario

    description = str(read_toml(path).get("description", ""))
    if kind == "model":
        axes = {
            axis: [name + "*" * bool(level.get("sensitivity")) for name, level in levels.items()]
            for axis, levels in axes_of(path).items()
        }
        return description, "; ".join(f"{axis}: {', '.join(levels)}" for axis, levels in axes.items())
    if kind == "scenario":
        spec = read_scenario(path)
        parts_ = {
            "models": [m.name for m in spec.models],
            "procedures": [p.label or p.name for p in spec.procedures],
            "trials": list(spec.trials),
        }
        return description, "; ".join(
            [*(f"{key}: {', '.join(names)}" for key, names in parts_.items() if names), f"to {spec.last_year}"]
        )
    return description, ""


def catalogue() -> pd.DataFrame:
    """The models, procedures, scenarios and index recipes in reach, with their parameters."""
    rows = []
    for kind in _KINDS:
        for name, path in available(kind).items():
            try:
                description, parameters = _describe(kind, path)
            except InputError as error:
                description, parameters = f"Cannot be used: {error}", ""
            rows.append((kind, name, "library" if is_built_in(path) else "this study", description, parameters))
        rows += [(kind, name, "engine", text, "") for name, text in _REFERENCE_RUNS.items() if kind == "procedure"]
    return pd.DataFrame(rows, columns=["kind", "name", "source", "description", "parameters"])
