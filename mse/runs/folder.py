"""An output folder: held by one command at a time, and changed only when its work is whole."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from mse.errors import InputError, MseError

WORK = ".unfinished"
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


@contextmanager
def claimed(folder: Path, command: str) -> Iterator[Path]:
    """Yield a folder for unfinished work, which is removed at the end unless it has blocks to resume from."""
    for other, marker in _MARKERS.items():
        if command in _MARKERS and other != command and (folder / marker).exists():
            raise InputError(f"{folder} holds the output of `mse {other}`. Choose another folder.")
    work, made = folder / WORK, [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        work.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(work / "lock")
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another run. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror}). Choose another.") from None
    try:
        discard(work / "stage")  # of a command that was killed
        yield work
    finally:
        is_resumable = any(work.glob("*/*.block"))
        for path in work.iterdir():
            if path.name != "lock" and not (is_resumable and any(path.glob("*.block"))):
                discard(path)
        lock.release()
        if not is_resumable:
            discard(work)
            for path in made:
                with suppress(OSError):
                    path.rmdir()


def discard(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def publish(stage: Path, folder: Path, marker: str, outdated: Iterable[str] = (), source: Path | None = None) -> None:
    """Move finished files into place. The `marker` goes first and returns last, so it vouches for the rest.

    It comes from `source`, if it is not in `stage`.
    """
    try:
        for name in (marker, *outdated):
            (folder / name).unlink(missing_ok=True)
        for path in [path for path in stage.iterdir() if path.name != marker]:
            os.replace(path, folder / path.name)
        os.replace(source or stage / marker, folder / marker)
    except OSError as error:
        raise MseError(
            f"{error.filename2 or error.filename}: cannot be replaced ({error.strerror}). Close any program that has "
            "it open, "
            "then repeat the command."
        ) from None
