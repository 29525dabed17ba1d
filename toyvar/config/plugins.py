"""Plugins: a user's Python files, and packages that have an entry point `toyvar.plugins`."""

import sys
import traceback
import zlib
from functools import cache
from pathlib import Path
from types import ModuleType

from toyvar.core.errors import InputError

_PREFIX = "toyvar_plugin_"
_installed: set[str] = set()


def load_file(path: Path) -> None:
    """Run a Python file, unless it was run before with the same contents."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    name = f"{_PREFIX}{zlib.crc32(bytes(path) + source)}"
    if name in sys.modules:
        return
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    sys.path.append(str(path.parent))  # last: it may import its neighbours, and shadows nothing
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{path}:{line}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.pop()


@cache
def load_installed() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group="toyvar.plugins"):
        try:
            entry.load()
        except Exception as error:
            raise InputError(
                f'the installed plugin "{entry.value}" cannot be loaded: {error!r}'
            ) from None
        _installed.add(entry.module.split(".")[0])


def is_loaded_by_workers(module: str) -> bool:
    """Tell whether another process that reads the same experiment would load this module too."""
    return module.startswith(_PREFIX) or module.split(".")[0] in {"toyvar", *_installed}
