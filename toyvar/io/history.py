"""`history.nc`: states along time, from a run that may be killed and resumed.

A netCDF file that is killed while it grows is lost. So states are first appended to a plain spool,
where a kill spoils only the last one. They move to the netCDF file when the run ends.
"""

import logging
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import chain

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, WriteError
from toyvar.core.fields import Fields, Space
from toyvar.core.time import from_seconds, to_seconds
from toyvar.io.field_reader import open_fields
from toyvar.io.field_writer import field_file
from toyvar.io.netcdf import open_netcdf
from toyvar.io.output import Output

log = logging.getLogger("toyvar")

HISTORY_FILE, SPOOL_FILE = "history.nc", "history.spool"
# A record is a mark, a time in seconds and the values, all as float64. The mark is the format
# version, with the checksum of the rest as its fraction. Version 1 has no checksum.
SPOOL_VERSION = 2


def _mark(content: bytes) -> float:
    return SPOOL_VERSION + zlib.crc32(content) / 2**32


class History:
    """The writer of `history.nc`. It keeps each variable once for each label, as `label_name`."""

    def __init__(self, output: Output, space: Space, labels: list[str]) -> None:
        self.path, self.spool = output.file(HISTORY_FILE), output.file(SPOOL_FILE)
        self.labels = labels
        variables = [v for label in labels for v in space.labelled(label).variables.values()]
        self.space = Space(space.geometry, variables)
        self.record_bytes = 8 * (2 + self.space.size)
        self.resumed: datetime | None = None  # what is already written counts up to this time

    def start(self, resumed: datetime | None) -> None:
        """Drop what was spooled after the checkpoint that the run goes on from."""
        self.resumed = resumed
        if resumed and self.path.exists():
            with open_netcdf(self.path):  # so that damage shows before the long work
                pass
        if self.spool.exists():
            os.truncate(self.spool, self._records_until(resumed) * self.record_bytes)

    def _records_until(self, end: datetime | None) -> int:
        count = 0
        if end:
            for time, _ in self._spooled():
                count += time <= end
                if time >= end:
                    break
        return count

    def add(self, time: datetime, states: Mapping[str, Array]) -> None:
        values = np.concatenate([[to_seconds(time)], *(states[k] for k in self.labels)])
        content = values.astype("<f8").tobytes()
        try:
            with self.spool.open("ab") as file:
                file.write(struct.pack("<d", _mark(content)) + content)
        except OSError as error:
            raise WriteError(f"cannot write {self.spool}: {error.strerror}.") from None

    def _spooled(self) -> Iterator[tuple[datetime, Fields]]:
        if self.spool.exists():
            with self.spool.open("rb") as file:
                while len(raw := file.read(self.record_bytes)) == self.record_bytes:
                    record = np.frombuffer(raw, "<f8")
                    if record[0] not in (1, _mark(raw[8:])):
                        remedy = "Delete it, to go on without its states"
                        raise InputError(f"{self.spool} is damaged. {remedy}.")
                    yield from_seconds(record[1]), Fields(self.space, record[2:])

    def _written(self) -> Iterator[tuple[datetime, Fields]]:
        if self.resumed and self.path.exists():
            with open_fields(self.path, self.space.geometry) as file:
                for index, time in enumerate(file.dates):
                    if isinstance(time, datetime) and time <= self.resumed:
                        yield time, file.read(self.space, index)

    def finish(self, expected: int) -> None:
        count, last = 0, datetime.min
        with field_file(self.path, "States at the end of each window", self.space.geometry) as file:
            for time, fields in chain(self._written(), self._spooled()):
                if time > last:
                    file.append(time, fields)
                    count, last = count + 1, time
        self.spool.unlink(missing_ok=True)
        if count < expected:
            message = "%s lacks %d times, which were removed before the run was resumed."
            log.warning(message, self.path, expected - count)
