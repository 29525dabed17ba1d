"""OOPS's `.obt` text files.

The header has the number of columns, their names, and the number of rows. A row has an index,
a date, a location in [0, 1) and a value for each column.
"""

from functools import cache
from pathlib import Path

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.atomic import write_text
from toyvar.core.errors import InputError, in_any_case
from toyvar.core.time import format_date, from_seconds, parse_date, to_seconds
from toyvar.io.text_numbers import after_title, number_parser, numbered_lines
from toyvar.obs.space import ObsSpace

MISSING = -3.3687953e38  # JEDI's marks for missing data are about this large, or larger
_GROUPS = ("ObsValue", "ObsError", "ObsBias", "PreQC", "EffectiveQC", "EffectiveError", "hofx")


def read_obt(path: Path) -> ObsSpace:
    names, rows = _split_header(path, after_title(numbered_lines(path)))
    width = len(names) + 1
    table = _plain_rows(rows, width)
    if table is None:
        table = _row_by_row(path, rows, width)
    table[np.abs(table) > 1e38] = np.nan
    groups = {name: table[:, [column]] for column, name in enumerate(names, start=2)}
    return ObsSpace(("x",), table[:, 0].astype(np.int64), {"location": table[:, 1]}, groups)


def _seconds(text: str) -> int:
    return to_seconds(parse_date(text))


def _plain_rows(rows: list[tuple[int, str]], width: int) -> Array | None:
    """Return each row's time and numbers, or None unless all are written as OOPS writes them."""
    if not rows:
        return None
    lines = [line for _, line in rows]
    try:
        table = np.loadtxt(lines, comments=None, converters={1: cache(_seconds)}, ndmin=2)[:, 1:]
    except ValueError:
        return None
    is_sound = table.shape[1] == 1 + width and np.all((table[:, 1] >= 0) & (table[:, 1] <= 1))
    return table if is_sound else None


def _row_by_row(path: Path, rows: list[tuple[int, str]], width: int) -> Array:
    """Return the same from any way of writing dates and numbers, or name the line at fault."""
    seconds, number_from = cache(_seconds), number_parser(rows)
    values: list[float] = []
    for number, line in rows:
        words = line.split()
        try:
            spaced = len(words) > width + 2 and any(":" in word for word in words[2:-width])
            if len(words) != width + 2 and not spaced:  # a date may have spaces in it
                raise ValueError(f"expected {width + 2} entries, and found {len(words)}")
            values.append(seconds(" ".join(words[1:-width]) if spaced else words[1]))
            values.extend(map(number_from, words[-width:]))
            if not 0 <= values[-width] <= 1:
                raise ValueError(f"the location {words[-width]} is not between 0 and 1")
        except ValueError as error:
            raise InputError(f"{path}:{number}: {error}.") from None
    return np.array(values, dtype=float).reshape(len(rows), 1 + width)


def _split_header(
    path: Path, lines: list[tuple[int, str]]
) -> tuple[list[str], list[tuple[int, str]]]:
    count = int(lines[0][1]) if lines and lines[0][1].isdecimal() else len(lines)
    if len(lines) < count + 2 or not lines[count + 1][1].isdecimal():
        raise InputError(
            f"{path} is not an .obt file, which starts with the number of columns, "
            "their names and the number of rows, each on a line."
        )
    names = [in_any_case(name, _GROUPS) for _, name in lines[1 : count + 1]]
    if len(set(names)) < count:
        raise InputError(f"{path} has two columns with the same name.")
    declared, rows = int(lines[count + 1][1]), lines[count + 2 :]
    if len(rows) != declared:
        cause = "is cut short: it " if len(rows) < declared else ""
        raise InputError(f"{path} {cause}declares {declared} observations and has {len(rows)}.")
    return names, rows


def write_obt(path: Path, obs: ObsSpace) -> None:
    names = sorted(obs.groups)  # OOPS reads the columns in this order, whatever the header says
    table = np.column_stack([obs.metadata["location"], *(obs.groups[name] for name in names)])
    date = cache(lambda seconds: format_date(from_seconds(seconds)))
    rows = zip(obs.times.tolist(), np.nan_to_num(table, nan=MISSING).tolist(), strict=True)
    lines = [str(len(names)), *names, str(len(obs))]
    for index, (time, row) in enumerate(rows):
        entries = (repr(value).removesuffix(".0") for value in row)
        lines.append("  ".join([str(index), date(time), *entries]))
    write_text(path, "\n".join(lines) + "\n")
