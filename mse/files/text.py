"""Reading text whatever its encoding."""

import codecs
import logging
from pathlib import Path

from mse.errors import InputError

log = logging.getLogger("mse")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        size = path.stat().st_size
        if size > limit_mb * 1e6:
            raise InputError(f"{path}: the file is {size / 1e6:,.0f} MB and the limit is {limit_mb} MB.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read as a file ({error.strerror}).") from None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("mse-windows-1252", _as_windows_1252)


def decode(content: bytes, path: Path) -> str:
    """Text with Unix line ends. A file does not name its code page, so bytes that are not Unicode are a guess."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    head, guessed_at = content[:400], None
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = content.decode(encoding, "mse-windows-1252") if encoding.startswith("utf-8") else "\0"
        guessed_at = len(error.object[: error.start + 1].splitlines())
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text, or a table as CSV or xlsx.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if guessed_at:
        line = text.split("\n", guessed_at)[guessed_at - 1]
        log.warning(
            '%s, line %d: read as Windows-1252, "%.60s". If that is wrong, save it as UTF-8.', path, guessed_at, line
        )
    return text


def read_text(path: Path, limit_mb: int) -> str:
    return decode(read_bytes(path, limit_mb), path)
