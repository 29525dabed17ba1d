"""The times of a table's rows, from one column or from several."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache

import cftime
import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.time import SECOND, parse_date, to_seconds
from toyvar.obs.files.csv_cells import MISSING, Cells, Column
from toyvar.obs.space import NO_TIME

_ZONE = r"(?i)(?:UTC|GMT|Z)? ?(?:([-+−])(\d\d?)(?::?(\d\d))?)?"
_FORMAT = r"(?i)[ymdhsTZ:/. -]{4,}|iso.*|years?|months?|days?|hours?|hr?|mo|dy|mn|yr|min"
_CLOCK = ("hour", "minute", "second")
_DIGITS_ALONE = r"\d{9,10}(\.\d*)?|\d{13}"


_ZONED = r"(?i):\d\d(\.\d*)? ?(Z|UTC|GMT|[-+][\d:]+)$"


def read_times(table: Cells) -> Array:
    """Return seconds since 1970, and take the columns that give them out of the table."""
    keys = table.columns.keys() & {"time", "date"}
    zoned = any(re.search(_ZONED, _first(table.columns[key])) for key in keys)
    times = _local_times(table)
    if "zone" not in table.columns or zoned:
        return times
    column = table.take("zone")

    @cache
    def offset(text: str) -> int:
        zone = text if text[:1].isalpha() or text[:1] in "+-−" else f"+{text}"
        heading = f"{column.heading} {text}"
        return _offset(table, column._replace(units=zone, heading=heading, name="time"))

    return np.where(times == NO_TIME, NO_TIME, times - table.converted(column.cells, offset, 0))


def _local_times(table: Cells) -> Array:
    have = table.columns.keys()
    clock = ["time"] if "time" in have else [key for key in _CLOCK if key in have]
    if "time" in have and not ({"date", "year"} & have and _is_clock(table.columns["time"])):
        parts, parse = [table.take("time")], None
    elif "date" in have:
        if _has_clock(table.columns["date"]):
            clock = []
        parts, parse = [table.take(key) for key in ("date", *clock)], _date_and_clock
    elif {"year", "month", "day"} <= have or {"year", "dayofyear"} <= have:
        day = ("month", "day") if {"month", "day"} <= have else ("dayofyear",)
        parts, parse = [table.take(key) for key in ("year", *day, *clock)], _by_parts
    else:
        raise InputError(f'{table.path} has no column "time", nor "date", nor "year" to "day".')
    if parse is None or len(parts) == 1:
        cells = ["" if _is_missing("time", cell) else cell for cell in parts[0].cells]
        return table.converted(cells, cache(_column_parser(table, parts[0])), NO_TIME)
    if parts[-1].key == "time" and any(re.fullmatch(r"\d{3,4}", cell) for cell in parts[-1].cells):
        cells = [cell.zfill(4) if cell.isdecimal() else cell for cell in parts[-1].cells]
        parts[-1] = parts[-1]._replace(cells=cells)  # so 30 is 00:30
    keys = [part.key for part in parts]
    offset = max((_offset(table, part) for part in parts), key=abs)
    rows = zip(*(part.cells for part in parts), strict=True)
    joined = ["" if any(map(_is_missing, keys, row)) else "\t".join(row) for row in rows]

    def seconds(text: str) -> int:
        date = parse(dict(zip(keys, text.split("\t"), strict=True)))
        return to_seconds(date) - (0 if re.search(_ZONED, text) else offset)

    return table.converted(joined, cache(seconds), NO_TIME)


def _is_missing(key: str, cell: str) -> bool:
    nines = r"-?9{2,4}(\.0)?" if key in ("month", "day", *_CLOCK) else r"-9{3,}(\.0)?"
    return cell.lower() in MISSING or bool(cell[-1] in "90" and re.fullmatch(nines, cell))


def _first(column: Column) -> str:
    return next((cell for cell in column.cells if cell.lower() not in MISSING), "")


def _is_clock(column: Column) -> bool:
    return bool(re.match(r"\d\d?:\d\d|\d{1,6}(\.\d*)?Z?$", _first(column)))


def _has_clock(column: Column) -> bool:
    """Return whether dates have a time other than midnight, which pandas writes as a plain date."""
    clocks = (re.search(r"\d\d?:[\d:.]+|(?<=^\d{8})\d\d+$", cell) for cell in column.cells)
    return any(clock and clock[0].strip("0:.") for clock in clocks)


def _offset(table: Cells, column: Column) -> int:
    """Return the offset of a heading's time zone, in seconds east of Greenwich."""
    if re.fullmatch(_FORMAT, column.units) or column.units in ("s", "ms"):
        return 0
    if not (zone := re.fullmatch(_ZONE, column.units)):
        raise InputError(
            f'{table.path}: the time zone of "{column.heading}" is not known. '
            f'Write it as "{column.name} (UTC+09:00)".'
        )
    return (1 if zone[1] == "+" else -1) * (3600 * int(zone[2] or 0) + 60 * int(zone[3] or 0))


def _column_parser(table: Cells, column: Column) -> Callable[[str], int]:
    if " since " in column.units:

        def counted(text: str) -> int:
            date = cftime.num2date(table.number(text), column.units, "proleptic_gregorian")
            return to_seconds(_date(date.isoformat()))

        return counted
    first = _first(column)
    if re.fullmatch(_DIGITS_ALONE, first) and not (len(first) == 10 and "1850" <= first < "2100"):
        return lambda text: round(float(text) / (1000 if len(first) == 13 else 1))  # Unix's
    offset = _offset(table, column)
    return lambda text: to_seconds(_date(text)) - (0 if re.search(_ZONED, text) else offset)


def _date(text: str) -> datetime:
    """Parse a date to the nearest second. A day may end at 24:00."""
    text = re.sub(r"^(\d{8,14})\.0$", r"\1", text)
    late = timedelta(0)
    if fraction := re.search(r"(?<=:\d\d)[.,](\d+)", text):
        text = text[: fraction.start()] + text[fraction.end() :]
        late = SECOND if fraction[1] >= "5" else late
    if midnight := re.search(r"(?<=[T ])24(?=:00)", text):
        text, late = f"{text[: midnight.start()]}00{text[midnight.end() :]}", timedelta(1)
    return parse_date(text) + late


def _date_and_clock(parts: dict[str, str]) -> datetime:
    return _add_clock(_date(parts["date"]), parts)


def _by_parts(parts: dict[str, str]) -> datetime:
    year = int(float(parts["year"]))
    if year < 100:
        raise ValueError(f"the year {parts['year']} needs its century")
    if "dayofyear" in parts:
        return _add_clock(datetime(year, 1, 1) + timedelta(float(parts["dayofyear"]) - 1), parts)
    month, day = parts["month"], int(float(parts["day"]))
    named = month[:1].isalpha()
    date = _date(f"{day} {month} {year}") if named else datetime(year, int(float(month)), day)
    return _add_clock(date, parts)


def _add_clock(day: datetime, parts: dict[str, str]) -> datetime:
    """Add the time of day: 12:30, or 1230, or columns of hours, minutes and seconds."""
    clock = parts.get("time") or parts.get("hour", "0")
    if "time" in parts and ":" not in clock:
        digits = clock.upper().removesuffix("Z").removesuffix(".0")
        if len(digits) < 3 and digits.strip("0"):
            raise ValueError(
                f'the time "{clock}" may be hours or minutes. Write it as 12:30, '
                'or name its column "hour"'
            )
        digits = digits.zfill(4 if len(digits) < 5 else 6)
        clock = ":".join(digits[k : k + 2] for k in range(0, len(digits), 2))
    if ":" in clock:
        return _date(f"{day:%Y-%m-%d} {clock}")
    hours, minutes, seconds = (float(parts.get(key, 0)) for key in _CLOCK)
    if not (0 <= hours <= 24 and 0 <= minutes < 60 and 0 <= seconds <= 60):
        raise ValueError(f"{hours:g} h {minutes:g} min {seconds:g} s is no time of day")
    return day + round(3600 * hours + 60 * minutes + seconds) * SECOND
