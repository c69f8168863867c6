"""Puts several finished files in the place of older ones: all of them, or none."""

import itertools
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mse.errors import MseError


class NotPublishedError(MseError):
    """An older file could not be replaced. The new files are together in the folder `kept_in`."""

    kept_in: Path


def publish(stage: Path, folder: Path, marker: str, outdated: Iterable[str] = (), source: Path | None = None) -> None:
    """Move the files in `stage` to `folder`, and remove those that are `outdated`.

    The old `marker` goes first and the new one comes last, so it vouches for the rest. It comes from `source`, if it
    is not in `stage`.
    """
    new_files = {str(path.relative_to(stage)): path for path in sorted(stage.rglob("*")) if path.is_file()}
    new_files.pop(marker, None)
    new_files[marker] = source or stage / marker
    # The old files are set aside, not deleted, until every new one is in place.
    aside = stage / ".earlier"
    old_names = [name for name in dict.fromkeys([marker, *outdated, *new_files]) if (folder / name).is_file()]
    moves = [(name, folder / name, aside / name) for name in old_names]
    moves += [(name, path, folder / name) for name, path in new_files.items()]
    done: list[tuple[Path, Path]] = []
    try:
        for _, origin, target in moves:
            _move(origin, target)
            done.append((origin, target))
    except BaseException as error:
        for origin, target in reversed(done):
            os.replace(target, origin)
        if not isinstance(error, OSError):
            raise
        blocked = folder / moves[len(done)][0]
        raise _keep_new_files(new_files, folder, blocked, error) from None
    shutil.rmtree(aside, ignore_errors=True)


def _move(origin: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(origin, target)


def _keep_new_files(new_files: dict[str, Path], folder: Path, blocked: Path, cause: OSError) -> MseError:
    problem = f"{blocked}: cannot be replaced ({cause.strerror}). The earlier results are untouched"
    names = itertools.chain(["new"], (f"new-{number}" for number in itertools.count(2)))
    kept_in = next(folder / name for name in names if not (folder / name).exists())
    try:
        for name, path in new_files.items():
            _move(path, kept_in / name)
    except OSError:
        return MseError(f"{problem}. Close any program that has it open, then repeat the command.")
    error = NotPublishedError(
        f"{problem}, and the new ones are complete in {kept_in}. Use them there, or close the program that has the "
        "file open and repeat the command."
    )
    error.kept_in = kept_in
    return error


@contextmanager
def publishing(marker: Path, root: Path | None = None) -> Iterator[Path]:
    """Yield a folder in which to write `marker` and the files that go with it. They are published at the end.

    That folder stands for `root`, which by default is the marker's own.
    """
    root = root or marker.parent
    stage = root / f".{marker.name}.{secrets.token_hex(4)}.part"
    try:
        yield stage
        publish(stage, root, str(marker.relative_to(root)))
    finally:
        with suppress(OSError):
            shutil.rmtree(stage)
