"""The Python interface, users' own classes, and the examples in the manual."""

import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import gaussian_matrix, short
from toyvar.apps.experiments import load
from toyvar.apps.shipped import experiments as shipped

DOCS = Path(__file__).parents[2] / "docs"
COST = "cost function."
PLUGIN = """
import numpy as np
from toyvar import extend

@extend.models.register("Mine")
class Mine(extend.Model):
    def forward(self, x):
        x += 0.3 * np.sin(np.roll(x, 1))
        return x

@extend.models.register("MineLinear")
class MineLinear(Mine):
    class Options(extend.ModelOptions):
        adjoint_shift: int = -1
        slope: float = 0.3

    def forward_tangent(self, x, dx):
        return dx + self.options.slope * np.roll(np.cos(x) * dx, 1)

    def forward_adjoint(self, x, dy):
        return dy + self.options.slope * np.cos(x) * np.roll(dy, self.options.adjoint_shift)

@extend.operators.register("Cube")
class Cube(extend.ObsOperator):
    inputs = ("x",)

    def simulate(self, obs, columns):
        return columns["x"] ** 3

    def jacobian(self, obs, columns):
        return {"x": 3 * columns["x"][:, None] ** 2}

@extend.outer_blocks.register("Shift")
class Shift(extend.OuterBlock):
    def multiply(self, increment):
        return increment.with_data(np.roll(increment.data, 1, axis=0))

    multiply_adjoint = left_inverse_multiply = multiply

@extend.filters.register("Positive")
class Positive(extend.Filter):
    def fails(self, screening, chosen):
        return screening.departures < 0
"""


def examples(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_an_analysis_from_objects_is_the_dense_one(rng):
    members, points = rng.standard_normal((30, 6)), np.array([3, 4, 20])
    background = toyvar.fields(ring := toyvar.ring(30), x=np.arange(30))
    correlation = toyvar.block("spectral correlation", length_scale=2)
    parts = [(0.3, [correlation]), (0.7, [toyvar.block("Ensemble", localization=correlation)])]
    b = toyvar.chain(
        background,
        toyvar.block("Hybrid", components=parts),
        ensemble=toyvar.fields(ring, x=members[None]),
    )
    obs = toyvar.observations({"x": points + 1}, [0.5, 1, 2], location=points / 30)
    found = toyvar.analyse(background, b, [obs])
    dense = gaussian_matrix(30, 2) * (0.3 + 0.7 * np.cov(members))
    weights = np.linalg.solve(dense[points][:, points] + np.diag([0.25, 1, 4]), np.ones(3))
    assert_allclose(toyvar.to_xarray(found.increment)["x"], dense[:, points] @ weights, atol=1e-9)
    assert found.cost[-1]["J"] == pytest.approx(weights.sum() / 2)
    assert (
        "localization of 6 members" in b._repr_html_() and "<td>x</td>" in found.state._repr_html_()
    )
    assert toyvar.plot(found.increment)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: toyvar.mesh(100), "an icosahedral mesh has"),
        (lambda x: toyvar.fields(toyvar.ring(4), x=[1, 2]), "a value at each point"),
        (lambda x: toyvar.chain(x, toyvar.block("ID", radius=1)), "radius: unknown key"),
        (lambda x: toyvar.chain(x, toyvar.block("Ensemble"), ensemble=x), "at least 2 members"),
        (lambda x: toyvar.observations({"x": [1, 2]}, [1, 2, 3]), "as many"),
        (
            lambda x: toyvar.forecast(toyvar.model("L95", x.space.geometry, tstep="PT6H"), x, "6h"),
            "not a duration",
        ),
        (
            lambda x: toyvar.analyse(
                x, toyvar.chain(x, toyvar.block("ID")), [toyvar.observations({"x": 1}, 1)]
            ),
            "no location",
        ),
    ],
)
def test_faults(call, message):
    with pytest.raises(toyvar.InputError, match=message):
        call(toyvar.fields(toyvar.ring(8), x=1))


def test_the_examples_in_the_manual_run(command):
    script = [code for code in examples("python.md", "python") if "jax" not in code]
    exec("\n".join(script), {})
    Path("advection.py").write_text(next(code for code in script if "class Advection" in code))
    Path("forecast.yaml").write_text(examples("python.md", "yaml")[0])
    assert "48 steps" in command("run", "forecast.yaml")
    assert "passed" in command("check", "forecast.yaml", "--tests")


@pytest.fixture
def mine():
    Path("my modèle.py").write_text(PLUGIN)
    return {
        "plugins": ["my modèle.py"],
        COST + "model": {"name": "Mine", "tstep": "PT6H"},
        "nature run.initial condition": {
            "date": "2000-01-01",
            "analytic init": {"method": "noise"},
        },
    }


def test_a_model_with_only_a_forward_step(mine):
    for cost_type in ("3D-Var", "4D-Ens-Var"):
        summary = short(
            "l96-hybrid", 30, mine | {COST + "cost type": cost_type, "comparison.seeds": 2}
        ).summary
        assert (
            summary["variants"]["base"]["rmse"]["analysis"]["x"] < 0.75
        )  # the observations have 1
    with pytest.raises(
        toyvar.InputError,
        match=r"cost type: 4D-Var needs .* no method forward_tangent or forward_adjoint",
    ):
        too_large = {COST + "cost type": "4D-Var", COST + "geometry.resol": 1001}
        short("l96-hybrid", 30, mine | too_large)
    screened = short(
        "l96-3dvar",
        3,
        mine | {COST + "observations.observers.0.obs filters": [{"filter": "Positive"}]},
    )
    assert screened.summary["departures"]["stations"]["x"]["mean O-B"] > 0.5


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({}, "is valid"),
        ({COST + "model.adjoint shift": 1}, "model MineLinear fails its adjoint test"),
        ({COST + "model.slope": 0.31}, "model MineLinear fails its tangent-linear test"),
        (
            {COST + "background error.saber outer blocks.0": {"saber block name": "Shift"}},
            "block Shift fails its adjoint",
        ),
    ],
)
def test_check_tests_a_users_classes(fault, message, mine, command):
    settings = mine | {
        COST + "model.name": "MineLinear",
        COST + "observations.observers.0.obs operator.name": "Cube",
    }
    words = [f"--set={key}={json.dumps(value)}" for key, value in (settings | fault).items()]
    output = command("check", "l96-4dvar", "--tests", *words, status=int(bool(fault)))
    assert message in output and "operator Cube" in output


@pytest.mark.parametrize("name", ["sw-dirac", "l96-compare-b", "sw-varbc", "sw-williamson2"])
def test_our_own_classes_pass_the_check(name, command):
    assert "passed" in command("check", name, "--tests")


@pytest.mark.parametrize(
    ("code", "message"),
    [("\n1 / 0", "bad.py:2: ZeroDivisionError"), ("def", "bad.py:1: SyntaxError")],
)
def test_a_broken_plugin(code, message):
    Path("bad.py").write_text(code)
    with pytest.raises(toyvar.InputError, match=f"plugins: .*{message}"):
        short("l96-3dvar", 3, {"plugins": "bad.py"})


def test_an_installed_package_registers_through_an_entry_point():
    Path("package.py").write_text(PLUGIN)
    (about := Path("package-1.dist-info")).mkdir()
    (about / "METADATA").write_text("Name: package\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[toyvar.plugins]\nmine = package\n")
    setting = COST + "observations.observers.0.obs operator.name=Cube"
    assert b"is valid" in subprocess.check_output(
        [sys.executable, "-m", "toyvar", "check", "l96-3dvar", "--set", setting]
    )


def test_the_schema_takes_every_shipped_experiment_and_knows_the_keys(command):
    schema = json.loads(command("schema"))
    for name in shipped():
        jsonschema.validate(load(name)[1], schema)
    cycling = schema | {"anyOf": [{"$ref": "#/definitions/application%20cycling"}]}
    config = load("l96-hybrid")[1]
    jsonschema.validate(config, cycling)
    config["cost function"]["background error"]["saber central block"]["components"][0][
        "covariance"
    ]["saber outer blocks"][0]["stddev scale factor"] = "big"
    with pytest.raises(jsonschema.ValidationError, match="big"):
        jsonschema.validate(config, cycling)


def test_a_block_takes_the_keys_of_qgerror_which_have_underscores():
    state = toyvar.fields(toyvar.plane(20, 12), x=0.0)
    lengths = {"horizontal_length_scale": 1.0, "vertical_length_scale": 1.0}
    keys = lengths | {"standard_deviation": 3.0, "maximum_condition_number": 1e9}
    column = toyvar.chain(state, toyvar.block("QgError", **keys)) @ np.eye(240)[130]
    assert_allclose(column[130:132], [9, 9 * np.exp(-0.5)], rtol=1e-6)


def test_a_chain_writes_the_output_file_of_its_calibration(tmp_path):
    state, path = toyvar.fields(toyvar.ring(8), x=0.0), tmp_path / "stddev.nc"
    samples = state.with_data(np.random.default_rng(0).normal(size=(8, 10)))
    trained = toyvar.block("BUMP_StdDev", calibration={"output file": path})
    made = toyvar.chain(state, toyvar.block("ID"), trained, ensemble=samples)
    read = toyvar.chain(state, toyvar.block("ID"), toyvar.block("BUMP_StdDev", read={"file": path}))
    assert_allclose(read.todense(), made.todense())
