"""Paths as users write them, and the folder where we keep what can be made again."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

import platformdirs


def user_path(path: str | Path) -> Path:
    """A leading `~` is the home folder. No shell expands it in Python, in a TOML file or on Windows."""
    return Path(os.path.expanduser(path))


def cache_folder() -> Path:
    """It may not exist, and it may be impossible to write to."""
    return user_path(os.environ.get("MSE_CACHE") or platformdirs.user_cache_dir("mse"))


def temporary_folder() -> Path:
    """It lasts until Python ends."""
    folder = Path(tempfile.mkdtemp(prefix="mse-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
