"""Installed outside the checkout, the package carries its library and runs."""

import os
import subprocess
import sys

import pytest
from toy import ROOT


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_copy_runs(tmp_path, route):
    if route == "wheel":
        python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # through the sdist, as a release goes
        source = next(tmp_path.glob("*.whl"))
    elif not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    else:
        source = f"git+{ROOT.as_uri()}"
    target = tmp_path / "installed"
    python("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target", target, source)
    assert {path.name.partition("-")[0] for path in target.iterdir()} - {"bin"} == {"mse", "fishery_mse"}

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    assert python("-c", "import mse; print(mse.__file__)", **options).startswith(str(target))
    arguments = ["--only", "M=mid", "--replicates", 2, "--out", "out", *(["--no-report"] if route == "git" else [])]
    assert "Mean TAC" in python("-m", "mse", "run", "omp-2010", *arguments, **options)
    python("-m", "mse", "init", "study", **options)
    assert (tmp_path / "study/operating_models/example/catches.csv").exists()
    assert "Natural mortality" in (tmp_path / "study/schemas/mse-model.json").read_text()  # read from the source
    assert (target / "mse/starter/assessment/Report.sso").exists()
    assert "mse = mse.cli.process:program" in next(target.glob("*.dist-info/entry_points.txt")).read_text()
