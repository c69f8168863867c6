"""A cache for compiled code and pickles, which must come from nobody but this user, since loading them runs them.

Each entry is signed with a secret in the user's own cache folder. MSE_CACHE may move the entries, and never the
secret. So one that is damaged, renamed, or copied from someone else counts as absent.
"""

import hashlib
import hmac
import os
import secrets
from contextlib import suppress
from pathlib import Path

import platformdirs

from mse.errors import MseError
from mse.files.paths import cache_folder
from mse.files.writing import writing

MAX_BYTES = 500_000_000  # in each folder. Past this, the entries that were used longest ago are deleted
_SECRET_BYTES = _SIGNATURE_BYTES = 32
_SUFFIXES = {"compiled": ".xla", "plans": ".plan"}  # by folder


def _secret() -> bytes | None:
    path = Path(platformdirs.user_cache_dir("mse")) / "secret"
    try:
        if not path.is_file() or path.stat().st_size != _SECRET_BYTES:
            with writing(path) as scratch:
                scratch.touch(mode=0o600)
                scratch.write_bytes(secrets.token_bytes(_SECRET_BYTES))
        is_ours = not hasattr(os, "getuid") or path.stat().st_uid == os.getuid()
        return path.read_bytes() if is_ours else None
    except (OSError, MseError):
        return None


def _path(key: str, folder: str = "compiled") -> Path:
    return cache_folder() / folder / f"{hashlib.sha256(key.encode()).hexdigest()}{_SUFFIXES[folder]}"


def _signature(secret: bytes, key: str, content: bytes) -> bytes:
    return hmac.digest(secret, hashlib.sha256(key.encode()).digest() + content, "sha256")


def read(key: str, folder: str = "compiled") -> bytes | None:
    secret, path = _secret(), _path(key, folder)
    try:
        if secret is None or path.stat().st_size > MAX_BYTES:
            return None
        entry = path.read_bytes()
    except OSError:
        return None
    signature, content = entry[:_SIGNATURE_BYTES], entry[_SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, _signature(secret, key, content)):
        return None
    with suppress(OSError):
        path.touch()
    return content


def write(key: str, content: bytes, folder: str = "compiled") -> None:
    """Where nothing can be written, the work goes on without the cache."""
    secret, path = _secret(), _path(key, folder)
    if secret is None or len(content) > MAX_BYTES:
        return
    with suppress(OSError, MseError):
        with writing(path) as scratch:
            scratch.write_bytes(_signature(secret, key, content) + content)
        _prune(path.parent)


def _prune(folder: Path) -> None:
    total = 0
    for entry in sorted(
        folder.glob(f"*{_SUFFIXES[folder.name]}"), key=lambda entry: entry.stat().st_mtime, reverse=True
    ):
        total += entry.stat().st_size
        if total > MAX_BYTES:
            entry.unlink()
