"""The `mse` program itself, on machines that lack something."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from toy import ROOT, write_model, write_scenario

import mse

WITHOUT_JAX = "import sys; sys.modules['jax'] = None; from mse.cli.main import main; main()"
FITTED = {"stocks": {"cod": {"ssb0": {"start": 900, "bounds": [200, 5000]}, "depletion": 0.5}}}


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False, **options)


def test_the_version_needs_no_heavy_library():
    ended = python("-X", "importtime", "-m", "mse", "--version")
    assert ended.stdout.strip() == f"mse {mse.__version__}"
    assert "numpy" not in ended.stderr


def test_without_jax_stored_fits_project_and_conditioning_says_what_is_missing(study):
    run = python("-c", WITHOUT_JAX, "run", "omp-2010", "--only", "M=mid", "--replicates", "2", "--no-report")
    assert run.returncode == 0 and "Mean TAC" in run.stdout
    write_model(study, FITTED)
    fit = python("-c", WITHOUT_JAX, "condition", "toy")
    assert fit.returncode == 1 and "need JAX" in fit.stderr and "Traceback" not in fit.stderr


@pytest.mark.parametrize(
    ("system", "machine", "has_jax"),
    [
        ("darwin", "x86_64", False),
        ("win32", "ARM64", False),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("linux", "x86_64", True),
    ],
)
def test_jax_is_required_only_where_it_has_a_build(system, machine, has_jax):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (jax,) = (requirement for requirement in map(Requirement, declared) if requirement.name == "jax")
    assert jax.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_jax


@pytest.mark.parametrize("cache", ["cache", "a-file/cache"])
def test_a_read_only_installation_and_home(study, cache):
    """A plain file stands wherever a folder would be made, which stops root too."""
    shutil.copytree(ROOT / "mse", study / "site/mse", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in (study / "site").rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (study / "a-file").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
    environment |= {"HOME": str(study / "a-file"), "PYTHONPATH": "site", "MSE_CACHE": cache}
    draw = "from mse.projection.streams import Streams; print(Streams(1, 'om', range(3)).normals('', 0).tolist())"
    ended = python("-c", draw, env=environment)
    assert json.loads(ended.stdout) == json.loads(python("-c", draw).stdout)
    assert any(study.glob("cache/compiled/*/*.nbi")) == (cache == "cache")


def test_a_run_goes_on_when_its_fit_cannot_be_cached(study, cli, monkeypatch):
    (study / "a-file").touch()
    monkeypatch.setenv("MSE_CACHE", "a-file/cache")
    write_model(study, FITTED, {"catch_equation": "pope"})
    status, _, error = cli("run", write_scenario(study), "--no-report")
    assert status == 0 and "fits are not kept" in error
