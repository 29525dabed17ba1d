"""Prints DAPPER's seconds per cycle on the standard twin. It runs in DAPPER's own environment."""

import json
import sys
import time

import dapper.da_methods as methods
import dapper.tools.progressbar
from dapper.mods.Lorenz96 import bocquet2015loc, sakov2008

dapper.tools.progressbar.disable_progbar = True
CYCLES = 300
TWINS = {
    "3dvar": (sakov2008.HMM, 1, lambda: methods.Var3D(xB=0.02)),
    "envar": (bocquet2015loc.HMM, 1, lambda: methods.LETKF(N=10, infl=1.03, loc_rad=4)),
    "en4dvar": (sakov2008.HMM, 4, lambda: methods.iEnKS("Sqrt", N=20, Lag=4, infl=1.02)),
}

twin, steps, method = TWINS[sys.argv[1]]
twin = twin.copy()
twin.tseq.dko, twin.tseq.Ko = steps, CYCLES
truth, observations = twin.simulate()
seconds = []
for _ in range(3):
    started = time.perf_counter()
    method().assimilate(twin, truth, observations)
    seconds.append((time.perf_counter() - started) / (CYCLES + 1))
print(json.dumps(min(seconds)))
