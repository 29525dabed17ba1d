"""Digests and checksums, which tell whether a file is still what it was.

A netCDF file that toyvar writes ends with a checksum of all before it. HDF5 ignores what follows
the end that its header names, and cuts it off when a program edits the file. So an edited file has
no checksum, and a damaged one has a wrong one.
"""

import hashlib
import zlib
from functools import cache, partial
from pathlib import Path

from toyvar.core.errors import InputError

_TRAILER = b"\ntoyvar crc32 %08x\n"
_TRAILER_SIZE = len(_TRAILER % 0)
_END_ADDRESS = {0: 40, 2: 28, 3: 28}  # where HDF5's header names the end, by the header's version
_LARGE = 2**24  # bytes; a larger file is verified once


def digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None


def changed(path: Path) -> InputError:
    remedy = "Put it back as it was, or start again with --overwrite"
    return InputError(
        f"this run cannot be resumed: {path} has changed since it was read. {remedy}."
    )


def append_checksum(path: Path) -> None:
    """End a closed netCDF file with the checksum of its contents."""
    trailer = _trailer(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(trailer)


def has_checksum(path: Path) -> bool:
    """Tell whether a file ends with a checksum, right or wrong."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TRAILER_SIZE, 0))
        return file.read().startswith(_TRAILER.partition(b"%")[0])


def verify_checksum(path: Path) -> None:
    """Raise an input error if a netCDF file ends with a checksum that does not fit it."""
    status = path.stat()
    if status.st_size > _LARGE:
        _verify_once(path.resolve(), status.st_size, status.st_mtime_ns)
    else:
        _verify(path, status.st_size)


@cache
def _verify_once(path: Path, size: int, modified: int) -> None:
    _verify(path, size)


def _verify(path: Path, size: int) -> None:
    end = size - _TRAILER_SIZE
    with path.open("rb") as file:
        header = file.read(48)
        if len(header) < 48 or not header.startswith(b"\x89HDF"):
            return
        file.seek(end)
        trailer = file.read()
    at = _END_ADDRESS.get(header[8], 0)
    has_room = int.from_bytes(header[at : at + 8], "little") == end
    if (has_room or has_checksum(path)) and trailer != _trailer(path, end):
        raise InputError(f"{path} is damaged: its checksum does not fit its contents.")


def _trailer(path: Path, size: int) -> bytes:
    checksum = 0
    with path.open("rb") as file:
        for block in iter(partial(file.read, 2**20), b""):
            checksum = zlib.crc32(block[: max(size, 0)], checksum)
            size -= len(block)
    return _TRAILER % checksum
