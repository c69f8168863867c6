"""A study's copies of the JSON Schemas, and the line by which each TOML file tells an editor of its own."""

import codecs
import os
import re
import shutil
from pathlib import Path

from mse.errors import InputError
from mse.files.text import read_bytes
from mse.files.toml import MAX_TOML_MB
from mse.files.writing import write_text, writing
from mse.specs.schema import FileKind, schema_text

_PATTERNS: dict[FileKind, str] = {"model": "operating_models/*/model.toml", "scenario": "scenarios/*.toml"}
_MARKS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def _schema_file(kind: FileKind) -> str:
    return f"schemas/mse-{kind}.json"


def _point_to_schema(path: Path, study: Path, kind: FileKind) -> None:
    """Put the line first, unless the file names a schema already. Its other bytes stay as they are."""
    content = read_bytes(path, MAX_TOML_MB)
    mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
    encoding, body = _MARKS.get(mark, "utf-8"), content.removeprefix(mark)
    text = body.decode(encoding, errors="replace")
    # A zero is the sign of UTF-16 with no mark, which a line in UTF-8 would spoil.
    if re.search(r"(?m)^#:schema\s", text) or "\0" in text:
        return
    way_up = "../" * len(path.parent.relative_to(study).parts)
    line = f"#:schema {way_up}{_schema_file(kind)}" + ("\r\n" if "\r\n" in text else "\n")
    with writing(path.resolve()) as scratch:
        scratch.write_bytes(mark + line.encode(encoding) + body)
        shutil.copymode(path, scratch)


def add_schemas(study: Path, new_files: list[Path], stage: Path | None = None) -> None:
    """Point the new models and scenarios to their schemas, and write those that the study lacks.

    With a `stage`, the files are there, on their way to the study.
    """
    root = stage or study
    for kind, pattern in _PATTERNS.items():
        for path in (path for path in new_files if path.match(pattern)):
            _point_to_schema(path, root, kind)
        if not os.path.lexists(study / _schema_file(kind)):
            write_text(root / _schema_file(kind), schema_text(kind))


def renew_schemas(study: Path) -> None:
    """Write this release's schemas, and point every model and scenario of the study to them."""
    files = [path for pattern in _PATTERNS.values() for path in sorted(study.glob(pattern)) if path.is_file()]
    if not files:
        raise InputError(f"{study} has no {' or '.join(_PATTERNS.values())}. Name the folder of a study.")
    for kind in _PATTERNS:
        write_text(study / _schema_file(kind), schema_text(kind))
    add_schemas(study, files)
