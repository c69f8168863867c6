"""Compiled code is kept for the next process, and only its own user's is trusted."""

import subprocess
import sys

import numpy as np
import pytest
from toy import REGIONS, write_model

from mse.conditioning import compilation
from mse.conditioning.objective import Objective
from mse.data.models import load_models
from mse.files import private_cache


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("MSE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(private_cache.platformdirs, "user_cache_dir", lambda _: tmp_path / "home")


def test_an_entry_that_is_damaged_renamed_or_another_users_is_absent(tmp_path):
    private_cache.write("one", b"code")
    (entry,) = (tmp_path / "cache" / "compiled").iterdir()
    whole = entry.read_bytes()
    assert private_cache.read("one") == b"code"
    private_cache._path("other").write_bytes(whole)
    assert private_cache.read("other") is None
    for damaged in (b"", whole[:-1], whole[:-1] + b"x"):
        entry.write_bytes(damaged)
        assert private_cache.read("one") is None
    entry.write_bytes(whole)
    (tmp_path / "home" / "secret").unlink()
    assert private_cache.read("one") is None


def test_the_cache_keeps_to_its_size_and_may_be_impossible(tmp_path, monkeypatch):
    monkeypatch.setattr(private_cache, "MAX_BYTES", 300)
    for key in "abcd":
        private_cache.write(key, bytes(100))
    assert len(list((tmp_path / "cache" / "compiled").iterdir())) == 2
    monkeypatch.setenv("MSE_CACHE", str(tmp_path / "home" / "secret" / "inside-a-file"))
    private_cache.write("a", b"code")
    assert private_cache.read("a") is None


def test_a_new_process_compiles_nothing_and_gets_the_same_numbers(tmp_path, monkeypatch):
    """The equilibrium among regions calls LAPACK, which stored code must find too."""
    monkeypatch.setattr(compilation, "_compiled", {})
    folder = write_model(tmp_path, REGIONS, {"stocks": {"cod": {"ssb0": {"start": 900, "bounds": [100, 5000]}}}})
    value, _ = Objective(load_models(folder)[0])(np.array([800.0]))
    program = f"""
import numpy, platformdirs
platformdirs.user_cache_dir = lambda _: {str(tmp_path / "home")!r}
from mse.conditioning import compilation, objective
from mse.data.models import load_models
del compilation._compile_and_store
print(objective.Objective(load_models({str(folder)!r})[0])(numpy.array([800.0]))[0])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0 and float(done.stdout) == value, done.stderr
    assert not list(folder.rglob("*.xla"))


@pytest.mark.parametrize("size", [1, 2, 8, 9])
def test_small_systems_are_solved_as_lapack_solves_them(size):
    """Like the Jacobian of the catch equations, each matrix is the identity less one whose rows sum to under 1."""
    rng = np.random.default_rng(size)
    overlaps = rng.uniform(size=(3, size, size))
    matrices = np.eye(size) - 0.99 * overlaps / overlaps.sum(axis=-1, keepdims=True)
    columns = rng.normal(size=(3, size, 2))
    np.testing.assert_allclose(compilation.JAX.solve(matrices, columns), np.linalg.solve(matrices, columns), rtol=1e-10)
