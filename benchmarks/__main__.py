"""Prints each ratio beside its target, and writes them to build/bench.json."""

import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import (
    b_models,
    covariance,
    cycles,
    first_run,
    growth,
    large,
    letkf,
    lorenz96,
    oops,
    ranks,
    regional,
    release,
    shallow_water,
    start,
)

GROUPS = (
    release,
    start,
    first_run,
    covariance,
    shallow_water,
    lorenz96,
    cycles,
    letkf,
    ranks,
    growth,
    b_models,
    large,
    regional,
    oops,
)
AT_LEAST = {
    **dict.fromkeys(("sw-hybrid_vs_release", "sw-4dvar_vs_release"), 1),
    **dict.fromkeys(("nicas_40962_vs_release", "nicas_163842_vs_release"), 1),
    **{f"l96-{name}_vs_release": 1 / 1.5 for name in ("3dvar", "envar", "4dvar", "selftuned")},
    "nicas_vs_scipy": 1.6,
    "ensemble_b_vs_scipy": 4.5,
    "sw_step_vs_scipy": 4,
    "l96_4dvar_vs_numpy": 5,
    "l96_4dvar_vs_oops": 7,
    "small_4dvar_vs_release": 1.6,
    "reported_3dvar_vs_release": 1.4,
    **{f"first_{name}_vs_release": 1.5 for name in ("l96-3dvar", "sw-4dvar")},
    "3dvar_vs_dapper": 2,
    "envar_vs_dapper": 8,
    "en4dvar_vs_dapper": 4,
    "two_rank_speedup": 1.6,
    **{f"regional_{kind}_vs_gridpp": 2.5 for kind in ("plane", "sphere")},
    "letkf_vs_nedas": 3.5,
    **{f"course_{name}_vs_oops": 2 for name in oops.STEPS},
    "fine_4dvar_vs_oops": 4,
    "capstone_vs_oops": 20,
}
AT_MOST = {
    "large_hybrid_gigabytes": 2.2,
    "sw_adjoint_cost": 3,
    "tenfold_growth": 13,
    "diffusion_cost_per_point": 2,
}


def main(wanted: list[str]) -> None:
    groups = {group.__name__.split(".")[-1]: group for group in GROUPS}
    if set(wanted) - set(groups):
        sys.exit(f"The benchmarks are: {', '.join(groups)}.")
    path = Path("build/bench.json").resolve()
    path.parent.mkdir(exist_ok=True)
    found: dict[str, dict[str, float]] = {"ratios": {}, "figures": {}}
    for group in wanted or groups:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch), threadpool_limits(1):
            for name, value in groups[group].measure():
                note, missed = "", False
                if name in AT_LEAST:
                    note, missed = f"target ≥ {AT_LEAST[name]:.3g}", value < AT_LEAST[name]
                if name in AT_MOST:
                    note, missed = f"target ≤ {AT_MOST[name]}", value > AT_MOST[name]
                if missed:
                    note += "  MISSED"
                found["ratios" if note else "figures"][name] = float(value)
                print(f"{name:64} {value:9.3g}  {note}", flush=True)
                path.write_text(json.dumps(found, indent=2) + "\n")


main(sys.argv[1:])
