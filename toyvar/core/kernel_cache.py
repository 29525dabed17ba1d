"""A check on numba's cache, so that a damaged file only costs a compilation."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.runtime import rtsys
from numba.core.serialize import dumps


def load_kernel(load: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """Return a kernel from the cache, or None. Compiled code needs only numba's runtime.

    numba's own loader first imports all that it could ever compile, and SciPy's linear algebra.
    Its compiler does that again for itself, if the kernel is not in the cache.
    """
    rtsys.initialize(context)
    return load(signature, context)


class CheckedCache:
    """A wrapper of one kernel's cache files, which stores each entry with its key and checksum.

    The key is stored too because two processes that compile at once may pick one file name.
    """

    def __init__(self, files: Any) -> None:
        self.files = files
        self.flush = files.flush

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps((key, compiled))
        with suppress(OSError):
            self.files.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        """Return the compiled kernel, or None if it has to be compiled."""
        try:
            checksum, content = self.files.load(key) or (None, b"")
            if checksum == zlib.crc32(content):
                saved_key, compiled = pickle.loads(content)
                return compiled if saved_key == key else None
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
        return None
