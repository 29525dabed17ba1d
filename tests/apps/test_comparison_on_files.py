"""Comparisons and searches with no truth."""

import csv

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import toyvar
from obs_archive import ENSEMBLE, LENGTH, OBSERVERS, SEARCH, Stations
from support import gaussian_matrix
from toyvar.apps.runner import plan
from toyvar.diagnostics.intervals import interval
from toyvar.diagnostics.withheld import by_station

SCORE = "mean absolute error"
CHECK = {"filter": "Background Check"}


@pytest.fixture(autouse=True)
def in_one_process(monkeypatch):
    monkeypatch.setattr("toyvar.apps.comparison.workers._Pool.size_for", lambda tasks: 1)


@pytest.fixture
def files(rng):
    return Stations(rng)


def trials(result, name="base"):
    return [run["score"] for run in result.summary["variants"][name]["search"]["runs"]]


def test_scores_and_intervals_are_the_jackknifes_over_stations(files):
    result = files.run(
        {"variants": {"short": {}, "long": {"set": {LENGTH: 2}}}, "reference": "long"}
    )
    short, long = (files.errors(length, files.withheld) for length in (1, 2))
    found = result.summary["variants"]["short"]
    assert result.summary["withheld"] == {"x": {"stations": 6, "values": 21}}
    assert found[SCORE]["analysis"]["x"] == pytest.approx(np.nanmean(short))
    assert found["departures"]["withheld"]["x"]["mean absolute O-A"] == pytest.approx(
        np.nanmean(short)
    )
    for errors, bounds in (
        (short, found["interval"]["x"]),
        (short - long, found["difference"]["x"]["interval"]),
    ):
        without = [np.nanmean(np.delete(errors, station, axis=1)) for station in range(6)]
        half = stats.t.ppf(0.975, 5) * np.sqrt(5 * np.var(without))
        assert_allclose(bounds, np.nanmean(errors) + np.array([-half, half]), rtol=1e-6)
    data = result["comparison"].sel(variant="short", variable="x", seed=result.summary["seeds"][0])
    assert_allclose(data["analysis_mean_absolute_error"], np.nanmean(short, axis=1), rtol=1e-6)
    assert data["mean_absolute_error"].sel(stage="analysis") == found[SCORE]["analysis"]["x"]
    with (result.out / "comparison.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["variant"] == "short")
    assert float(row[f"analysis {SCORE}"]) == found[SCORE]["analysis"]["x"]


def test_intervals_cover_though_a_stations_errors_persist(rng):
    covered, naive = [], []
    for _ in range(1000):
        stations = np.repeat(np.arange(15), rng.integers(1, 25, 15))
        paired = rng.standard_normal(15)[stations] + 0.5 * rng.standard_normal(len(stations))
        covered.append(np.prod(interval(by_station(paired, stations)[:, None])) < 0)
        naive.append(np.prod(interval(paired[:, None])) < 0)
    assert 0.93 < np.mean(covered) < 0.97 and np.mean(naive) < 0.5


def test_no_variant_gains_by_rejecting_what_it_fits_badly(files):
    files.values[3, 9] = 99
    files.write()
    filters = f"{OBSERVERS}.1.obs filters"
    picky = {"set": {filters: [CHECK | {"absolute threshold": 0.7}]}}
    comparison = {"variants": {"picky": picky, "plain": {}}}
    summary = files.run(comparison, {filters: [CHECK | {"absolute threshold": 20}]}).summary
    picky, plain = summary["variants"].values()
    assert picky["departures"]["withheld"]["x"]["count"] < 15
    errors = files.errors(1, files.withheld)
    assert picky[SCORE] == plain[SCORE] and summary["withheld"]["x"]["values"] == 20
    assert plain[SCORE]["analysis"]["x"] == pytest.approx(errors[errors < 50].mean())


def persistence_errors(files, length, lead):
    """Return F − O at the withheld stations after the burn-in, (times, stations)."""
    b, analyses = gaussian_matrix(files.size, length), [np.zeros(files.size)]
    for y in files.values:
        used, x = np.isfinite(y) & ~files.withheld, analyses[-1]
        total = b[used][:, used] + np.eye(used.sum())
        analyses.append(x + b[:, used] @ np.linalg.solve(total, (y - x)[used]))
    return (np.array(analyses[1:-lead]) - files.values[lead:])[:, files.withheld]


def test_forecasts_are_scored_on_the_same_values_with_stations_as_samples(files):
    picky = {"withheld.obs filters": [CHECK | {"absolute threshold": 0.7}]}
    variants = {"short": {}, "long": {"set": {LENGTH: 2}}, "picky": {"set": picky}}
    variants["none"] = {"set": {"cycling.forecasts": None}}
    forecasts = {"length": "PT2H", "regions": {"part": {"location": [0.15, 0.75]}}}
    comparison = {"variants": variants, "reference": "short", "seeds": 2}
    found = files.run(comparison, {"cycling.forecasts": forecasts}).summary["variants"]
    assert found["picky"]["forecast regions"] == found["short"]["forecast regions"]
    assert not found["none"]["forecast difference"]
    short, long = (persistence_errors(files, length, 2) for length in (1, 2))
    assert found["long"]["forecast rmse"]["PT2H"]["x"] == pytest.approx(np.nanmean(long**2) ** 0.5)
    part = found["long"]["forecast regions"]["part"]["bias"]["PT2H"]["x"]
    assert part == pytest.approx(np.nanmean(long[:, 1:5]))
    for score, measure, tolerance in (
        ("bias", np.nanmean, 1e-6),
        ("rmse", lambda errors: np.nanmean(errors**2) ** 0.5, 0.05),  # right to first order
    ):
        reported = np.isfinite(long).any(axis=0).nonzero()[0]
        without = [
            measure(np.delete(long, k, 1)) - measure(np.delete(short, k, 1)) for k in reported
        ]
        freedom = len(reported) - 1
        half = stats.t.ppf(0.975, freedom) * np.sqrt(freedom * np.var(without))
        change = found["long"]["forecast difference"][score]["PT2H"]["all"]["x"]
        assert change["mean"] == pytest.approx(measure(long) - measure(short))
        assert change["interval"][1] - change["mean"] == pytest.approx(half, rel=tolerance)


def test_a_variant_may_deny_an_obs_space_by_monitoring_it_or_have_longer_windows(files):
    longer = {"cost function.time window.length": "PT2H", "cycling": {"cycles": 2, "burn in": 1}}
    variants = {"denied": {"set": {"stations.monitoring only": True}}, "longer": {"set": longer}}
    found = files.run({"variants": variants}).summary["variants"]["denied"]
    expected = np.nanmean(np.abs(files.values[2:4, files.withheld]))
    assert found[SCORE]["analysis"]["x"] == pytest.approx(expected)


def test_the_search_is_a_dense_cross_validation_and_never_sees_the_withheld(files, rng):
    first = files.run(SEARCH)
    expected = {length: files.cross_validated(length) for length in SEARCH["tune"][LENGTH]}
    assert_allclose(trials(first), list(expected.values()), rtol=1e-5)
    files.values[:, files.withheld] = 5 * rng.standard_normal((5, 6))
    files.write()
    before, after = (run.summary["variants"]["base"] for run in (first, files.run(SEARCH)))
    assert before["tuned"] == after["tuned"] == {LENGTH: min(expected, key=expected.get)}
    assert before["search"] == after["search"] and after[SCORE] != before[SCORE]


def test_trials_are_scored_on_the_same_values_whatever_their_filters(files):
    """All that a tuned check passes is too weak to matter, so the scores must be alike."""
    files.values[2, 0] = 99
    files.write()
    filters = [{"filter": "Bounds Check", "maxvalue": 50}, CHECK | {"absolute threshold": 1}]
    settings = {
        f"{OBSERVERS}.0.obs filters": filters,
        f"{OBSERVERS}.0.obs error.standard deviation": 1e5,
    }
    tune = {f"{OBSERVERS}.0.obs filters.1.absolute threshold": [0.5, 9]}
    found = trials(files.run(SEARCH | {"tune": tune}, settings))
    values = np.abs(files.values[1:, ~files.withheld])
    assert_allclose(found, values[values < 50].mean(), rtol=1e-6)


def test_a_lapse_rate_is_found_and_applied_at_the_withheld_stations(files):
    bias = {"static bc": {"predictors": [{"name": "obsMetadataPredictor", "variable": "z"}]}}
    own, other = (f"{OBSERVERS}.{k}.obs bias.static bc.predictors.0.scale" for k in (0, 1))
    comparison = SEARCH | {"tune": {own: {"choices": [-4, -2, 0], "also": other}}}
    result = files.run(comparison, {f"{OBSERVERS}.{k}.obs bias": bias for k in (0, 1)})
    found = result.summary["variants"]["base"]
    assert_allclose(trials(result), [files.cross_validated(1, slope) for slope in (-4, -2, 0)])
    assert found["tuned"] == {own: -2, other: -2}
    expected = np.nanmean(files.errors(1, files.withheld, -2))
    assert found[SCORE]["analysis"]["x"] == pytest.approx(expected)


@pytest.mark.slow
def test_it_resumes_with_an_ensemble_and_seeds(files):
    comparison, settings = {"seeds": 2}, ENSEMBLE | {"cycling.forecasts": {"length": "PT2H"}}
    files.run(comparison, settings | {"cycling.cycles": 3}, "out")
    resumed, whole = (
        files.run(comparison, settings, "out", resume=True),
        files.run(comparison, settings),
    )
    xr.testing.assert_equal(*(run["comparison"].drop_vars("seconds") for run in (resumed, whole)))
    xr.testing.assert_equal(resumed["forecast-scores"], whole["forecast-scores"])
    by_seed = whole["comparison"]["mean_absolute_error"].sel(stage="analysis").values.ravel()
    assert by_seed[0] != by_seed[1]
    assert np.mean(whole.summary["variants"]["base"]["interval"]["x"]) == pytest.approx(
        by_seed.mean()
    )


@pytest.mark.slow
def test_the_report_and_a_resumed_search(files, monkeypatch):
    comparison = SEARCH | {"grid": {f"{OBSERVERS}.0.obs error.standard deviation": [0.5, 1]}}
    first = files.run(comparison, out="out", report=True)
    text = (first.out / "report.html").read_text(encoding="utf-8")
    assert "mean absolute error of x at 6 withheld stations" in text and "RMSE" not in text
    assert {"ranking", "growth", "search-1", "curve-1"} <= {p.stem for p in first.out.glob("*.png")}
    monkeypatch.setattr("toyvar.apps.comparison.application.run_trial", None)
    again = toyvar.run(first.out / "config.resolved.yaml", "out", resume=True, report=False)
    assert trials(again, "standard deviation=1") == trials(first, "standard deviation=1")


VALIDATION = "comparison.cross validation"
OTHER_FILE = {f"{OBSERVERS}.1.obs space.obsdatain.obsfile": "stations.csv"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({VALIDATION: None}, '"tune" needs "cross validation'),
        ({f"{VALIDATION}.obs space": "withheld"}, 'no obs space "withheld" assimilates x'),
        ({f"{VALIDATION}.folds": 19}, "more than the 18 stations"),
        ({f"{OBSERVERS}.1.monitoring only": False}, 'an obs space with "monitoring only"'),
        ({"comparison.ranked by": "y"}, 'monitored obs spaces have no "y"'),
        ({"cycling.cycles": 7, "cycling.burn in": 5}, "no monitored station reports x"),
        ({"comparison.variants": {"a": {}, "b": {"set": OTHER_FILE}}}, "in every variant"),
        ({"comparison.tune": {"withheld.obs error.standard deviation": [1, 2]}}, "never sees"),
    ],
)
def test_faults_are_found_before_any_run(files, settings, message):
    with pytest.raises(toyvar.InputError, match=message):
        plan(files.config(SEARCH), settings).prepare()


def test_scores_that_flatter_are_warned_of(files, caplog):
    bias = {"variational bc": {"predictors": [{"name": "constant"}]}}
    plan(files.config(SEARCH), OTHER_FILE | {f"{OBSERVERS}.1.obs bias": bias}).prepare()
    assert '18 of the 18 monitored stations are in "stations" too' in caplog.text
    assert "fitted to the very values that are scored" in caplog.text


@pytest.mark.slow
def test_a_few_hours_of_real_surface_reports(reference):
    """A lapse rate, which cross-validation chooses, gains at other stations."""
    height = {"name": "obsMetadataPredictor", "variable": "elevation"}
    own, other = (f"{OBSERVERS}.{k}.obs bias.static bc.predictors.0.scale" for k in (0, 1))
    heights = {
        "set": {
            f"{OBSERVERS}.{k}.obs bias": {"static bc": {"predictors": [height]}} for k in (0, 1)
        },
        "tune": {own: {"choices": [-0.015, -0.005, 0.005], "also": other}},
    }
    settings = {
        "cycling": {"cycles": 8, "burn in": 2},
        "comparison.search": {"cycles": 4, "finalists": 0},
        f"{VALIDATION}.folds": 2,
        "comparison.variants": {"fixed": {}, "heights": heights},
    }
    example = reference.parent / "examples" / "surface-1995-compare.yaml"
    summary = toyvar.run(example, overrides=settings, report=False).summary
    assert summary["variants"]["heights"]["tuned"][own] == -0.005
    assert summary["ranking"] == ["heights", "fixed"]
