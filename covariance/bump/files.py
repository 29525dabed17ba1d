"""SABER's names for files, and the drivers that tell BUMP to read or write an operator."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from toyvar.config.section import Section
from toyvar.core.time import parse_date
from toyvar.covariance.bump.keys import IO_UNSUPPORTED, bump_sections, drop, no_effect, take_section
from toyvar.io.dated_names import with_mpas_date

# By the suffix of the operator's file: what follows "read" and "write" in its drivers.
_STORED = {"nicas": ("local nicas", "global nicas"), "vbal": ("vertical balance",)}
_OVERRIDING = {"nicas": "overriding nicas file", "vbal": "overriding vertical balance file"}
_RADII = {"horizontal radius", "vertical radius", "rh1"}  # our own keys for them


def with_filename(file: Section) -> Section:
    """Return a copy with a full `filename`, from SABER's bare `filepath` or MPAS's date codes."""
    file = file.copy()
    if isinstance(stem := file.get("filepath"), str) and "filename" not in file:
        file.rename("filepath", "filename")
        file["filename"] = stem if stem.endswith(".nc") or _exists(file, stem) else f"{stem}.nc"
    if isinstance(name := file.get("filename"), str) and "$Y" in name and not _exists(file, name):
        with suppress(ValueError):  # the key `date` has its own error
            file["filename"] = with_mpas_date(name, parse_date(file.get("date")))
    return file


def as_values(raw: Any) -> Any:
    """Translate the spellings of a file of weights, inflation factors or standard deviations."""
    if not isinstance(raw, Section):
        return raw
    values = raw.copy()
    for key in ("model file", "atlas file"):
        values.rename(key, "file")
    if {"filename", "filepath"} & values.keys():
        values = Section(raw.where)
        values.put("file", raw, raw.where)
    if isinstance(file := values.get("file"), Section):
        file = with_filename(file)
        if "filename" not in file:
            raise file.error(None, 'the key "filename" is missing.')
        values.put("file", file["filename"], file.place("filename"))
        for key in {"units", "select", "date"} & file.keys():
            values.put(key, file[key], file.place(key))
    return values


def take_input_fields(block: Section, keys: dict[str, str]) -> None:
    """Move each of BUMP's `input model files` whose parameter is in `keys` to a key of ours."""
    for _, section in bump_sections(block):
        for files in ("input model files", "input atlas files"):
            entries = section.get(files)
            if isinstance(entries, list) and all(_is_plain(entry, keys) for entry in entries):
                for entry in section.pop(files):
                    key = keys[entry["parameter"]]
                    if key in block:
                        raise entry.error("parameter", f'"{key}" is also given. Keep one of them.')
                    block.put(key, as_values(entry["file"]), entry.place("file"))


def _is_plain(entry: Any, keys: dict[str, str]) -> bool:
    return (
        isinstance(entry, Section)
        and str(entry.get("parameter")) in keys
        and entry.get("component", 1) == 1
        and isinstance(entry.get("file"), Section)
    )


def translate_io(block: Section, mode: str, suffix: str) -> None:
    """Turn BUMP's folder and prefix into a file to read or to write, as its drivers say."""
    section = block[mode]
    reads, writes = (_drivers(section, verb, suffix) for verb in ("read", "write"))
    path = None
    if isinstance(section.get("io"), Section):
        for key in {"file", "output file"} & section.keys():
            raise section.error("io", f'this is another spelling of "{key}". Keep one of them.')
        path = _path(take_section(section, "io"), suffix, any(reads.values()) or mode == "read")
    elif section.get("io") is not None:
        raise section.error("io", "expected a section of keys.")
    if mode == "calibration" and any(reads.values()):
        if path and _exists(section, path) and not _RADII & block.keys():
            block.rename("calibration", "read")
            mode = "read"
        else:
            for key in filter(reads.get, reads):
                why = f"there is no file {path}" if path else 'there is no "io"'
                no_effect(section["drivers"].place(key), f"{why}, so the operator is computed")
    if path and mode == "read":
        section.put("file", path, section.place("io"))
    elif path and (not writes or any(writes.values())):
        section.put("output file", path, section.place("io"))


def computes_under_read(block: Section) -> None:
    """Turn `read` into `calibration` if its drivers compute NICAS from given radii, as in BUMP."""
    read = block.get("read")
    if not isinstance(read, Section) or "file" in read or "calibration" in block:
        return
    drivers, grids = read.get("drivers"), read.get("grids")
    places = [read, *(grids if isinstance(grids, list) else ())]
    nicas = [place.get("nicas") for place in places if isinstance(place, Section)]
    radii = any(isinstance(keys, Section) and keys.get("horizontal length-scale") for keys in nicas)
    if (
        isinstance(drivers, Section)
        and drivers.get("compute nicas") is True
        and (radii or "horizontal radius" in block or "rh1" in block)
    ):
        block.rename("read", "calibration")
        read = block["calibration"] = read.copy()
        if not any(_drivers(read, "write", "nicas").values()):
            take_section(read, "io")


def _drivers(section: Section, verb: str, suffix: str) -> dict[str, bool]:
    """Return the given drivers that read or write this operator, and whether each is true."""
    drivers = section.get("drivers")
    keys = [f"{verb} {what}" for what in _STORED.get(suffix, ())]
    if not isinstance(drivers, Section):
        return {}
    return {key: drivers[key] is True for key in keys if key in drivers}


def _path(io: Section, suffix: str, reading: bool) -> str:
    drop(io, IO_UNSUPPORTED, "toyvar keeps each operator in one file, under its own names")
    folder = io.get("data directory", ".")
    usual = f"{folder}/{io.get('files prefix', 'bump')}_{suffix}.nc"
    key = _OVERRIDING.get(suffix, "")
    if not io.get(key):
        return usual
    named = f"{folder}/{io[key]}.nc"
    if reading and not _exists(io, named) and _exists(io, usual):
        no_effect(io.place(key), f"there is no file {named}, so {usual} is read")
        return usual
    return named


def _exists(section: Section, name: str) -> bool:
    folders = (Path.cwd(), section.where.folder or Path.cwd())
    return any((folder / Path(name).expanduser()).exists() for folder in folders)
