from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_array_equal

import toyvar
from support import great_circle, sphere_points
from toyvar import InputError
from toyvar.obs.filters.base import filters, screen
from toyvar.obs.quality import count_flags
from toyvar.obs.space import ObsSpace

OBS = ObsSpace(
    ("brightnessTemperature",),
    np.array([0, 60, 120]),
    {
        "latitude": np.array([-70, 0, np.nan]),
        "longitude": np.array([350.0, 10, 180]),
        "station": np.array(["a", "b", "c"], dtype=object),
    },
    {
        "ObsValue": np.array([[250, 90], [254, 251], [np.nan, 257]]),
        "ObsError": np.array([[1, 1], [1, 1], [3.0, 3]]),
        "PreQC": np.array([[0, -1], [2, 0], [0, np.nan]]),
    },
    (4, 7),
)
CHANNEL_7 = [{"name": "brightness_temperature", "channels": 7}]
FOUR = "brightnessTemperature_4"
SECTOR = {"minvalue": -20, "maxvalue": 20}
BOTH = {"name": "ObsValue/brightnessTemperature", "channels": "4, 7"}
DIFFERENCE = {"filter": "Difference Check", "reference": "latitude", "value": "longitude"}
ALL_IF_ANY = "flag all filter variables if any test variable is out of bounds"
ONLY_PASSED = "test only filter variables with passed qc when flagging all filter variables"


def run(*options, obs=OBS):
    return screen(
        obs, np.full(obs.shape, 250.0), [filters.build(filters.parse(raw)) for raw in options]
    )


def domain(name, **condition):
    return {"filter": "Domain Check", "where": [{"variable": {"name": name}, **condition}]}


def act(name, **keys):
    return {"filter": "Perform Action", "action": {"name": name, **keys}}


def bounds(*tested, **keys):
    return {"filter": "Bounds Check", "test variables": list(tested), **keys}


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({"filter": "PreQC"}, [0, 11, 11, 0, 10, 11]),
        ({"filter": "PreQC", "maxvalue": 3}, [0, 11, 0, 0, 10, 11]),
        ({"filter": "Bounds Check", "minvalue": 100, "maxvalue": 254}, [0, 12, 0, 0, 10, 12]),
        ({"filter": "Background Check", "threshold": 3}, [0, 19, 19, 0, 10, 0]),
        ({"filter": "Background Check", "absolute threshold": 5}, [0, 19, 0, 0, 10, 19]),
        (
            {"filter": "Background Check", "threshold": 3, "filter variables": CHANNEL_7},
            [0, 19, 0, 0, 10, 0],
        ),
        (domain("MetaData/latitude", minvalue=-60), [13, 13, 0, 0, 10, 0]),
        (domain("latitude@MetaData", is_defined=None), [0, 0, 0, 0, 10, 13]),
        (domain("MetaData/longitude", **SECTOR), [13, 13, 0, 0, 10, 13]),
        (domain("MetaData/longitude", **SECTOR, **{"wrap longitudes": True}), [0, 0, 0, 0, 10, 13]),
        (domain("MetaData/station", is_not_in=["b"]), [0, 0, 13, 13, 10, 0]),
        (domain("MetaData/longitude", is_in="5-15, 180"), [13, 13, 0, 0, 10, 0]),
        (domain("MetaData/dateTime", maxvalue="1970-01-01T00:01:00Z"), [0, 0, 0, 0, 10, 13]),
        (domain("ObsValue/brightnessTemperature", minvalue=100), [13, 13, 0, 0, 10, 0]),
        (domain("MetaData/station", is_in="a") | {"filter": "RejectList"}, [14, 14, 0, 0, 10, 0]),
        ({"filter": "PreQC", "inputQC": "ObsError", "maxvalue": 2}, [0, 0, 0, 0, 10, 11]),
        (act("passivate") | {"filter variables": ["brightnessTemperature_7"]}, [0, 1, 0, 1, 10, 1]),
        (bounds("MetaData/latitude", minvalue=-60), [12, 12, 0, 0, 10, 12]),
        (
            bounds("MetaData/latitude", minvalue=-60, **{"treat missing as out of bounds": False}),
            [12, 12, 0, 0, 10, 0],
        ),
        (bounds("MetaData/latitude", "MetaData/longitude", maxvalue=20), [0, 12, 0, 0, 10, 12]),
        (bounds(BOTH, maxvalue=253, **{ALL_IF_ANY: True}), [0, 0, 12, 12, 10, 12]),
        (bounds(BOTH, maxvalue=260, **{ALL_IF_ANY: True}), [0, 0, 0, 0, 10, 12]),
        (bounds(BOTH, maxvalue=260, **{ALL_IF_ANY: True, ONLY_PASSED: True}), [0, 0, 0, 0, 10, 0]),
        (DIFFERENCE | {"threshold": 10}, [17, 17, 0, 0, 10, 17]),
        (DIFFERENCE | {"minvalue": 11}, [0, 0, 17, 17, 10, 17]),
        (
            {"filter": "Background Check", "function absolute threshold": ["PreQC/" + FOUR]},
            [0, 19, 19, 0, 10, 19],
        ),
        (
            {"filter": "Background Check", "absolute threshold": 251, "test_hofx": "ObsError"},
            [0, 0, 19, 0, 10, 19],
        ),
    ],
)
def test_flags(options, flags):
    assert run(options).flags.ravel().tolist() == flags


def test_filters_act_in_order_and_the_first_reason_counts():
    inflate = {
        "filter": "Perform Action",
        "action": {"name": "inflate error", "inflation factor": 2},
    }
    screening = run(
        {"filter": "Bounds Check", "minvalue": 100},
        inflate,
        {"filter": "Background Check", "threshold": 1.5},
    )
    assert count_flags(screening.flags) == {
        "passed": 3,
        "missing": 1,
        "out of bounds": 1,
        "background check": 1,
    }
    assert screening.errors[2, 1] == 6 and OBS.groups["ObsError"][2, 1] == 3


TABLE = ObsSpace(
    ("t",),
    np.array([5, 7, 30, 31]) * 3600,
    {
        "code": np.array([7, 12, -1, np.nan]),
        "name": np.array(["ab", "a.c", "b", ""], dtype=object),
        "share": np.array([0.1, 0.2, 0.3, np.nan], dtype=np.float32).astype(float),
    },
    {"ObsValue": np.zeros((4, 1))},
)


@pytest.mark.parametrize(
    ("variable", "tests", "rows"),
    [
        ("code", {"is_not_in": 7}, [1, 2]),
        ("code", {"is_in": "-1, 10-2000000"}, [1, 2]),
        ("name", {"is_not_in": ["b"]}, [0, 1, 3]),
        ("code", {"minvalue": 7}, [0, 1, 3]),
        ("code", {"minvalue": 7, "min_exclusive": True}, [1, 3]),
        ("code", {"maxvalue": 7, "max_exclusive": True, "value": "is_valid"}, [2]),
        ("share", {"minvalue": 0.1, "maxvalue": 0.2}, [0, 1, 3]),
        ("share", {"is_close_to_any_of": [0.11, 0.5], "absolute_tolerance": 0.02}, [0]),
        ("share", {"is_not_close_to_any_of": [0.25], "relative_tolerance": 0.3}, [0]),
        ("code", {"any_bit_set_of": "1, 4"}, [0, 2]),
        ("code", {"any_bit_unset_of": "2, 3", "value": "is_valid"}, [0]),
        ("name", {"matches_regex": "a."}, [0]),
        ("name", {"matches_wildcard": "a.*"}, [1]),
        ("code", {"matches_any_wildcard": ["?", "1?"]}, [0, 1]),
        ("dateTime", {"minvalue": "****-**-**T06:00:00Z", "maxvalue": "****-**-**T06:**:**Z"}, [2]),
    ],
)
def test_what_a_condition_selects(variable, tests, rows):
    where = [{"variable": f"MetaData/{variable}", **tests}]
    flags = run({"filter": "RejectList", "where": where}, obs=TABLE).flags
    assert np.flatnonzero(flags).tolist() == rows


def test_or_joins_every_test_and_every_channel():
    either = {"filter": "RejectList", "where operator": "or"}
    where = [{"variable": "MetaData/code", "is_in": 7, "value": "is_not_valid"}]
    assert np.flatnonzero(run(either | {"where": where}, obs=TABLE).flags).tolist() == [0, 3]
    assert run(either, obs=TABLE).flags.all()
    channels = {"where": [{"variable": BOTH, "minvalue": 250, "maxvalue": 251}]}
    assert run(either | channels).flags[:, 1].tolist() == [14, 14, 14]
    assert run({"filter": "RejectList"} | channels).flags[:, 1].tolist() == [0, 0, 0]


def test_longitudes_that_are_counted_otherwise_get_one_warning(caplog):
    check = filters.build(filters.parse(domain("MetaData/longitude", **SECTOR)))
    for _ in range(2):
        screen(OBS, np.zeros(OBS.shape), [check])
    run(domain("MetaData/longitude", minvalue=0, maxvalue=20))
    assert caplog.text.count("wrap longitudes") == 1


def test_accept_undoes_a_rejection_but_not_a_defect():
    good = {"filter": "PreQC", "maxvalue": 3}
    undone = run(good, {"filter": "RejectList"}, {"filter": "AcceptList"})
    assert undone.flags.ravel().tolist() == [0, 11, 0, 0, 10, 11]


def test_errors_are_assigned_to_all_and_inflated_only_for_what_passed():
    backwards = {"filter variables": ["brightnessTemperature_7", "brightnessTemperature_4"]}
    vector = act("assign error", **{"error parameter vector": [2, 5]}) | backwards
    inflate = act("inflate error", **{"inflation variable": "MetaData/longitude"})
    assert_array_equal(
        run({"filter": "PreQC"}, vector, inflate).errors, [[1750, 2], [5, 20], [5, 2]]
    )
    copied = act("assign error", **{"error function": BOTH})
    assert_array_equal(run(copied).errors, [[250, 90], [254, 251], [3, 257]])


def test_conditions_see_the_errors_and_flags_so_far():
    both = {"actions": [{"name": "assign error", "error parameter": 9}, {"name": "passivate"}]}
    first = domain("MetaData/station", is_not_in=["b"]) | both
    for group, bound in (("ObsErrorData", 9), ("QCflagsData", 1)):
        where = [{"variable": f"{group}/brightnessTemperature_7", "minvalue": bound}]
        assert run(first).flags[1].tolist() == [1, 1]
        assert run(first, {"filter": "AcceptList", "where": where}).flags[1].tolist() == [0, 0]


def test_the_background_check_leaves_alone_what_has_no_error():
    errors = np.array([[1, np.nan], [1, 1], [1, 1]])
    check = {"filter": "Background Check", "absolute threshold": 5}
    assert run(check, obs=OBS.with_groups(ObsError=errors)).flags[:, 1].tolist() == [0, 0, 19]
    bare = replace(OBS, groups={"ObsValue": OBS.groups["ObsValue"]})
    assert run(check, obs=bare).flags[:, 1].tolist() == [19, 0, 19]


def test_the_background_check_without_the_correction():
    options = {"filter": "Background Check", "threshold": 3, "remove bias correction": True}
    check = [filters.build(filters.parse(options))]
    flags = screen(OBS, np.full(OBS.shape, 250.0), check, bias=np.full(OBS.shape, -4.0)).flags
    assert flags[:, 0].tolist() == [19, 0, 10]  # against 254


@pytest.mark.parametrize("name", sorted(filters.classes))
def test_a_window_with_no_observations(name):
    keys = {
        "Bounds Check": bounds("MetaData/latitude"),
        "Difference Check": DIFFERENCE,
        "Background Check": {"threshold": 1},
        "Thinning": {"amount": 0.5},
    }
    where = [{"variable": "MetaData/station", "matches_regex": "a"}]
    options = {"filter": name, "where": where} | keys.get(name, {})
    assert run(options, obs=OBS.rows(slice(0))).flags.shape == (0, 2)


def test_thinning(rng):
    places = sphere_points(rng, 20_000)
    obs = ObsSpace(("h",), np.zeros(20_000, dtype=int), places, {"ObsValue": np.zeros((20_000, 1))})
    assert run({"filter": "Thinning", "amount": 0.75}, obs=obs).passed.mean() == pytest.approx(
        0.25, abs=0.01
    )
    boxes = {"horizontal_mesh": 2000, "round_horizontal_bin_count_to_nearest": True}
    kept = run({"filter": "Gaussian Thinning"} | boxes, obs=obs).passed[:, 0]
    assert kept.sum() == pytest.approx(5.1e8 / 2000**2, rel=0.05)
    lat, lon = places["latitude"][kept], places["longitude"][kept]
    assert np.sort(great_circle(lat[:, None], lon[:, None], lat, lon))[:, 1].min() > 1.3e6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": "Backgroud Check"}, 'Did you mean "Background Check"'),
        ({"filter": "Bounds Check"}, 'needs "minvalue" or "maxvalue"'),
        ({"filter": "PreQC", "filter variables": ["wind"]}, 'no variable "wind"'),
        (
            {"filter": "PreQC", "filter variables": [CHANNEL_7[0] | {"channels": "4-5"}]},
            "no channel 5",
        ),
        (domain("MetaData/height", minvalue=0), 'no "MetaData/height"'),
        (domain("MetaData/station", minvalue=0), "holds text"),
        (domain("MetaData/latitude", minvalue="north"), "minvalue: expected a number or, for date"),
        (domain("MetaData/latitude", is_in="4-1"), '"4-1" is not a whole number'),
        (domain("MetaData/station", matches_regex="("), "matches_regex: missing"),
        (domain("MetaData/latitude", is_close_to_any_of=[0]), 'needs "absolute_tolerance"'),
        (domain("MetaData/latitude", value="is_true"), "no diagnostic flags"),
        (domain("ObsFunction/Velocity"), "ObsFunctions are not supported"),
        (domain("GeoVaLs/surface_altitude", minvalue=0), "GeoVaLs is not supported"),
        (act("set", flag="Thinned"), 'the action "set" is not supported'),
        (act("assign error"), 'needs "error parameter" or'),
        (act("assign error", **{"error parameter vector": [1, 2, 3]}), "has 3 values, .* on 2"),
        ({"filter": "PreQC", "actions": [{"name": "reject"}] * 2}, "must be the last"),
        ({"filter": "Gaussian Thinning", "select_median": True}, "select_median: not supported"),
        ({"filter": "Duplicate Thinning", "tolerance": [1, 1]}, "tolerance: needs 1 values"),
        ({"filter": "Duplicate Thinning", "variable names": ["dateTime"]}, "min_spacing"),
    ],
)
def test_faults(options, message):
    with pytest.raises(InputError, match=message):
        run(options)


@pytest.mark.parametrize(("key", "kept"), [("threshold", 89), ("absolute threshold", 110)])
def test_the_threshold_of_oops_for_lorenz_95_gets_a_warning(key, kept, reference, caplog):
    Path("Data").symlink_to(reference / "oops-l95/Data")
    config = yaml.safe_load((reference / "oops-develop/l95/testinput/3dvar_qc.yaml").read_text())
    observer = config["cost function"]["observations"]["observers"][0]
    del observer["obs filtering"]
    observer["obs filters"] = [{"filter": "Background Check", key: 1.3}]
    assert toyvar.run(config, "out", report=False).summary["cost"][0]["nobs"] == kept
    assert caplog.text.count("OOPS 1.4 takes it as absolute") == (key == "threshold")
