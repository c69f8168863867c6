import os

import pytest
from hypothesis import settings

import mse

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["MSE_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def study(tmp_path, monkeypatch):
    """An empty folder to work in."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and gives its exit status, output and error output."""
    from mse.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return (ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def main_folder(tmp_path_factory, private_cache):
    folder = tmp_path_factory.mktemp("main") / "omp-2010"
    mse.run("omp-2010", folder, report=False)
    return folder


@pytest.fixture(scope="session")
def main_run(main_folder):
    return mse.open_results(main_folder)
