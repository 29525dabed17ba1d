"""What the figures draw, held against the cycle's own steps and against geography."""

import io
import json
import shutil
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
import yaml
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose

import toyvar
from support import SMALL_SPHERE, short
from toyvar.apps.cycling import last_cycles
from toyvar.models.base import models
from toyvar.report import assimilation, coastlines, figures, player
from toyvar.report.style import WIDTH, save_png, styled

FORMATS = Path(__file__).parents[1] / "formats"
CHECKED = {
    "cost function.observations.observers.0.obs filters": [
        {"filter": "Background Check", "threshold": 1.5}
    ]
}


def lines(panel):
    return {line.get_label(): line.get_xydata() for line in panel.lines}


def titled(figure):
    return {panel.get_title("left"): panel for panel in figure.axes}


def test_the_opening_figures_are_the_cycles_own_states_and_observations():
    settings = CHECKED | {"cycling.cycles": 70, "cycling.burn in": 0}
    steps = list(toyvar.cycle("l96-3dvar", overrides=settings))
    result = toyvar.run("l96-3dvar", overrides=settings, report=False)
    errors = [
        [np.mean((x - s.truth).data ** 2) ** 0.5 for x in (s.background, s.analysis)] for s in steps
    ]
    best = max(range(10, 70), key=lambda cycle: errors[cycle][0] - errors[cycle][1])
    shown, (obs,) = steps[best], steps[best].observations
    figure = result.figure("assimilation")
    assert "from {:#.3g} to {:#.3g}. The average".format(*errors[best]) in figure.get_label()
    assert figure.get_label().count("Crosses") == 1 and "Faint" not in figure.get_label()
    (teeth, *_) = result.figure("sawtooth").axes[0].lines
    assert_allclose(teeth.get_ydata(), np.ravel(errors[:30]))
    assert result.figure("errors").axes  # the page leaves it out
    upper, lower = map(lines, figure.axes)
    for stage in ("truth", "background", "analysis"):
        assert_allclose(upper[stage][:, 1], getattr(shown, stage).data)
        assert_allclose(lower[stage][:, 1], (getattr(shown, stage) - shown.truth).data)
    dots = np.column_stack([40 * obs.metadata["location"], obs.values])
    assert 0 < obs.used.sum() < 40
    assert_allclose(upper["observations"], dots[obs.used], atol=1e-12)
    assert_allclose(upper["rejected"], dots[~obs.used], atol=1e-12)
    diagram = titled(result.figure("assimilation-in-time"))["Analysis − truth"].collections[0]
    assert_allclose(diagram.get_array(), [(s.analysis - s.truth).data for s in steps[-60:]])


@pytest.mark.parametrize(
    ("cost_type", "label"), [("3D-Var", "observations"), ("4D-Var", "observations at other times")]
)
def test_a_single_analysis_opens_in_the_same_way(cost_type, label):
    settings = {"cost function.cost type": cost_type}
    result = toyvar.run("l96-analysis", overrides=settings, report=False)
    drawn, obs = lines(result.figure("assimilation").axes[0]), result["observations-stations"]
    for stage in ("truth", "background", "analysis"):
        assert_allclose(drawn[stage][:, 1], result[stage]["x"][0])
    assert_allclose(drawn[label].T, [40 * obs["location"], obs["ObsValue"][:, 0]], atol=1e-12)


def test_lorenz_63_is_drawn_between_its_cycles_too():
    result = short("l63-3dvar", 4, {"cycling.training.free run.samples": 20})
    states, figure = result["last-cycles"], result.figure("assimilation")
    assert [panel.get_ylabel() for panel in figure.axes] == ["X", "Y", "Z"]
    forecasts = lines(figure.axes[2])["forecast"][:, 1].reshape(3, -1)[:, 1:]
    assert_allclose(forecasts[:, 0], states["analysis_x"][:-1, 2])
    assert_allclose(forecasts[:, -1], states["background_x"][1:, 2])
    path = lines(result.figure("attractor").axes[0])["truth"].reshape(3, 26, 2)
    assert_allclose(path[:, -1], states["truth_x"][1:, ::2])
    assert "Crosses" not in figure.get_label() and result.figure("assimilation-in-time")


def test_a_forecast_of_lorenz_63_is_series_and_an_attractor():
    start = {"date": "2000-01-01T00:00:00Z", "analytic init": {"method": "noise"}}
    config = {"geometry": {"resol": 3}, "model": {"name": "L63"}, "initial condition": start}
    result = toyvar.run(config | {"forecast length": "P2D"}, report=False)
    x, figure = result["forecast"]["x"], result.figure("forecast")
    assert_allclose(lines(figure.axes[0])["point 1"][:, 1], x[:, 1])
    assert "stripe" not in figure.get_label()
    assert_allclose(result.figure("attractor").axes[0].lines[0].get_xydata(), x[:, ::2])


def test_a_state_too_large_to_keep_is_still_drawn_with_its_observations(monkeypatch):
    monkeypatch.setattr(last_cycles, "MOST_STATE_VALUES", 100)
    monkeypatch.setattr(last_cycles, "MOST_IN_A_WINDOW", 10)
    result = short("l96-3dvar", 4)
    assert "last-cycles" not in result.summary["datasets"] and player.player(result) is None
    drawn = lines(result.figure("assimilation").axes[0])
    assert_allclose(drawn["observations"][:, 0], range(0, 40, 4), atol=1e-12)
    assert_allclose(drawn["analysis"][:, 1], result["analysis"]["x"][0])


def test_an_earlier_releases_run_with_no_truth_is_drawn_from_its_history():
    result = toyvar.Result(shutil.copytree(FORMATS / "v2", "old"))
    assert set(lines(result.figure("assimilation").axes[0])) == {"background", "analysis"}
    diagram = titled(result.figure("assimilation-in-time"))["Analysis"].collections[0]
    assert_allclose(diagram.get_array(), result["history"]["analysis_x"])


def test_a_long_history_is_thinned_to_fit(monkeypatch):
    monkeypatch.setattr(player, "MOST_BYTES", 10 * 3 * 40 * 2)
    film = player.player(short("l96-3dvar", 95, {"cycling.save every": 1}))
    assert (len(film["times"]), film["every"]) == (10, 10)
    assert film["times"][-1] == "2000-01-24 18:00 UTC"  # 95 windows of 6 hours


def test_figures_are_saved_for_print(command, monkeypatch):
    monkeypatch.setitem(figures._DRAWINGS, "cycling", (assimilation.figures,))  # one is enough
    result = short("l96-3dvar", 1)
    paths = result.save_figures("svg", "print")
    assert Path("print/assimilation.svg") in paths
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in paths)
    command("report", result.out, "--format", "pdf")
    assert all((result.out / f"{p.stem}.pdf").read_bytes().startswith(b"%PDF") for p in paths)
    assert "png, pdf or svg" in command("report", result.out, "--format", "doc", status=2)


def test_a_comparison_over_two_numbers_is_a_heat_map_and_curves():
    grid = {"ensemble.update.support radius": [12, 4, 8], "ensemble.members": [4, 6]}
    result = short("l96-hybrid", 3, {"comparison": {"variants": {"my B": {}}, "grid": grid}})

    def error(radius, members):
        variant = result.summary["variants"][f"my B support radius={radius} members={members}"]
        return variant["rmse"]["analysis"]["x"]

    expected = np.array([[error(radius, members) for radius in (4, 8, 12)] for members in (4, 6)])
    panel = result.figure("heat-map").axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("support radius (grid points)", "members")
    assert_allclose(panel.images[0].get_array(), expected)
    curve = lines(result.figure("curve-1").axes[0])["my B members=6"]
    assert_allclose(curve.T, [[4, 8, 12], expected[1]])
    assert [len(panel.lines) for panel in result.figure("growth").axes] == [1, 2, 2, 2, 2, 2]
    reported = {name for name, _ in figures.all_figures(result)}
    assert "curve-2" in reported and "scorecard" not in reported  # which has only one variable
    assert result.figure("scorecard").axes


def test_large_changes_can_be_read_and_do_not_hide_small_ones():
    path = "cost function.observations.observers.0.obs error.standard deviation"
    errors = {"sharp": 0.1, "usual": 1, "vague": 2, "poor": 5}
    variants = {name: {"set": {path: error}} for name, error in errors.items()}
    section = {"variants": variants, "reference": "usual", "seeds": 3}
    result = short("l96-envar", 60, {"comparison": section})
    rmse, *_, change = (figure := result.figure("forecast-scores")).axes
    curves = lines(rmse)
    assert curves["vague"][0, 1] > 3 * curves["sharp"][0, 1]
    assert len(curves) == 4 and len(change.lines) == 3 and "over 3 times" in figure.get_label()
    assert rmse.get_yscale() == "log" and list(rmse.get_xticks()) == [6, 12, 18, 24]
    card = titled(result.figure("scorecard"))["sharp: RMSE"]
    percents = 100 * (curves["sharp"][:, 1] / curves["usual"][:, 1] - 1)
    assert_allclose([float(text.get_text()) for text in card.texts], percents, atol=0.5)
    _, lower = result.figure("ranking").axes[:2]
    drawn = result.summary["variants"]["sharp"]["difference"]["x"]["mean"]
    assert drawn in lower.lines[0].get_xdata() and "off the scale" in lower.texts[-1].get_text()


def test_what_was_estimated_of_the_model_is_drawn():
    result = short("l96-parameter", 3, {"nature run.model.f": 8.5})
    assert_allclose(lines(result.figure("parameters").axes[0])["truth"][:, 1], 8.5)
    result = short("l96-weak", 3, {"comparison.seeds": 1})
    number = 1 + result.summary["ranking"].index("weak")
    assert result.figure(f"model-error-{number}").get_suptitle() == "weak"


def test_a_caption_says_which_variable_the_analyses_leave_alone():
    caption = (
        short("l96-two-scale", 40, {"cost function.analysis variables": ["x"]})
        .figure("scores")
        .get_label()
    )
    assert "hardly change the error of y" in caption and "error of x" not in caption


def test_arrows_are_the_wind():
    mesh = toyvar.mesh(642)
    latitude = mesh.places["latitude"]
    state = toyvar.fields(mesh, h=latitude, u=np.cos(np.radians(latitude)), v=latitude / 90)
    (arrows,) = toyvar.plot(state, variable="h").findobj(Quiver)
    assert_allclose(arrows.U, np.cos(np.radians(arrows.Y)), atol=0.04)
    assert_allclose(arrows.V, arrows.Y / 90, atol=0.04)
    assert not toyvar.plot(state).findobj(lambda artist: artist.get_gid() == "coastlines")


def test_the_wind_of_a_dirac_test_turns_round_each_impulse():
    settings = {"geometry.cells": 642, "dirac.lon": [175, 60], "randomization": None}
    result = toyvar.run("sw-dirac", overrides=settings | {"block tests": False}, report=False)
    figure = result.figure("dirac")
    pairs = zip(figure.findobj(Quiver), result.summary["dirac"], (-1, 1), strict=True)
    for arrows, impulse, anticlockwise in pairs:
        east, north = (arrows.X - impulse["lon"] + 180) % 360 - 180, arrows.Y - impulse["lat"]
        assert abs(east.mean()) < 10 and np.ptp(arrows.X) < 150
        turn = east * arrows.V - north * arrows.U
        assert anticlockwise * turn.sum() > 0.9 * np.abs(turn).sum()
    assert "Arrows" in figure.get_label() and "mountain" not in figure.get_label()


def test_maps_of_shallow_water_have_its_mountains_and_fit_a_phone():
    static = {key: value for key, value in SMALL_SPHERE.items() if not key.startswith("ensemble")}
    result = short("sw-3dvar", 1, static)
    figure = result.figure("assimilation")
    (feet,) = (line.get_xydata() for line in figure.axes[0].lines if line.get_gid() == "mountains")
    for peak in ((90, 35), (-70, -35)):
        assert np.isclose(np.hypot(*(feet - peak).T), 20).sum() > 30
    caption = figure.get_label()
    assert "mountain" in caption and "rejected" not in caption and "monitored" not in caption
    with styled():
        save_png(figure, io.BytesIO())
    box = figure.get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= WIDTH


def outlines(model):
    Path("config.resolved.yaml").write_text(yaml.safe_dump({"model": model}), encoding="utf-8")
    return coastlines.mountain_outlines(SimpleNamespace(out=Path()))


def test_ground_from_a_file_is_outlined_a_quarter_of_the_way_up(caplog):
    lat, lon = np.arange(90.0, -91, -3), np.arange(0.0, 360, 3)
    cone = 2000 * np.maximum(1 - np.hypot(lat[:, None] - 30, lon - 300) / 40, 0)
    xr.Dataset({"orog": (("lat", "lon"), cone)}, {"lat": lat, "lon": lon}).to_netcdf("orog.nc")
    model = {"name": "ShallowWater", "topography": {"filename": "orog.nc", "variable": "orog"}}
    points = outlines(model)
    points = points[np.abs(points[:, 0]) < 180]
    assert len(points) > 50
    assert_allclose(np.hypot(*(points - (-60, 30)).T), 30, atol=0.5)
    Path("orog.nc").unlink()
    assert not outlines(model).size and "orog.nc" in caplog.text
    assert not outlines({"name": "Alps", "mountains": 3}).size


def test_a_report_does_not_run_a_plugin_that_took_the_name_of_lorenz_63(monkeypatch):
    result = short("l63-3dvar", 3)
    monkeypatch.setitem(models.classes, "L63", object)
    assert len(lines(result.figure("attractor").axes[0])["truth"]) > 40


@pytest.fixture
def pacific():
    """Two cycles on a grid across the date line. Of three stations, the last is far out."""
    lat, lon = np.arange(-50.0, -29), np.arange(160.0, 191)
    field = (("lat", "lon"), np.full((len(lat), len(lon)), 280.0), {"units": "K"})
    xr.Dataset({"air_temperature": field}, {"lat": lat, "lon": lon}).to_netcdf("guess.nc")
    rows = ["-41,175,282", "-35,-175,279", "-45,165,320"]
    rows = [f"2020-01-01T02:00:00Z,{row}" for row in rows]
    Path("obs.csv").write_text("\n".join(["time,lat,lon,airTemperature", *rows]))
    observer = {
        "obs space": {"name": "stations", "obsdatain": {"obsfile": "obs.csv"}},
        "obs error": {"standard deviation": 1},
        "obs filters": [{"filter": "Background Check", "threshold": 5}],
    }
    begin = "2020-01-01T00:00:00Z"
    cost = {
        "cost type": "3D-Var",
        "time window": {"begin": begin, "length": "PT1H"},
        "geometry": {"points from": "guess.nc"},
        "model": {"name": "Identity", "tstep": "PT30M"},
        "background": {"date": begin, "filename": "guess.nc"},
        "background error": {"saber central block": {"saber block name": "ID"}},
        "observations": {"observers": [observer]},
    }
    config = {"cycling": {"cycles": 2, "burn in": 0}, "cost function": cost}
    return toyvar.run(config | {"variational": {"iterations": [{"ninner": 5}]}}, report=False)


def test_a_regional_map_has_its_coasts_and_departures(pacific):
    panel = titled(pacific.figure("assimilation"))["Observations"]
    assert (*panel.get_xlim(), *panel.get_ylim()) == (160, 190, -50, -30)
    used, rejected = panel.collections
    assert_allclose(used.get_offsets(), [[175, -41], [185, -35]])
    assert_allclose(rejected.get_offsets(), [[165, -45]])
    warm, cold = used.get_facecolors()
    assert warm[0] > warm[2] and cold[0] < cold[2]
    assert panel.child_axes[0].get_ylabel() == "O − B of airTemperature (K)"
    assert json.dumps(player.player(pacific), allow_nan=False)
    coast = panel.lines[0].get_xydata()
    wellington, open_sea = (174.8, -41.3), (185, -35)
    assert np.nanmin(np.hypot(*(coast - wellington).T)) < 0.5
    assert np.nanmin(np.hypot(*(coast - open_sea).T)) > 5
    assert not coastlines.on_earth(toyvar.Result(FORMATS / "sphere-v1" / "run"))


def test_the_coasts_pass_the_capes_and_are_kept(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("TOYVAR_CACHE", str(tmp_path))
    coasts = coastlines._coasts.__wrapped__
    with monkeypatch.context() as without:
        without.setattr(coastlines, "find_spec", lambda name: None)
        assert not coasts().size and "global-land-mask is missing" in caplog.text
    lines = coasts()
    agulhas, roca, comorin, barrow = (20.0, -34.83), (-9.5, 38.78), (77.55, 8.08), (-156.5, 71.39)
    for cape in (agulhas, roca, comorin, barrow):
        assert np.nanmin(np.hypot(*(lines - cape).T)) < 0.25
    assert np.nanmax(np.abs(np.diff(lines, axis=0))) < 0.3  # no line crosses the map
    monkeypatch.setattr(coastlines, "find_spec", lambda name: None)
    assert_allclose(coasts(), lines)
