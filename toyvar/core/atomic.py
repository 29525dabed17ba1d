"""Atomic writes, which leave a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from toyvar.core.errors import WriteError


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name, which replaces `path` only if the block ends without an error."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
            raise
        cause = str(getattr(error, "strerror", None) or error)
        hint = " Is the disk full, or the folder read-only?" if "NetCDF" in cause else ""
        raise WriteError(f"cannot write {path}: {cause}.{hint}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
