"""Dates, durations, windows and time slots. Dates are naive datetimes in UTC, to the second."""

import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

import numpy as np

from toyvar.core.arrays import Array

EPOCH = datetime(1970, 1, 1)
SECOND = timedelta(seconds=1)

_DURATION = re.compile(
    r"(-)?P(?=.)(?:{n}W)?(?:{n}D)?(?:T(?=.)(?:{n}H)?(?:{n}M)?(?:{n}S)?)?".format(
        n=r"(\d{1,9}(?:\.\d+)?)"
    )
)


_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SPELLED = re.compile(
    r"(\w+?)[-/. ]+(\w+?)[-/., ]+(\d+)(?:[T_, ]+(\d\d?)(:[\d:.]+)? ?([AP]M)? ?(Z|[-+][\d:]+)?)?"
)
_AMBIGUOUS = "may have the day or the month first"


def _as_iso(text: str) -> str:
    """Rewrite such spellings as 2010/1/2 6:00, 2 Jan 2010 and 25.01.2010 in ISO 8601."""
    if re.fullmatch(r"\d{10}(\d\d){0,2}", text):
        return f"{text[:8]}T{text[8:]}"
    if not (match := _SPELLED.fullmatch(text)):
        return text
    *parts, hour, rest, half, zone = match.groups()
    if named := [part for part in parts if part[:3] in _MONTHS]:
        day, year = map(int, sorted((part for part in parts if part not in named), key=len))
        month = _MONTHS.index(named[0][:3]) + 1
    elif len(parts[0]) == 4:
        year, month, day = map(int, parts)
    else:
        year, (month, day) = int(parts[2]), sorted(map(int, parts[:2]))
        if month != day <= 12:
            raise ValueError(_AMBIGUOUS)
    hour = int(hour or 0)
    if half:
        hour = hour % 12 + (12 if half == "PM" else 0)
    digits = max(map(len, filter(str.isdigit, parts)))  # 0049 is a year, and 49 is ambiguous
    return f"{year:0{digits}}-{month:02}-{day:02}T{hour:02}{rest or ''}{zone or ''}"


def parse_date(value: object) -> datetime:
    """Parse an ISO 8601 date, and return it in UTC. One with no time zone is in UTC."""
    try:
        text = value.isoformat() if isinstance(value, date) else str(value).strip().upper()
        parsed = datetime.fromisoformat(_as_iso(re.sub(r" *(UTC|GMT)$", "", text)))
    except ValueError as error:
        cause = str(error) if str(error) == _AMBIGUOUS else "is not a date"
        raise ValueError(f'"{value}" {cause}. Write it as 2010-01-01T06:00:00Z') from None
    if parsed.microsecond:
        raise ValueError(f'"{value}" has a fraction of a second')
    return parsed.astimezone(UTC).replace(tzinfo=None) if parsed.tzinfo else parsed


def parse_duration(value: object) -> timedelta:
    """Parse an ISO 8601 duration in weeks, days, hours, minutes and seconds."""
    if isinstance(value, timedelta):
        total = value.total_seconds()
    elif match := _DURATION.fullmatch(str(value).strip().upper()):
        sign, *parts = match.groups()
        units = (604800, 86400, 3600, 60, 1)
        total = sum(float(part or 0) * unit for part, unit in zip(parts, units, strict=True))
        total = -total if sign else total
    else:
        raise ValueError(f'"{value}" is not a duration. Write it as PT6H, PT1H30M or P2D')
    if abs(total - round(total)) > 1e-6:
        raise ValueError(f'"{value}" is not a whole number of seconds')
    if abs(total) > 3e10:
        raise ValueError(f'"{value}" is longer than 950 years')
    return round(total) * SECOND


def format_date(time: datetime) -> str:
    return time.isoformat(timespec="seconds") + "Z"


def format_duration(duration: timedelta) -> str:
    """Return the ISO 8601 form that OOPS puts in file names, such as P1DT1H30M."""
    days, rest = divmod(abs(duration) // SECOND, 86400)
    clock = zip((rest // 3600, rest // 60 % 60, rest % 60), "HMS", strict=True)
    time = "".join(f"{count}{unit}" for count, unit in clock if count)
    body = (f"{days}D" if days else "") + (f"T{time}" if time else "")
    return ("-P" if duration < timedelta(0) else "P") + (body or "T0S")


def to_seconds(time: datetime) -> int:
    """Return the seconds since 1970, the form that times take in arrays."""
    return int((time - EPOCH).total_seconds())


def from_seconds(seconds: float) -> datetime:
    return EPOCH + round(seconds) * SECOND


@dataclass(slots=True, unsafe_hash=True)
class Window:
    """The times in (begin, end], or in [begin, end) if it `holds_begin`."""

    begin: datetime
    end: datetime
    holds_begin: bool = field(default=False, kw_only=True)

    @property
    def length(self) -> timedelta:
        return self.end - self.begin

    @property
    def middle(self) -> datetime:
        return self.begin + self.length // SECOND // 2 * SECOND

    @property
    def seconds(self) -> range:
        """Return the times that it holds, in seconds since 1970."""
        shift = 0 if self.holds_begin else 1
        return range(to_seconds(self.begin) + shift, to_seconds(self.end) + shift)

    def holds(self, seconds: Array) -> Array:
        held = self.seconds
        return (seconds >= held.start) & (seconds < held.stop)

    def __str__(self) -> str:
        left, right = "[)" if self.holds_begin else "(]"
        return f"{left}{format_date(self.begin)}, {format_date(self.end)}{right}"


@dataclass(slots=True)
class Slots:
    """Evenly spaced times at which a state is known: begin, begin + step, and so on."""

    begin: datetime
    step: timedelta = SECOND
    count: int = 1
    holds_begin: bool = False  # which bound the times nearest to a slot include, as for a window

    @classmethod
    def across(cls, window: Window, step: timedelta) -> "Slots":
        return cls(window.begin, step, window.length // step + 1, window.holds_begin)

    def time(self, slot: int) -> datetime:
        return self.begin + slot * self.step if slot else self.begin

    def times(self) -> list[datetime]:
        times = [self.begin] * self.count
        for slot in range(1, self.count):
            times[slot] = times[slot - 1] + self.step
        return times

    def nearest(self, seconds: Array) -> Array:
        """Return the slot nearest to each time. A tie goes to the slot that holds that bound."""
        if self.count == 1:
            return np.zeros(len(seconds), dtype=np.int64)
        step = self.step // SECOND
        half = (step if self.holds_begin else step - 1) // 2
        slots = (seconds - (to_seconds(self.begin) - half)) // step
        return np.minimum(np.maximum(slots, 0), self.count - 1)

    def position(self, seconds: Array) -> Array:
        """Return each time as a number of steps, with its fraction, and never beyond the slots."""
        return np.clip(
            (seconds - to_seconds(self.begin)) / (self.step // SECOND), 0, self.count - 1
        )
