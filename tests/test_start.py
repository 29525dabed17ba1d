"""A run imports only what it uses, and behaves as if it had imported everything."""

import json
import os
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from typing import Literal

import pytest
from pydantic import Field
from scipy import special, stats

import toyvar
from toyvar.apps.application import best_fit
from toyvar.apps.catalogue import applications, choose
from toyvar.config.options import Options
from toyvar.config.section import Where, located
from toyvar.diagnostics.health.symptom import surely_above, surely_below
from toyvar.diagnostics.intervals import critical_value

ROOT = Path(__file__).parents[1]
HEAVY = [
    *("scipy.linalg", "scipy.special", "scipy.sparse", "scipy.spatial", "scipy.fft", "xarray"),
    *("pandas", "pint", "matplotlib", "joblib", "optuna", "mpi4py", "pyproj", "ducc0", "rich"),
    *("numba.np.linalg", "toyvar.models.qg", "toyvar.models.shallow_water", "toyvar.api"),
    *("toyvar.covariance.blocks.nicas", "toyvar.covariance.diffusion", "toyvar.apps.comparison"),
]


def printed_by(code, **environment):
    command = [sys.executable, "-c", code]
    lines = subprocess.check_output(command, encoding="utf-8", env=os.environ | environment)
    return json.loads(lines.splitlines()[-1])


def test_a_small_run_loads_no_heavy_module(tmp_path):
    text = (ROOT / "experiments" / "l96-3dvar.yaml").read_text(encoding="utf-8")
    path = tmp_path / "small.yaml"
    path.write_text(text.replace("2400", "401").replace("in: 400", "in: 1"), encoding="utf-8")
    toyvar.run(path, tmp_path / "first", report=False)  # a compiler needs more
    code = f"""
import atexit, json, sys, toyvar.cli
atexit.register(lambda: print(json.dumps(list(sys.modules))))
sys.argv[1:] = ["run", {str(path)!r}, "--out", {str(tmp_path / "second")!r}, "--no-report"]
toyvar.cli.main()
"""
    assert not set(HEAVY) & set(printed_by(code, OPENBLAS_NUM_THREADS="1", PYTHONUTF8="1"))


def test_a_registry_knows_its_modules_and_a_users_class_keeps_its_name():
    code = """
import importlib, json, pathlib, toyvar
from toyvar import extend
from toyvar.models.base import analytic_inits
from toyvar.obs.networks.base import networks

tables = [getattr(extend, name) for name in extend.__all__] + [analytic_inits, networks]
tables = [registry._known for registry in tables if hasattr(registry, "find_in")]
modules = lambda: [{n: c if type(c) is str else c.__module__ for n, c in t.items()} for t in tables]
before = modules()
extend.models.register("L96")(type("Mine", (), {}))
root = pathlib.Path(toyvar.__path__[-1])
for folder in ("models", "obs", "covariance", "biascorr"):
    for path in (root / folder).rglob("[!_]*.py"):
        importlib.import_module(".".join(["toyvar", *path.relative_to(root).with_suffix("").parts]))
assert not [cls for table in tables for cls in table.values() if type(cls) is str]
print(json.dumps([before, modules()]))
"""
    before, after = printed_by(code)
    assert after == [table | {"L96": "__main__"} if "L96" in table else table for table in before]


def test_a_registrys_classes_are_a_plain_dict():
    code = """
import copy, json
from toyvar import extend
classes = extend.predictors.classes
copies = [copy.copy(classes), copy.deepcopy(classes), classes | {}, {} | classes]
print(json.dumps([type(c) is dict and all(map(callable, c.values())) for c in (classes, *copies)]))
"""
    assert all(printed_by(code))


def test_a_users_sections_may_be_told_apart_by_a_key():
    class Linear(Options):
        law: Literal["linear"]

    class Power(Options):
        law: Literal["power"]
        exponent: float = 2

    class Surface(Options):
        drag: Linear | Power = Field(discriminator="law")

    assert Surface.model_validate({"drag": {"law": "power"}}).drag.exponent == 2


def test_the_first_application_that_fits_is_the_best():
    kinds = list(applications())
    keys = {key for kind in kinds for key in kind.Options.top_keys()}
    for kind in kinds:
        fields = kind.Options.model_fields.values()
        needed = {field.alias: 1 for field in fields if field.is_required()}
        pairs = combinations(kind.Options.top_keys(), 2)
        extras = [{key: value} for key in keys for value in (1, None)]
        for extra in (*extras, *(dict.fromkeys(pair, 1) for pair in pairs)):
            config = located(needed | extra, Where())
            assert choose(config) is best_fit(config, kinds), config


def test_blas_is_limited_even_if_scipy_is_first_used_later():
    code = """
import json, threadpoolctl
from toyvar.core.threads import blas_threads
with blas_threads().limit(limits=1):
    import scipy.linalg
    print(json.dumps([library["num_threads"] for library in threadpoolctl.threadpool_info()]))
"""
    assert set(printed_by(code, OPENBLAS_NUM_THREADS="2")) <= {1}


@pytest.mark.parametrize("count", [1, 2, 3, 4, 15, 160, 5001])
def test_the_quantiles_are_scipys(count):
    assert critical_value(count, 2) == pytest.approx(special.stdtrit(count, 0.975), rel=1e-9)
    low, high = 0.7 * stats.chi2.ppf([1e-3, 1 - 1e-3], count) / count
    for factor in (0, 0.01, 0.9, 1 - 1e-6, 1 + 1e-6, 1.1, 100):
        assert surely_above(factor * high, 0.7, count) == (factor > 1)
        assert surely_below(factor * low, 0.7, count) == (factor < 1)


def test_a_clear_symptom_needs_no_quantile(monkeypatch):
    monkeypatch.setattr("toyvar.diagnostics.health.symptom.scipy", None)
    assert surely_below(0.1, 0.7, 50)
    assert surely_above(5, 1.5, 50)
