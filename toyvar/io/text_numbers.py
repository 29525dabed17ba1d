"""Lines of numbers, as people write them."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from toyvar.core.text import read_text

_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def numbered_lines(path: Path) -> list[tuple[int, str]]:
    """Return the lines that are not blank or comments, numbered. Semicolons become spaces."""
    lines = enumerate(map(str.strip, read_text(path).replace(";", " ").split("\n")), start=1)
    return [(number, line) for number, line in lines if line and line[0] != "#"]


def after_title(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Return the lines of a file that starts with a count, less the few lines of text before it."""
    first = next((k for k, (_, line) in enumerate(lines[:4]) if line.isdecimal()), 0)
    return lines[first:] if all(line[0].isalpha() for _, line in lines[:first]) else lines


def number_parser(lines: Iterable[tuple[int, str]]) -> Callable[[str], float]:
    """Return a parser for the numbers on these lines. It is `float` if there is no comma."""
    commas = [word for _, line in lines if "," in line for word in line.split()]
    return number_reader(commas) if commas else float


def number_reader(texts: Iterable[str]) -> Callable[[str], float]:
    """Return a parser for a file that has these texts, with a decimal point or a decimal comma.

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
