"""Prints DAPPER's seconds per cycle and its RMSE. It runs in DAPPER's own environment.

DAPPER scores only its error, and has the quickest settings that we found to leave that unchanged.
"""

import json
import sys
import time

import dapper
import dapper.da_methods as methods
import dapper.tools.progressbar
import numpy as np
from dapper.mods.Lorenz96 import sakov2008
from dapper.tools.localization import nd_Id_localization

dapper.tools.progressbar.disable_progbar = True
dapper.rc.liveplotting = False
dapper.rc.comps.error_only = True
METHODS = {  # the model's steps in a cycle, and the method
    "3dvar": (1, lambda: methods.Var3D(B="eye", xB=0.25)),
    "envar": (1, lambda: methods.LETKF(N=10, infl=1.03, loc_rad=4)),
    "en4dvar": (4, lambda: methods.iEnKS("Sqrt", N=20, Lag=4, infl=1.02, nIter=2)),
}

steps, make = METHODS[sys.argv[1]]
cycles, burn_in, seed = map(int, sys.argv[2:])
twin = sakov2008.HMM.copy()
twin.tseq.dko, twin.tseq.Ko = steps, cycles - 1
twin.Obs(0).localizer = nd_Id_localization((40,), (4,))  # four points share a local analysis
dapper.set_seed(seed)
truth, observations = twin.simulate()
seconds = []
for _ in range(3):
    method, started = make(), time.perf_counter()
    method.assimilate(twin, truth, observations)
    seconds.append((time.perf_counter() - started) / cycles)
errors = np.sqrt(np.mean(method.stats.err.a[burn_in:] ** 2, axis=1))
print(json.dumps([min(seconds), errors.mean()]))
