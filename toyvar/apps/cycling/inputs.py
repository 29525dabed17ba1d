"""The digests that keep a run from being resumed with input files that have changed."""

import json
from collections.abc import Mapping
from typing import Any

from toyvar.config.options import Options, input_files
from toyvar.core.communicator import Communicator
from toyvar.io.digests import changed, digest


def input_digests(options: Options, comm: Communicator) -> str:
    """Return the input files' digests as JSON, in the options' order and without their paths."""
    found = [digest(path) for path in input_files(options)] if comm.rank == 0 else None
    return json.dumps(comm.broadcast(found))


def check_inputs(options: Options, saved: Mapping[str, Any], digests: str) -> None:
    """Refuse an input file that has changed. A checkpoint of version 1 has no digests to check."""
    before = json.loads(saved.get("inputs", digests))
    for path, now in zip(input_files(options), json.loads(digests), strict=True):
        if not before or before.pop(0) != now:
            raise changed(path)
