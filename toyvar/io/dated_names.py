"""File names with a date in them, such as obs_%Y%m%d%H.nc."""

import glob
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

_DIGITS = {"%Y": 4, "%y": 2, "%m": 2, "%d": 2, "%j": 3, "%H": 2, "%M": 2, "%S": 2}
_CODE = re.compile("(" + "|".join(_DIGITS) + ")")


def has_date(path: Path) -> bool:
    return bool(re.search("%[Yy]", str(path))) and not path.exists()


def with_date(pattern: Path, time: datetime) -> Path:
    return Path(_CODE.sub(lambda code: time.strftime(code[0]), str(pattern)))


def dated_files(pattern: Path) -> dict[datetime, Path]:
    """Return the files that match a pattern, by date from the earliest on."""
    parts = _CODE.split(str(pattern))
    wild = "".join("[0-9]" * _DIGITS[p] if p in _DIGITS else glob.escape(p) for p in parts)
    fields = "".join(f"(.{{{_DIGITS[p]}}})" if p in _DIGITS else f".{{{len(p)}}}" for p in parts)
    found = {}
    for name in glob.glob(wild):  # noqa: PTH207, the pattern is absolute
        digits = dict(zip(parts[1::2], re.findall(f"({fields})", name)[0][1:], strict=True))
        with suppress(ValueError):  # digits that are no date
            time = datetime.strptime(" ".join(digits.values()), " ".join(digits))
            if with_date(pattern, time) == Path(name):
                found[time] = Path(name)
    return dict(sorted(found.items()))
