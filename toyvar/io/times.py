"""The times at which the records of anyone's netCDF file are valid."""

import math
import re
import warnings
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import cftime
import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.time import SECOND, format_date, parse_date
from toyvar.io.netcdf import attribute, is_numeric, is_text, numbers, texts
from toyvar.io.units import TIME, parse_unit

TIME_NAME = re.compile(r"(valid_?)?(date_?)?times?\d*|date|month|ntimes?|time_counter|xtime", re.I)
_VALID = r"(?i:valid_?time)|Times|xtime"
_PERIOD = (
    r"(?i)step|prediction_timedelta|lead_?(time)?|forecast_?(period|time|hour)s?\d*|timeoffset\d*"
)
_REFERENCE = r"(?i)ref(erence)?_?time|init(ial)?[_ ]?time|start of forecast"


@dataclass(frozen=True)
class Timeline:
    """The valid times of a file's records. `dates` has the shape of the `dimensions`.

    A date that our calendar lacks, such as 30 February, is there as text.
    """

    source: str  # the variables that it is from
    dimensions: tuple[str, ...]
    dates: Array
    slack: timedelta = timedelta(0)  # how far the file's precision may have moved a date


def timelines(dataset: Any, horizontal: Collection[str]) -> tuple[list[Timeline], list[str]]:
    """Return a file's timelines, the best first, and what kept others from being read.

    A forecast is valid at its reference time plus its period, unless the file has that sum.
    """
    small = [
        variable
        for variable in dataset.variables.values()
        if variable.ndim <= 2 and not set(variable.dimensions) & set(horizontal)
    ]
    periods = [v for v in small if _is_period(v)]
    found: list[Timeline] = []
    faults = []
    times = sorted(filter(_tells_time, small), key=_rank)
    for variable in times:
        try:
            line = decode(variable)
            for period in periods:
                own = not set(period.dimensions) <= set(line.dimensions)
                alone = len(times) == 1 and not attribute(variable, "standard_name")
                if _is_reference(variable) or (
                    (own or alone) and not re.fullmatch(_VALID, variable.name)
                ):
                    line = _after(line, period)
                    break
        except (ValueError, OverflowError, TypeError) as error:
            faults.append(f"{variable.name}: {error}")
            continue
        if not any(set(line.dimensions) <= set(better.dimensions) for better in found):
            found.append(line)
    return found, faults


def _is_reference(variable: Any) -> bool:
    names = (variable.name, attribute(variable, "standard_name"), attribute(variable, "long_name"))
    return not re.fullmatch(_VALID, variable.name) and any(re.search(_REFERENCE, n) for n in names)


def _is_period(variable: Any) -> bool:
    named = re.fullmatch(_PERIOD, variable.name)
    if not (named or attribute(variable, "standard_name") == "forecast_period"):
        return False
    unit = parse_unit(attribute(variable, "units"))
    return is_numeric(variable) and bool(unit and unit.dimension == TIME)


def _tells_time(variable: Any) -> bool:
    named = TIME_NAME.fullmatch(variable.name) or _is_reference(variable)
    if is_text(variable):
        return bool(named)
    if not is_numeric(variable):
        return False
    if " since " in attribute(variable, "units").lower():
        marked = (
            attribute(variable, "standard_name") == "time" or attribute(variable, "axis") == "T"
        )
        marked = marked or variable.name in ("t", "ocean_time")
        return bool(named or marked or variable.dimensions == (variable.name,))
    spelled = "%Y%m%d" in attribute(variable, "units")  # as ICON's, whose year may be small
    return bool(named and variable.size and (spelled or (numbers(variable) >= 1e7).all()))


def _rank(variable: Any) -> tuple[bool, ...]:
    coordinate = variable.dimensions == (variable.name,)
    return not re.fullmatch(_VALID, variable.name), _is_reference(variable), not coordinate


def decode(variable: Any) -> Timeline:
    if is_text(variable):
        stamps = texts(variable)
        dates = [_from_text(str(stamp)) for stamp in stamps.ravel()]
        return Timeline(variable.name, variable.dimensions[: stamps.ndim], _shaped(dates, stamps))
    values, units = numbers(variable), attribute(variable, "units")
    known = np.isfinite(values.ravel())
    if " since " not in units.lower():
        dates = [_from_digits(value) for value in values.ravel()]
        return Timeline(variable.name, variable.dimensions, _shaped(dates, values))
    calendar = attribute(variable, "calendar").lower() or "standard"
    found = _dates([0, 1, *np.nan_to_num(values).ravel()], units, calendar)
    slack = timedelta(0)
    if variable.dtype == np.float32 and known.any():
        spacing = np.spacing(np.float32(np.nanmax(np.abs(values))))
        slack = (found[1] - found[0]) * float(spacing) / 2
    dates = [
        _rounded(date, slack) if present else "a missing time"
        for date, present in zip(found[2:], known, strict=True)
    ]
    return Timeline(variable.name, variable.dimensions, _shaped(dates, values), 2 * slack)


def _dates(values: list[float], units: str, calendar: str) -> Any:
    """Decode times as CF does, and also those from the year 0 or in months, which it forbids.

    Climatologies have the first, and monthly means the second.
    """
    step, _, epoch = units.partition(" since ")
    if step.lower().startswith("nano"):
        return _dates([v / 1e3 for v in values], f"microseconds since {epoch}", calendar)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        zero = True if re.match(r" *0+-", epoch) else None
        if not step.lower().startswith("month") or calendar == "360_day":
            return cftime.num2date(values, units, calendar, has_year_zero=zero)
        start = cftime.num2date(0, f"days since {epoch}", calendar, has_year_zero=zero)
        months = [divmod(start.month - 1 + math.floor(value), 12) for value in values]
        firsts = [
            start.replace(year=start.year + years, month=month + 1) for years, month in months
        ]
        pairs = zip(firsts, values, strict=True)
        return [first + timedelta(value % 1 * first.daysinmonth) for first, value in pairs]


def _shaped(dates: list[Any], like: Array) -> Array:
    return np.array(dates, dtype=object).reshape(like.shape)


def _from_text(stamp: str) -> datetime | str:
    if re.match(r"\d{4}-(02-(29|30))|0000|$", stamp):  # of a model's calendar, or not written
        with suppress(ValueError):
            return parse_date(stamp.replace("_", "T"))
        return stamp or "a missing time"
    return parse_date(stamp.replace("_", "T"))


def _from_digits(value: float) -> datetime:
    """Read 20200301, 2020030112 and longer numbers as dates, and 20200301.5 as noon."""
    whole = int(value)
    part = (value - whole) * 86400 if whole < 1e8 else 0
    return parse_date(f"{whole:08}") + round(part) * SECOND


def _rounded(date: Any, slack: timedelta) -> datetime | str:
    """Return the date at the roundest time of day that the file's precision allows."""
    midnight = date.replace(hour=0, minute=0, second=0, microsecond=0)
    seconds = (date - midnight).total_seconds()
    for step in (3600, 1800, 600, 300, 60, 1):
        nearest = round(seconds / step) * step
        if abs(nearest - seconds) <= slack.total_seconds():
            break
    date = midnight + nearest * SECOND
    try:
        return datetime(date.year, date.month, date.day, date.hour, date.minute, date.second)
    except ValueError:
        return str(date.isoformat())


def _after(line: Timeline, period: Any) -> Timeline:
    unit = parse_unit(attribute(period, "units"))
    assert unit
    seconds, dimensions = numbers(period) * unit.scale, (*line.dimensions, *period.dimensions)
    sizes = dict(zip(dimensions, line.dates.shape + seconds.shape, strict=True))
    dates = np.empty(tuple(sizes.values()), dtype=object)
    for index in np.ndindex(dates.shape):
        at = dict(zip(sizes, index, strict=True))
        start = line.dates[tuple(at[name] for name in line.dimensions)]
        lead = seconds[tuple(at[name] for name in period.dimensions)]
        dates[index] = start + round(lead) * SECOND if isinstance(start, datetime) else start
    return Timeline(f"{line.source} + {period.name}", tuple(sizes), dates, line.slack)


def span(dates: list[datetime | str]) -> str:
    texts = sorted(format_date(date) if isinstance(date, datetime) else date for date in dates)
    return " to ".join(dict.fromkeys([texts[0], texts[-1]]))
