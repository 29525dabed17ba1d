"""Times what it is told to, in whichever toyvar its Python has. Each line is a request in JSON."""

import json
import sys
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np

import toyvar


def cycles(path: str, out: str, count: int) -> dict[str, Any]:
    """Go on with a run until it has so many cycles."""
    settings = {"cycling.cycles": count, "cycling.burn in": 0}
    result = toyvar.run(path, out, settings, report=False, resume=True)
    seconds, scores = result.summary["seconds"], result["scores"]
    return {
        "seconds": seconds["cycling"],  # of all its cycles
        "rmse": [scores[key].values.tolist() for key in scores if key.startswith("rmse_analysis")],
    }


@cache
def _nicas(cells: int) -> Any:
    mesh = toyvar.mesh(cells)
    x = toyvar.fields(mesh, h=np.cos(np.radians(7 * mesh.places["latitude"])))
    return toyvar.chain(x, toyvar.block("BUMP_NICAS", horizontal_radius=2e6)), x


def nicas(cells: int) -> dict[str, Any]:
    (b, x), times = _nicas(cells), []
    for _ in range(10):
        started = perf_counter()
        product = b.multiply(x)
        times.append(perf_counter() - started)
    return {"seconds": min(times), "norm": float(np.linalg.norm(product.data))}


answers, sys.stdout = sys.stdout, sys.stderr
for line in sys.stdin:
    name, *arguments = json.loads(line)
    found = {"cycles": cycles, "nicas": nicas}[name](*arguments)
    print(json.dumps(found), file=answers, flush=True)
