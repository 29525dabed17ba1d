"""The units on the axes of figures whose files state none."""

import pytest

import toyvar
from support import SMALL_SPHERE
from toyvar.report.units import coefficient_label, key_label, product

STATIC = {key: value for key, value in SMALL_SPHERE.items() if not key.startswith("ensemble")}
SHORT = {"cycling.cycles": 3, "cycling.burn in": 1}


def labels(figure):
    panels = [each for panel in figure.axes for each in (panel, *panel.child_axes)]
    return {text for each in panels for text in (each.get_xlabel(), each.get_ylabel())}


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        (("m s-1", "m s-1"), "m2 s-2"),
        (("m", "m2 s-1"), "m3 s-1"),
        (("kg kg-1", "K"), "K"),
        (("1", ""), "1"),
        (("m/s", "K"), "m/s × K"),
    ],
)
def test_units_multiply(factors, expected):
    assert product(*factors) == expected


def test_keys_and_coefficients():
    assert key_label("update.support radius", ring=True).endswith("radius (grid points)")
    assert key_label("filter.length scale", ring=False).endswith("scale (m)")
    assert key_label("jet speed", ring=False) == "jet speed (m s-1)"
    for key in ("members", "vertical radius", "diagnosed lengths scaling"):
        assert key_label(key, ring=False) == key
    assert coefficient_label("constant", "1") == "β"
    assert coefficient_label("scan_angle_order_3", "K") == "β (K per rad3)"
    assert coefficient_label("lapseRate", "K") == "β (K per unit of the predictor)"


def test_bias_and_impact_on_the_sphere():
    impact = {"diagnostics": {"impact": {"lead": "PT6H"}}, "comparison": None}
    result = toyvar.run("sw-varbc", overrides=STATIC | SHORT | impact, report=False)
    figure = result.figure("bias-sounder")
    found = {panel.get_title("left"): panel.get_ylabel() for panel in figure.axes}
    assert found["constant"] == "β (K)" and found["sensorScanAngle"] == "β (K per rad)"
    assert [text.get_text() for text in figure.legends[0].texts] == ["channel 4", "channel 9"]
    assert any("error (m2 s-2)" in each for each in labels(result.figure("impact")))


def test_a_curve_over_a_radius():
    grid = {"comparison": {"seeds": 1, "grid": {"ensemble.update.support radius": [8, 16]}}}
    result = toyvar.run("l96-envar", overrides=SHORT | grid, report=False)
    assert "support radius (grid points)" in labels(result.figure("curve-1"))


def test_a_response_is_a_covariance_with_the_impulse():
    first = toyvar.run("sw-3dvar", overrides=STATIC | SHORT, report=False)
    date = f"{first['analysis']['time'].values[0]!s:.19}Z"
    background = {"filename": str(first.out / "analysis.nc"), "date": date}
    settings = {"geometry.cells": 642, "background": background}
    result = toyvar.run("sw-dirac", overrides=settings | {"block tests": False}, report=False)
    assert {"response (m2)", "response (m2 s-1)"} <= labels(result.figure("dirac"))
    assert "h (m)" in labels(result.figure("randomized"))
