"""The figures of docs/evidence.md, which are read from that page. Run them with `make skill`.

Another processor has another truth, so a figure is held to about its 95% interval.
"""

import re
from itertools import pairwise
from pathlib import Path

import pytest

import toyvar

pytestmark = pytest.mark.skill
PAGE = Path(__file__).parents[2] / "docs" / "evidence.md"


def as_published(name, tolerance, unsound=(), out=None):
    summary = toyvar.run(name, out=out, report=False).summary
    variants, variable = summary["variants"], summary["ranked by"]
    errors = {key: each["rmse"]["analysis"][variable] for key, each in variants.items()}
    print(name, {key: (errors[key], each.get("tuned")) for key, each in variants.items()})
    section = PAGE.read_text(encoding="utf-8").split(f"### `{name}`\n")[1].split("\n#")[0]
    rows = re.findall(r"^\| `(.+?)` \| ([\d.]+) \| (\d+) \|", section, re.MULTILINE)
    published = {key: (float(error), int(steps)) for key, error, steps in rows}
    for key, each in variants.items():
        assert each["status"] == "ok" and (key in unsound or not each["health"]), key
        assert errors[key] == pytest.approx(published[key][0], rel=tolerance), key
        steps = each["model steps"]  # a fraction, if it follows the iterations of each cycle
        assert steps == pytest.approx(published[key][1], rel=tolerance if steps % 1 else 0), key
    return summary, errors


def test_with_a_perfect_model_the_hybrid_gains_nothing():
    summary, errors = as_published("l96-compare-b", 0.04)
    assert errors["ensemble members=10"] <= 0.215
    assert errors["ensemble members=20"] <= 0.20
    assert errors["LETKF members=7"] <= 0.224  # DAPPER's
    assert summary["ranking"][0] == "LETKF members=20"
    assert summary["variants"]["ensemble members=20"]["difference"]["x"]["clear"]
    for size in (5, 10, 20):
        ratio = errors[f"hybrid members={size}"] / errors[f"ensemble members={size}"]
        assert ratio == pytest.approx(1, abs=0.03)


def test_with_no_ensemble_each_way_to_follow_the_flow_reaches_its_target():
    summary, errors = as_published("l96-compare-no-ensemble", 0.04)
    targets = {"Kalman filter": 0.25, "propagated": 0.26, "learned": 0.38, "static": 0.42}
    assert summary["ranking"] == list(targets)
    assert all(errors[name] <= target for name, target in targets.items())


def test_with_a_wrong_model_the_hybrid_is_first():
    summary, _ = as_published("l96-compare-b-imperfect", 0.02)
    sized = [f"{name} members=10" for name in ("hybrid", "ensemble", "LETKF")]
    tuned = [name for name in summary["ranking"] if not name.startswith("self")]
    assert tuned[:4] == [*sized, "static"]
    assert summary["variants"]["ensemble members=10"]["difference"]["x"]["clear"]
    for each in summary["variants"].values():
        assert not each.get("warnings")


def test_with_errors_of_two_scales_a_calibrated_spectrum_beats_a_gaussian():
    summary, errors = as_published("l05-compare-static", 0.02)
    assert summary["ranking"] == ["calibrated", "Matérn", "Gaussian", "diagonal"]
    assert errors["calibrated"] <= 0.93 * errors["Gaussian"]


def test_with_few_members_and_a_wrong_model_the_hybrid_beats_both_its_parts():
    _, errors = as_published("l05-compare-hybrid", 0.03)
    assert errors["hybrid"] <= 0.92 * min(errors["static"], errors["ensemble"])


def test_with_gaps_between_stations_two_bands_beat_one_radius():
    _, errors = as_published("l05-compare-scales", 0.25, unsound=["single", "two bands"])
    assert errors["two bands"] <= 0.85 * errors["single"]


def test_on_the_sphere():
    _, errors = as_published("sw-compare-b", 0.1, unsound=["optimal interpolation"])
    for size in (10, 20):
        assert errors[f"self-tuned members={size}"] < 1.1 * errors[f"hybrid members={size}"]
    assert all(error < 2 / 3 * errors["static"] for key, error in errors.items() if "=" in key)


def test_the_true_r_beats_a_diagonal_one_and_thinning():
    summary, _ = as_published("l96-correlated-r", 0.1, unsound=["diagonal"])
    assert summary["ranking"][0] == "correlated" and summary["lead"]["clear"]
    for name in ("diagonal", "thinned"):
        assert summary["variants"][name]["difference"]["x"]["interval"][0] > 0


def test_with_the_huber_norm_gross_errors_cost_under_15_percent():
    """The clean run has the same seeds and noise, and the best values of `l96-compare-b`."""
    _, errors = as_published("l96-outliers", 0.06, unsound=["none"])
    clean = {
        "comparison": {"seeds": 3},
        "cost function.observations.observers.0.gross errors": None,
        "variational.iterations.0.gradient norm reduction": 1e-3,
    }
    (variant,) = (
        toyvar.run("l96-outliers", overrides=clean, report=False).summary["variants"].values()
    )
    print("clean", best := variant["rmse"]["analysis"]["x"])
    assert best < errors["huber"] <= 1.15 * best < errors["none"] / 2


def test_the_samples_matter_more_than_the_static_model():
    _, errors = as_published("sw-compare-b-models", 0.1)
    for name in ("NICAS", "diffusion", "implicit diffusion", "spectral"):
        assert (
            errors["single localization"] < errors[f"{name}, true errors"] < errors[f"{name}, NMC"]
        )


def test_each_factor_of_b_gains_more_than_noise(tmp_path):
    as_published("sw-compare-balance", 0.13, out=tmp_path / "out")
    intervals = toyvar.Result(tmp_path / "out")["comparison"].difference_interval
    ladder = ["variances", "correlations", "psi and chi", "balance", "ensemble"]
    for poorer, better in pairwise(ladder):
        assert (intervals.sel(variant=poorer, other=better) > 0).all(), better


def test_denial_does_harm_everywhere_and_the_balloons_help_in_the_south():
    summary, _ = as_published("sw-compare-networks", 0.15)
    denied, added = (
        summary["variants"][name]["forecast difference"]["rmse"]["P1D"]
        for name in ("no cloud winds", "with balloons")
    )
    assert all(region["u"]["interval"][0] > 0 for region in denied.values())
    assert added["south"]["u"]["interval"][1] < added["north"]["u"]["interval"][0]
