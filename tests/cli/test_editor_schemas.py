"""`mse init` and `mse import` give a study its schemas, and each TOML file the line that leads to one."""

import json
import tomllib

import pytest
from invented_ss3 import STARTER
from jsonschema import validate

from mse.data.models import load_models


def check_as_an_editor(study, count):
    paths = sorted(study.rglob("*.toml"))
    assert len(paths) == count
    for path in paths:
        text = path.read_text(encoding="utf-8")
        assert text.startswith("#:schema ") and text.count("#:schema") == 1
        schema = json.loads((path.parent / text.splitlines()[0].split()[1]).read_text())
        assert schema["title"].endswith("model" if path.name == "model.toml" else "scenario")
        validate(tomllib.loads(text), schema)


def test_a_new_study_has_them_and_so_has_a_copy(study, cli):
    assert cli("init", "a")[0] == cli("init", "b", "--copy", "hake-2008", "--copy", "omp-2010")[0] == 0
    check_as_an_editor(study / "a", 4)
    check_as_an_editor(study / "b", 2)
    assert load_models("b/operating_models/hake-2008")[0].fingerprint == load_models("hake-2008")[0].fingerprint


def test_an_import_brings_them_and_overwrites_none(study, cli):
    (study / "schemas").mkdir()
    (study / "schemas/mse-model.json").write_text('{"title": "my own model"}')
    assert cli("import", STARTER, "--out", ".")[0] == 0
    check_as_an_editor(study, 2)
    assert "my own" in (study / "schemas/mse-model.json").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_older_study_gets_them_and_keeps_its_bytes(study, cli, encoding):
    text = 'description = "Morue salée"\r\nmodels = "a"\r\nlast_year = 2030\r\n'
    for folder in ("scenarios", "schemas"):
        (study / folder).mkdir()
    old, own = study / "scenarios/old.toml", study / "scenarios/own.toml"
    old.write_bytes(text.encode(encoding))
    own.write_text("#:schema mine.json\n")
    (study / "schemas/mse-scenario.json").write_text("{}")
    for _ in range(2):
        assert cli("init", ".", "--schemas")[0] == 0
        assert old.read_bytes() == f"#:schema ../schemas/mse-scenario.json\r\n{text}".encode(encoding)
    assert (
        own.read_text() == "#:schema mine.json\n" and "last_year" in (study / "schemas/mse-scenario.json").read_text()
    )
    assert not (study / "operating_models").exists()


@pytest.mark.parametrize(
    ("more", "message"), [([], "Name the folder of a study"), (["--copy", "omp-2010"], "not both")]
)
def test_schemas_are_refused_where_they_make_no_sense(study, cli, more, message):
    status, _, error = cli("init", "nowhere", "--schemas", *more)
    assert status == 2 and message in error and not (study / "nowhere").exists()
