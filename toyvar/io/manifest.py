"""The manifest: the list of the files that a run has written in its folder.

A file is listed before it is written, so the list of a run that was killed is whole. A file that
is not listed is the user's, and toyvar neither replaces nor removes it.
"""

import json
import logging
import os
import zlib
from collections.abc import Iterable
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from toyvar.core.atomic import write_text
from toyvar.core.errors import InputError, WriteError

log = logging.getLogger("toyvar")

MANIFEST_FILE = "toyvar-files.txt"
FORMAT_VERSION = 1  # each line is a checksum and one JSON object


class Manifest:
    """The list of a run's files, which also hands out their paths.

    Attributes:
        files: the name of each file or subfolder in the folder, by the name that it usually has.
        reserved: paths that the run must not take, although they may not exist yet.
        complete: whether the manifest was there, with no damage.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / MANIFEST_FILE
        self.files: dict[str, str] = {}
        self.reserved: set[Path] = set()
        self._checksums: dict[str, list[int]] = {}
        entries = self._read()
        self.complete = bool(entries) and all(entries)
        for entry in entries:
            if entry.get("format version", 1) > FORMAT_VERSION:
                raise InputError(f"{self.path} is of a later release. Upgrade toyvar to read it.")
            if "file" in entry:
                self.files[entry.get("usually", entry["file"])] = entry["file"]
            if "checksum of" in entry:
                self._checksums.setdefault(entry["checksum of"], []).append(entry["crc32"])

    def claim(self, name: str, wanted: str | None = None) -> Path:
        """Return the path for a file that toyvar names. It has another name if that is taken.

        `wanted` is its path within the folder, if that is not `name` itself.
        """
        if name not in self.files:
            usual = PurePosixPath(wanted or name)
            endings = ("" if n == 0 else ".run" if n == 1 else f".run{n}" for n in count())
            candidates = (str(usual.with_stem(usual.stem + ending)) for ending in endings)
            self.add(name, next(filter(self._is_free, candidates)))
            if self.files[name] != str(usual):
                message = "%s is not one of this run's results, and is kept. The result is %s."
                log.warning(message, self.folder / usual, self.files[name])
        return self.folder / self.files[name]

    def renamed(self) -> dict[str, str]:
        """Return the names of the results that could not take their usual ones."""
        files = self.files.items()
        return {name: file for name, file in files if Path(name).name != Path(file).name}

    def add(self, name: str, file: str) -> None:
        """List a file that is about to be written, under the name that it usually has."""
        self.files[name] = file
        self._append(_file_entry(name, file))

    def write_checked(self, name: str, text: str) -> None:
        """Write a text file, and keep its checksum."""
        path = self.claim(name)
        self._append({"checksum of": name, "crc32": _crc(text)})
        self._checksums.setdefault(name, []).append(_crc(text))
        write_text(path, text)

    def verify(self, name: str, text: str) -> None:
        """Warn if a text file is not as the run wrote it."""
        if name in self._checksums and _crc(text) not in self._checksums[name]:
            log.warning("%s was edited or damaged after the run wrote it.", self.folder / name)

    def rewrite(self, without: Iterable[str] = ()) -> None:
        """Write the manifest anew. The files that are left out of it become the user's."""
        for name in without:
            del self.files[name]
        entries: list[dict[str, Any]] = [{"format version": FORMAT_VERSION}]
        entries += [_file_entry(name, file) for name, file in self.files.items()]
        for name, checksums in self._checksums.items():
            kept = checksums[-2:] if name in self.files else ()  # the last may not be written yet
            entries += [{"checksum of": name, "crc32": checksum} for checksum in kept]
        write_text(self.path, "".join(map(_line, entries)))
        self.complete = True

    def _is_free(self, name: str) -> bool:
        path = self.folder / name
        taken = os.path.lexists(path) or name in self.files.values()
        return not taken and path.resolve() not in self.reserved

    def _append(self, entry: dict[str, Any]) -> None:
        if not self.complete:
            self.rewrite()
        try:
            with self.path.open("a", encoding="ascii") as file:
                file.write(_line(entry))
        except OSError as error:
            raise WriteError(f"cannot write {self.path}: {error.strerror}.") from None

    def _read(self) -> list[dict[str, Any]]:
        """Return an entry for each line, which is empty if the line is damaged."""
        try:
            lines = self.path.read_text(encoding="ascii", errors="replace").splitlines()
        except OSError:
            return []
        entries: list[dict[str, Any]] = [
            json.loads(line[9:]) if line[:8] == f"{_crc(line[9:]):08x}" else {} for line in lines
        ]
        if not (entries and all(entries)):
            log.warning("%s is damaged. The run's files are told by their contents.", self.path)
        return entries


def _file_entry(name: str, file: str) -> dict[str, Any]:
    return {"file": file} | ({} if file == name else {"usually": name})


def _line(entry: dict[str, Any]) -> str:
    text = json.dumps(entry)
    return f"{_crc(text):08x} {text}\n"


def _crc(text: str) -> int:
    return zlib.crc32(text.encode())
