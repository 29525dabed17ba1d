"""The reader of a user's text files, in whatever encoding they have."""

import codecs
import logging
from pathlib import Path

from toyvar.core.errors import InputError

log = logging.getLogger("toyvar")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or Windows's western code page, with any line endings."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:4096]:
        encoding = _detect_utf16(raw[:4096], path)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        text = _decode_code_page(raw, path, error)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect_utf16(start: bytes, path: Path) -> str:
    """Return the byte order of UTF-16 with no mark, in which nearly every second byte is zero."""
    for encoding, low, high in (
        ("utf-16-le", start[::2], start[1::2]),
        ("utf-16-be", start[1::2], start[::2]),
    ):
        if high.count(0) > 0.9 * len(high) and not low.count(0):
            return encoding
    raise InputError(f"{path} is not a text file.")


def _decode_code_page(raw: bytes, path: Path, error: UnicodeDecodeError) -> str:
    """Decode as Windows-1252. Only names differ between code pages, not numbers or keys."""
    line = raw.count(b"\n", 0, error.start) + 1
    if error.encoding != "utf-8":
        message = f"{path} is cut short or damaged: it is not valid {error.encoding}."
        raise InputError(message) from None
    log.warning("%s:%d: the text is not UTF-8, and was read as Windows-1252.", path, line)
    return raw.decode("cp1252", errors="replace")
