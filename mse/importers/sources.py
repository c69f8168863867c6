"""Opens the files that a user names, packed or not, and tells their format from their content."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from mse.errors import InputError
from mse.files.text import decode
from mse.importers.limits import MAX_FILE_MB
from mse.importers.lowestoft_files import kind_of
from mse.importers.r_binary import is_r_binary
from mse.importers.ss3_report import is_report

FileKind = Literal["ss3", "r_text", "r_binary", "lowestoft"]
_PACKINGS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MOST_PACKINGS = 2  # an R file is packed already, and may be gzipped again
_HEAD = 64_000  # bytes


def read_content(path: Path, most: int | None = None) -> bytes:
    """Unpacked. With `most`, only so many bytes from its start."""
    limit = MAX_FILE_MB * 10**6
    try:
        with path.open("rb") as stored:
            file: Any = stored
            for _ in range(_MOST_PACKINGS):
                start = file.peek(6)
                unpack = next((opener for mark, opener in _PACKINGS.items() if start.startswith(mark)), None)
                file = unpack(file) if unpack else file
            is_too_large = not most and path.stat().st_size > limit
            content = b"" if is_too_large else file.read(most or limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except EOFError:
        raise InputError(f"{path}: this packed file is cut off. Save or copy it again.") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}). Copy it again."
        ) from None
    if is_too_large or len(content) > limit:
        raise InputError(f"{path}: it is over the limit of {MAX_FILE_MB} MB, unpacked. Save the fit alone.")
    return content


def read_text(path: Path) -> str:
    return decode(read_content(path), path)


def _head(content: bytes) -> str:
    """Only for telling formats apart, so all but ASCII can go, in whatever encoding."""
    plain = content.replace(b"\0", b"").decode("ascii", "ignore")
    return plain.replace("\r\n", "\n").replace("\r", "\n")


def kind_of_file(path: Path) -> FileKind | None:
    content = read_content(path, _HEAD)
    if is_r_binary(content):
        return "r_binary"
    head = _head(content)
    if is_report(head):
        return "ss3"
    if re.match(r"(?:\s|#[^\n]*+)*+(structure|list) *\(", head):
        return "r_text"
    return "lowestoft" if kind_of(head) else None


def what_to_give_instead(path: Path) -> str:
    """For a file that cannot be imported, but may be of a known tool."""
    head = _head(read_content(path, _HEAD))
    if not head.strip():
        return "it is empty. Run the assessment again, or copy all of it."
    if re.match(r"\s*#?V?\d\.\d\d|#C ", head) or path.suffix.lower() in (".sso", ".ss", ".ss_new"):
        return "it is not a whole Report.sso of Stock Synthesis. Give that file, or the run's folder."
    if "ASAP" in head[:2000] or re.match(r"\s*index\s+name\s+value\s+std", head):
        return "this is not the output of ASAP that has its results. Give the .rdat file, which it writes on request."
    return (
        "its format is not known. Give Stock Synthesis's Report.sso, ASAP's .rdat, a fit of SAM or WHAM or an FLStock "
        "saved as .rds or .RData, or Lowestoft files."
    )
