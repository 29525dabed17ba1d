"""File names with a date in them, such as obs_%Y%m%d%H.nc, or with a `*`."""

import glob
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from toyvar.config.options import find_input, input_folders
from toyvar.config.section import Section

_DIGITS = {"%Y": 4, "%y": 2, "%m": 2, "%d": 2, "%j": 3, "%H": 2, "%M": 2, "%S": 2}
_CODE = re.compile("(" + "|".join(_DIGITS) + ")")
_MPAS_CODES = {"$Y": "%Y", "$M": "%m", "$D": "%d", "$h": "%H", "$m": "%M", "$s": "%S"}


def with_mpas_date(name: str, time: datetime) -> str:
    """Fill in a date as MPAS spells it, such as $Y-$M-$D_$h.$m.$s."""
    return re.sub(r"\$[YMDhms]", lambda code: time.strftime(_MPAS_CODES[code[0]]), name)


def has_date(path: Path) -> bool:
    return bool(re.search("%[Yy]", str(path))) and not path.exists()


def with_date(pattern: Path, time: datetime) -> Path:
    return Path(
        _CODE.sub(lambda code: time.strftime(code[0]).zfill(_DIGITS[code[0]]), str(pattern))
    )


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


def _find_dated(path: Path) -> Path:
    patterns = [folder / path.expanduser() for folder in input_folders()]
    if not all(map(has_date, patterns)):
        if "%" in str(path) and not any(pattern.exists() for pattern in patterns):
            raise ValueError(f"the file {path} does not exist. A name with a date needs %Y in it")
        return find_input(path)
    for pattern in filter(dated_files, patterns):
        return pattern.resolve()
    raise ValueError(f"no file has a name of the form {' or '.join(map(str, patterns))}")


DatedFile = Annotated[Path, AfterValidator(_find_dated)]


def expand_wildcards(section: Section, key: str) -> None:
    """Make a key's value a list of files, with all that match in place of a name with a `*`."""
    if (given := section.get(key)) is None:
        return
    names = []
    for name in given if isinstance(given, list) else [given]:
        if not (isinstance(name, str | Path) and "*" in str(name)):
            names.append(name)
            continue
        pattern = glob.escape(str(Path(name).expanduser())).replace("[*]", "*")
        for folder in section.where.folders:
            found = (folder / path for path in glob.glob(pattern, root_dir=folder))  # noqa: PTH207
            if files := sorted(str(path) for path in found if path.is_file()):
                names += files
                break
        else:
            looked = " and ".join(map(str, section.where.folders))
            raise section.error(key, f"no file has a name of the form {name}. Looked in {looked}.")
    section[key] = names
