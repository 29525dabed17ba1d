"""The one place that turns a user's text file into a string."""

import codecs
import logging
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from toyvar.core.errors import InputError

log = logging.getLogger("toyvar")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path) -> str:
    """Reads UTF-8, UTF-16 or Windows's western code page, with any line endings."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:4096]:
        encoding = _unmarked(raw[:4096], path)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        text = _code_page(raw, path, error)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(start: bytes, path: Path) -> str:
    """In UTF-16, nearly every second byte of our files is zero."""
    for encoding, low, high in (
        ("utf-16-le", start[::2], start[1::2]),
        ("utf-16-be", start[1::2], start[::2]),
    ):
        if high.count(0) > 0.9 * len(high) and not low.count(0):
            return encoding
    raise InputError(f"{path} is not a text file.")


def _code_page(raw: bytes, path: Path, error: UnicodeDecodeError) -> str:
    """Numbers and keys read the same in every code page, so only a name can come out wrong."""
    line = raw.count(b"\n", 0, error.start) + 1
    if error.encoding != "utf-8":
        raise InputError(
            f"{path} is cut short or damaged: it is not valid {error.encoding}."
        ) from None
    log.warning("%s:%d: the text is not UTF-8, and was read as Windows-1252.", path, line)
    return raw.decode("cp1252", errors="replace")


def numbered_lines(path: Path) -> list[tuple[int, str]]:
    """The lines that are not blank or a comment, with their numbers. Semicolons become spaces."""
    lines = enumerate(map(str.strip, read_text(path).replace(";", " ").split("\n")), start=1)
    return [(number, line) for number, line in lines if line and line[0] != "#"]


def after_title(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """For a file that starts with a count: without the few lines of text before that."""
    first = next((k for k, (_, line) in enumerate(lines[:4]) if line.isdecimal()), 0)
    return lines[first:] if all(line[0].isalpha() for _, line in lines[:first]) else lines


def number_parser(lines: Iterable[tuple[int, str]]) -> Callable[[str], float]:
    """For numbers with spaces between them. It is `float` itself if there is no comma."""
    commas = [word for _, line in lines if "," in line for word in line.split()]
    return number_reader(commas) if commas else float


def number_reader(texts: Iterable[str]) -> Callable[[str], float]:
    """Reads numbers from a file that has these texts, with a decimal point or a decimal comma.

    1,234 is ambiguous, unless another number, such as 0,5, shows that commas are decimal.
    """
    decimal_comma = any(_DECIMAL_COMMA.fullmatch(t) and not _THOUSANDS.fullmatch(t) for t in texts)

    def read(text: str) -> float:
        if _THOUSANDS.fullmatch(text) and ("," in text) != decimal_comma:
            raise ValueError(f'"{text}" may have a thousands separator. Write numbers as 1234.5')
        try:
            return float(text.replace(",", ".").replace("−", "-").upper().replace("D", "E"))
        except ValueError:
            raise ValueError(f'"{text}" is not a number') from None

    return read
