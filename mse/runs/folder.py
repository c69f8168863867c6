"""An output folder: held by one command at a time, with its unfinished work kept apart."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from mse.errors import InputError

WORK = ".unfinished"
_LOCK, _SOFT_LOCK = "lock", "in-use"
_FINISHED_WORK = ("*/*.block", "fits/*.json")
# Each of these commands writes a report.html, so they cannot share a folder.
_MARKERS = {"run": "results.nc", "condition": "estimates.csv", "check": "bounds.csv"}


def size_in_words(size: float) -> str:
    unit, scale = next(
        pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3), ("bytes", 0)) if size >= pair[1]
    )
    return f"{size / (scale or 1):,.1f} {unit}"


def free_space(folder: Path) -> int:
    """Counts the blocks of an unfinished run as free, since they need not be written again."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    parts = [path.stat() for path in folder.glob(f"{WORK}/*/*.part")]
    written = [512 * part.st_blocks if hasattr(part, "st_blocks") else part.st_size for part in parts]
    return shutil.disk_usage(existing).free + sum(written)


def _lock(work: Path) -> filelock.BaseFileLock:
    """The system's lock ends with its process. Where a file system has none, a file's presence is the lock."""
    lock: filelock.BaseFileLock = filelock.FileLock(work / _LOCK)
    try:
        with warnings.catch_warnings(action="ignore"):  # filelock may fall back by itself, and says so
            lock.acquire(blocking=False)
    except filelock.Timeout:
        raise
    except (OSError, NotImplementedError):
        lock = filelock.SoftFileLock(work / _SOFT_LOCK)
        lock.acquire(blocking=False)
    return lock


@contextmanager
def claimed(folder: Path, command: str) -> Iterator[Path]:
    """Yield a folder for unfinished work, which is removed at the end unless it has blocks or fits to resume from."""
    for other, marker in _MARKERS.items():
        if command in _MARKERS and other != command and (folder / marker).exists():
            raise InputError(f"{folder} holds the output of `mse {other}`. Choose another folder.")
    work = folder / WORK
    made = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    try:
        work.mkdir(parents=True, exist_ok=True)
        lock = _lock(work)
    except filelock.Timeout as error:
        raise InputError(
            f"{folder} is in use by another run. Wait for it, or choose another folder. If that run has ended, as when "
            f"a job was killed on another node, delete {work / Path(error.lock_file).name} and repeat the command."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror}). Choose another.") from None
    try:
        discard(work / "stage")  # of a command that was killed
        yield work
    finally:
        resumable = {path.parent for pattern in _FINISHED_WORK for path in work.glob(pattern)}
        for path in work.iterdir():
            if path.name not in (_LOCK, _SOFT_LOCK) and path not in resumable:
                discard(path)
        lock.release()
        if not resumable:
            discard(work)
            for path in made:
                with suppress(OSError):
                    path.rmdir()


def discard(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
