"""A file that cannot be replaced, as when Excel has it open on Windows, costs neither old results nor new."""

import errno
import os
from pathlib import Path

import pytest
from toy import write_model, write_scenario

import mse
from mse.files.publishing import publish


@pytest.fixture
def hold_open(monkeypatch):
    def hold(locked, error=None):
        def refusing(real):
            def call(*paths, **options):
                if any(Path(path).absolute() == locked for path in paths):
                    raise error or PermissionError(errno.EACCES, "In use by another process")
                return real(*paths, **options)

            return call

        for name in ("replace", "rename", "unlink", "remove"):
            monkeypatch.setattr(os, name, refusing(getattr(os, name)))

    return hold


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def fill(folder, files):
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder


OLD = dict.fromkeys(("marker", "both", "outdated", "notes"), b"old")
NEW = dict.fromkeys(("marker", "both", "added"), b"new")


def test_only_our_own_files_are_replaced(study):
    publish(fill(study / "stage", NEW), fill(study / "out", OLD), "marker", ["outdated"])
    assert files_in(study / "out") == NEW | {"notes": b"old"}


@pytest.mark.parametrize("name", ["marker", "both", "outdated", "added"])
def test_whichever_file_is_held_both_sets_stay_whole(study, hold_open, name):
    out = fill(study / "out", OLD)
    hold_open(out / name)
    for kept in ("new", "new-2"):
        with pytest.raises(mse.MseError, match=f"{name}: cannot be replaced.*{kept}"):
            publish(fill(study / f"stage-{kept}", NEW), out, "marker", ["outdated"])
        assert files_in(out) == OLD and files_in(out / kept) == NEW


def test_an_interruption_puts_the_old_files_back(study, hold_open):
    out = fill(study / "out", OLD)
    hold_open(out / "added", KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        publish(fill(study / "stage", NEW), out, "marker", ["outdated"])
    assert files_in(out) == OLD


def test_a_run(study, hold_open, cli):
    write_model(study)
    command = ("run", write_scenario(study), "--out", "out", "--no-report", "--overwrite", "--seed")
    assert cli(*command, 1)[0] == 0
    before = files_in(study / "out")
    hold_open(study / "out/performance.csv")
    status, _, error = cli(*command, 2)
    assert status == 1 and "performance.csv: cannot be replaced" in error and files_in(study / "out") == before
    assert mse.open_results("out/new").attrs["seed"] == 2 and set(files_in(study / "out/new")) == set(before)
    assert not (study / "out/.unfinished").exists()


def test_a_tuning_that_is_kept_aside_can_be_run_from_there(study, hold_open):
    write_model(study)
    write_scenario(study)
    mse.tune("trial-run", {"tac": (10, 50)}, "out", targets={"mean_tac": 20})
    hold_open(study / "out/tuning.csv")
    with pytest.raises(mse.MseError, match="tuning.csv: cannot be replaced"):
        mse.tune("trial-run", {"tac": (10, 50)}, "out", targets={"mean_tac": 30})
    assert mse.run("out/tuned.toml")["tac"].mean() == pytest.approx(20)
    assert mse.run("out/new/tuned.toml")["tac"].mean() == pytest.approx(30)


@pytest.mark.parametrize("held", ["out/history.csv", "out/fits/toy_b.json", "operating_models/toy/fits/toy_b.json"])
def test_fits_are_replaced_together_with_their_tables(study, hold_open, held):
    def condition(mortality):
        write_model(study, {"axes": {"copy": {"a": {}, "b": {}}}, "stocks": {"cod": {"mortality": mortality}}})
        mse.condition("toy", "out", save=True, report=False)

    condition(0.3)
    folder = study / ("out" if held.startswith("out") else "operating_models/toy/fits")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    hold_open(study / held)
    with pytest.raises(mse.MseError, match="cannot be replaced"):
        condition(0.35)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert all((folder / "new" / path.relative_to(folder)).exists() for path in before)
    assert not (study / "out/.unfinished").exists()


def test_an_index_and_the_table_beside_it(study, hold_open):
    mse.index.example("raw", "hake", drags=1000)
    out = fill(study / "out", {"index.csv": b"old", "index_rules.csv": b"old"})
    hold_open(out / "index_rules.csv")
    with pytest.raises(mse.MseError, match="index_rules.csv: cannot be replaced"):
        mse.index.survey("raw/tows.csv", "hake", out / "index.csv")
    assert set(files_in(out).values()) == {b"old"} and set(files_in(out / "new")) == set(files_in(out))
    assert len(list(out.iterdir())) == 3
