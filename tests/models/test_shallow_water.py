import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from support import BEGIN
from toyvar.apps.runner import plan
from toyvar.core.fields import root_mean_square
from toyvar.core.operator import dot_product_test
from toyvar.core.time import Slots
from toyvar.geometry.staggering import Staggering
from toyvar.models.trajectory import Trajectory

START = "initial condition.analytic init"


def prepared(name, **overrides):
    forecast = plan(
        name, {key.replace("_", " ").replace("  ", "."): v for key, v in overrides.items()}
    ).prepare()
    return forecast.model, forecast.initial


def days(model, state, count):
    return state.with_data(model.advance(state.data, round(count * 86400 / model.dt)))


@pytest.mark.parametrize(
    ("cells", "l2"), [(2562, 2.0e-4), pytest.param(10242, 6e-5, marks=pytest.mark.skill)]
)
def test_williamson_2(cells, l2):
    summary = toyvar.run(
        "sw-williamson2", overrides={"geometry.cells": cells}, report=False
    ).summary
    print(cells, summary["error"], summary["drift"])
    assert summary["error"]["h"]["l2"] <= l2
    assert summary["error"]["h"]["linf"] <= 5e-4
    assert summary["drift"]["mass"] <= 1e-13
    assert summary["drift"]["energy"] <= 1e-8


def test_layers_over_a_mountain_lose_energy_only_to_the_time_step():
    drifts = []
    for step in ("PT10M", "PT5M"):
        model, state = prepared(
            "sw-williamson5", geometry__cells=642, model__layers=3, model__tstep=step
        )
        before, after = model.invariants(state), model.invariants(days(model, state, 2))
        assert after["mass"] == pytest.approx(before["mass"], rel=1e-14)
        drifts.append(abs(after["energy"] / before["energy"] - 1))
    assert drifts[1] < min(drifts[0] / 12, 1e-10)


def test_a_balanced_flow_with_shear_between_layers_is_steady():
    model, state = prepared("sw-williamson2", model__layers=2, model__density_ratio=0.5)
    sines, speeds = model.mesh.xyz[:, 2], np.array([10.0, 4.0])
    top, bottom = -np.outer(6.37122e6 * 7.292e-5 * speeds + speeds**2 / 2, sines**2) / 9.80616
    state["h"] = 2000 + np.array([top - bottom, bottom - 0.5 * top]) / 0.5
    state["normal_velocity"] *= speeds[:, None] / 38.61
    assert np.abs(days(model, state, 2)["h"] - state["h"]).max() < 0.005 * np.ptp(state["h"])


def test_a_tracer_goes_round_with_the_wind_and_keeps_its_mass():
    model, state = prepared("sw-williamson2", model__tracers=["q", "even"])
    state["q"], state["even"] = 1 + model.mesh.xyz[:, 0], 3.0
    later = days(model, state, 3)  # a quarter of a turn
    assert_allclose(later["q"][0], 1 + model.mesh.xyz[:, 1], atol=0.02)
    assert_allclose(later["even"], 3.0)
    assert_allclose(
        *((fields["q"] * fields["h"]) @ model.mesh.areas for fields in (state, later)), rtol=1e-9
    )


def test_the_rossby_haurwitz_wave_moves_at_about_its_barotropic_speed():
    model, state = prepared("sw-williamson6", geometry__cells=2562)
    wave = np.exp(4j * np.radians(model.mesh.places["longitude"])) * model.mesh.areas
    before, after = (fields["h"][0] @ wave for fields in (state, days(model, state, 2)))
    assert abs(after / before) == pytest.approx(1, abs=0.1)
    assert np.degrees(np.angle(after / before)) / 8 == pytest.approx(
        11.5, abs=0.8
    )  # 12.2 with no divergence


@pytest.fixture(scope="module")
def turbulent():
    model, state = prepared(
        "sw-forced", geometry__cells=642, model__layers=3, model__tracers=["q", "qc"]
    )
    return model, days(model, state, 5).data, Slots(BEGIN, model.step, round(43200 / model.dt) + 1)


def test_the_adjoint_over_twelve_hours(turbulent, rng):
    model, x, slots = turbulent
    for operator in (
        Trajectory(model, x, slots),
        Trajectory(model, x, slots, memory=1),
    ):
        assert dot_product_test(operator, rng) < 1e-12
    # Tracers are small beside h, so each pair of variables is tested by itself.
    linear = Trajectory(model, x, slots)
    for source in model.space.slices.values():
        for target in model.space.slices.values():
            dx, dy = np.zeros((2, len(x)))
            dx[source] = rng.standard_normal(len(x))[source]
            dy[target] = linear.forward(dx)[target]
            assert dx @ linear.adjoint(dy) == pytest.approx(dy @ dy, rel=1e-12, abs=0)


def test_the_tangent_linear_error_falls_at_second_order(turbulent, rng):
    model, x, slots = turbulent
    linear, dx = Trajectory(model, x, slots), 0.01 * x * rng.standard_normal(len(x))
    errors = [
        model.advance(x + e * dx, slots.count - 1) - linear.end - e * linear.forward(dx)
        for e in (0.1, 0.01)
    ]
    for part in model.space.slices.values():
        assert np.linalg.norm(errors[0][part]) / np.linalg.norm(errors[1][part]) == pytest.approx(
            100, rel=0.02
        )


def test_an_ensemble_is_its_members(turbulent):
    model, x, _ = turbulent
    assert_allclose(
        model.advance(np.column_stack([x, 1.01 * x]), 3)[:, 1], model.advance(1.01 * x, 3)
    )


def test_the_stability_limit_is_named_and_is_the_real_one():
    with pytest.raises(
        toyvar.InputError, match=r"tstep: 7200 s is past the stability limit"
    ) as error:
        prepared("sw-williamson5", geometry__cells=642, model__tstep="PT2H")
    limit = int(re.search(r"limit of (\d+) s", str(error.value))[1])
    model, state = prepared("sw-williamson5", geometry__cells=642)
    model.dt = limit
    assert np.isfinite(model.advance(state.data, 400)).all()
    model.dt = 1.15 * limit
    assert not np.isfinite(model.advance(state.data, 400)).all()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"geometry__cells": 1000}, "162, 642, 2562"),
        ({"model__hyperdiffusion_time": "PT1H"}, "stability limit. .* must be PT"),
        ({"model__tracers": ["h"]}, "cannot be the name"),
        ({"model__mountains": []}, "needs its mountain"),
        ({"model__mountains": [{"lat": 0, "lon": 0, "height": 9000}]}, "must be positive"),
        ({"geometry": {"resol": 40}}, "needs a mesh"),
    ],
)
def test_faults(overrides, message):
    with pytest.raises(toyvar.InputError, match=message):
        prepared("sw-williamson5", **{"geometry__cells": 642} | overrides)


def test_a_forecast_goes_on_from_its_own_file():
    short = {"geometry.cells": 162, "forecast length": "P2D", "output.frequency": "P1D"}
    whole = toyvar.run("sw-forced", overrides=short, report=False)
    start = {"date": "2000-01-02", "filename": whole.out / "forecast.nc"}
    rest = toyvar.run(
        "sw-forced",
        overrides=short | {"initial condition": start, "forecast length": "P1D"},
        report=False,
    )
    xr.testing.assert_equal(rest["forecast"].isel(time=-1), whole["forecast"].isel(time=-1))


def test_topography_from_a_file():
    lat, lon = np.arange(-90.0, 91, 3), np.arange(0.0, 360, 3)
    hill = 500 * (1 + np.cos(np.radians(lat[:, None])) * np.cos(np.radians(lon)))
    xr.Dataset({"orog": (("lat", "lon"), hill)}, {"lat": lat, "lon": lon}).to_netcdf("orog.nc")
    model, _ = prepared(
        "sw-williamson2", model__topography={"filename": "orog.nc", "variable": "orog"}
    )
    assert_allclose(model.ground, 500 * (1 + model.mesh.xyz[:, 0]), atol=1)


@pytest.mark.filterwarnings("ignore:.*_FillValue")
@pytest.mark.parametrize(("layers", "level"), [(1, 500), (3, 200)])
def test_a_start_from_era_interim(layers, level, real):
    start = {"method": "latitude-longitude file", "filename": real / "eraint_uvz.nc", "record": 1}
    overrides = {START: start, "model.layers": layers, "forecast length": "P2D"}
    run = toyvar.run("sw-williamson2", overrides=overrides, report=False)["forecast"]
    first = run.isel(time=0, level=0, missing_dims="ignore")
    era = xr.load_dataset(real / "eraint_uvz.nc").isel(month=1).sel(level=level)
    era = era.interp(
        latitude=first["lat"].clip(-89.99, 89.99), longitude=first["lon"].clip(max=179.25)
    )
    assert_allclose(first["surface_height"], era["z"] / 9.80616, atol=5)
    assert np.corrcoef(first["u"], era["u"])[0, 1] > 0.99
    assert np.corrcoef(run["surface_height"][0], run["surface_height"][-1])[0, 1] > 0.9


@pytest.mark.skill
def test_the_forced_flow_is_chaotic_and_stable_for_200_days(rng):
    model, first = prepared("sw-forced")
    staggering = Staggering.of(model.space)
    second = first.with_data(first.data + 1e-3 * rng.standard_normal(len(first.data)))
    first, second = days(model, first, 100), days(model, second, 100)
    climate, apart = [], []
    for _ in range(20):
        first, second = days(model, first, 5), days(model, second, 5)
        climate.append(staggering.centre(first)["v"])
        apart.append(root_mean_square(staggering.centre(first - second))["v"])
    spread = np.sqrt(2 * np.var(climate, axis=0, ddof=1).mean())
    print(
        f"two runs differ by {np.mean(apart):.1f} m/s in v, and two days of one run by {spread:.1f}"
    )
    assert np.mean(apart) == pytest.approx(spread, rel=0.15)
    assert 5 < spread < 50
    assert first["h"].min() > 1000


def test_threads_do_not_change_an_ensemble_forecast(monkeypatch, rng):
    forecast, found = plan("sw-forced").prepare(), []
    members = forecast.initial.data[:, None] + 1e-3 * rng.standard_normal((1, 5))
    for threads in (1, 3):
        monkeypatch.setattr("toyvar.core.threads.cores", lambda n=threads: n)
        found.append(forecast.model.advance(members, 2))
    np.testing.assert_array_equal(*found)
