"""A short key path means what its full path means, wherever a path is taken."""

import pytest

import toyvar
from toyvar.apps.catalogue import applications
from toyvar.apps.experiments import load
from toyvar.apps.runner import plan
from toyvar.config.key_paths import full_keys, join_path, split_path
from toyvar.config.options import plain
from toyvar.config.overrides import apply_overrides
from toyvar.config.section import Where, located
from toyvar.config.yaml_reader import parse_yaml
from toyvar.core.errors import InputError

CONFIG = """
_anchors: [{saber block name: StdDev, stddev scale factor: 1}]
ensemble: {members: 5}
cost:
  error:
    saber central block:
      saber block name: Hybrid
      components:
      - {weight: 0.1, covariance: {covariance model: L95Error}}
      - weight: 0.9
        covariance:
          saber central block:
            saber block name: Ensemble
            localization: {saber central block: {saber block name: diffusion, radius: 3}}
    saber outer blocks: [{saber block name: StdDev}]
  observers:
  - obs space: {name: stations}
    obs error: {standard deviation: 1}
    obs filters: [{filter: Bounds Check}, {filter: Background Check, threshold: 3}]
  - obs space: {obs type: Wind}
    obs error: {}
    obs filters: [{filter: Bounds Check}]
    predictors: [{name: constant}, {name: scan, order: 2}]
comparison: {seeds: 2, variants: {a: {set: {members: 7}}}}
"""
HYBRID = "cost.error.saber central block.components"
RADIUS = f"{HYBRID}.1.covariance.saber central block.localization.saber central block.radius"
B = "cost function.background error"
SCALE = f"{B}.saber outer blocks.0.stddev scale factor"
KINDS = [application.Options.top_keys() for application in applications()]
BRIEF = {"cycles": 6, "burn in": 2}


def full(path):
    where = Where(keys=split_path(path))
    return join_path(full_keys(parse_yaml(CONFIG, Where()), where, ["output", "ensemble"]))


@pytest.mark.parametrize(
    ("path", "meant"),
    [
        ("members", "ensemble.members"),
        ("seeds", "comparison.seeds"),
        ("output.radius", "output.radius"),
        ("Output.radius", "Output.radius"),
        ("ensemble.weight", "ensemble.weight"),
        ("Ensemble.weight", f"{HYBRID}.1.weight"),
        ("Ensemble.new", f"{HYBRID}.1.covariance.saber central block.new"),
        ("L95Error.weight", f"{HYBRID}.0.weight"),
        ("components[0].weight", f"{HYBRID}.0.weight"),
        ("radius", RADIUS),
        ("diffusion.radius", RADIUS),
        ("saber central block.radius", RADIUS),
        ("Ensemble.localization.diffusion.radius", RADIUS),
        ("StdDev.stddev scale factor", "cost.error.saber outer blocks.0.stddev scale factor"),
        ("error.StdDev.a.b", "cost.error.saber outer blocks.0.a.b"),
        ("Wind.obs error.standard deviation", "cost.observers.1.obs error.standard deviation"),
        ("cost.observers.Wind.predictors.scan.order", "cost.observers.1.predictors.1.order"),
        ("Background Check.threshold", "cost.observers.0.obs filters.1.threshold"),
        ("stations.Bounds Check", "cost.observers.0.obs filters.0"),
    ],
)
def test_what_a_path_means(path, meant):
    assert full(path) == meant


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("weight", r"ambiguous.*\n.*components.0.weight\n.*components.1.weight$"),
        ("Bounds Check.minvalue", r"ambiguous.*\n.*observers.0.*\n.*observers.1.*$"),
        ("standard deviation", r"ambiguous.*\n.*observers.0.*\n.*observers.1.*$"),  # one lacks it
        ("station.obs error", 'Did you mean "stations"'),
        ("xyz", "not written yet"),
    ],
)
def test_a_path_that_means_no_one_key_is_refused(path, message):
    with pytest.raises(InputError, match=message):
        full(path)


def test_overrides_take_short_paths():
    short = ["StdDev.stddev scale factor=0.3", "model.f=7", "cycles=9"]
    long = [f"{SCALE}=0.3", "cost function.model.f=7", "cycling.cycles=9"]
    assert plan("l96-3dvar", short).options.dump() == plan("l96-3dvar", long).options.dump()
    with pytest.raises(InputError, match='Did you mean "stations"'):
        plan("l96-3dvar", ["observers.station.monitoring only=true"])


def test_a_top_level_key_that_changes_the_application_stays_at_the_top():
    config = plain(load("l96-3dvar")[1])
    error = config.pop("cycling")["initial error"]
    config["cost function"]["background error"]["initial error"] = None
    apply_overrides(config := located(config, Where()), {"initial error": error}, kinds=KINDS)
    assert config["initial error"] == error


def variants(comparison, name="l96-3dvar"):
    options = plan(name, {"comparison": comparison}).options
    return [variant.options.dump() for variant in options.variants()]


def test_a_variant_tunes_what_its_own_set_puts_in_and_keeps_the_noise():
    filters = {"stations.obs filters": [{"filter": "Background Check", "threshold": 4}]}
    tune = {"threshold": [2], "stations.obs error.standard deviation": [3]}
    (variant,) = variants({"variants": {"a": {"set": filters, "tune": tune}}})
    (observer,) = variant["cost function"]["observations"]["observers"]
    assert observer["obs filters"][0]["threshold"] == 2
    assert observer["obs error"]["standard deviation"] == 3
    assert observer["true error"].get("standard deviation") is None


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ({"tune": {"cycles": [500, 600]}}, "cannot be tuned"),
        (
            {"tune": {"stddev scale factor": {"choices": [1], "complement": "obs_error"}}},
            "be tuned",
        ),
        ({"set": {SCALE: 1}, "tune": {"stddev scale factor": [1, 2]}}, "also set"),
        ({"grid": {SCALE: [1], "stddev scale factor": [2]}}, "the same key"),
        ({"set": {"cycling.method": "climatology", "stddev scale factor": 1}}, "has no effect"),
    ],
)
def test_the_checks_of_a_comparison_see_the_full_path(variant, message):
    with pytest.raises(InputError, match=message):
        variants({"variants": {"a": variant}})


def test_a_variants_own_tune_replaces_the_shared_one_in_any_spelling():
    own = {"variants": {"a": {"tune": {"stddev scale factor": [0.7]}}}}
    assert variants(own | {"tune": {SCALE: [0.2]}}) == variants(own)


def test_a_recorded_comparison_has_the_same_variants_though_defaults_add_keys():
    changes = {"cycling.forecasts": {"length": "P1D"}, "comparison.grid": {"every": ["P2D"]}}
    options = plan("l96-3dvar", changes | {"cycling.training.free run.every": "P1D"}).options
    with pytest.raises(InputError, match="ambiguous"):
        plan(options.dump()).options.variants()
    (ours,), (theirs,) = options.variants(), plan(options.resolved()).options.variants()
    assert ours.options.dump() == theirs.options.dump()


def test_tuned_keeps_the_written_path_and_any_spelling_resumes():
    def run(path, found=0.4, **keys):
        tune = {path: {"min": 0.2, "max": 1, "found": found}}
        return toyvar.run(
            "l96-3dvar", "out", BRIEF | {"comparison.tune": tune}, report=False, **keys
        )

    path = "StdDev.stddev scale factor"
    assert run(path).summary["variants"]["base"]["tuned"] == {path: 0.4}
    assert run(SCALE, resume=True).summary["variants"]["base"]["tuned"] == {SCALE: 0.4}
    with pytest.raises(InputError, match=r"found was 0\.4"):
        run(path, 0.5, resume=True)


def test_a_preliminary_run_reads_its_paths_with_its_own_b():
    outer = [{"saber block name": "StdDev", "stddev scale factor": 1}]
    b = {"saber central block": {"saber block name": "diffusion"}, "saber outer blocks": outer}
    b["saber central block"]["length scale"] = 1
    run = {"cycles": 9, "background error": b, "set": {"length scale": 2, "model.f": 7}}
    options = plan("l96-3dvar", {"cycling.training.preliminary run": run}).options
    meant = {f"{B}.saber central block.length scale": 2, "cost function.model.f": 7}
    assert options.cycling.training.preliminary_run.set == meant
