"""β in one analysis, against least squares."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import STRONG_COST_TYPES, Twin, complex_step_jacobian
from toyvar.biascorr.options import BiasOptions

OBSERVER = "cost function.observations.observers.0."
PREDICTORS = [{"name": "constant"}, {"name": "obsMetadataPredictor", "variable": "location"}]


def with_varbc(twin, algorithm, loops, variance=3.0, **more):
    config = twin.config(algorithm, loops, **more)
    bias = {
        "variational bc": {"predictors": PREDICTORS},
        "covariance": {"variance range": [0, variance]},
    }
    config["cost function"]["observations"]["observers"][1]["obs bias"] = bias
    return config


@pytest.mark.parametrize("algorithm", ["DRPCG", "RPCG", "DRPLanczos", "RPLanczos", "GMRESR"])
@pytest.mark.parametrize("cost_type", STRONG_COST_TYPES)
def test_the_joint_solution_is_the_dense_one(cost_type, algorithm):
    twin = Twin(cost_type)
    result = toyvar.run(with_varbc(twin, algorithm, 2), report=False)
    p = np.vstack([np.ones(14), np.loadtxt("biased.obt", skiprows=4, usecols=2)]).T

    def misfit(dz, first):
        residuals = twin.misfit(np.append(dz[:-2], -0.1), first)
        residuals[20:34] -= p @ dz[-2:] / twin.errors[20:]
        return residuals

    z = np.pad(twin.covariance(), (0, 1))
    z[-2, -2] = z[-1, -1] = 3.0
    dz = np.zeros(len(z))
    for first in (True, False):
        g = -complex_step_jacobian(lambda v, first=first: misfit(v, first), dz)
        weights = np.linalg.solve(g @ z @ g.T + np.eye(len(g)), misfit(dz, first) + g @ dz)
        dz = z @ g.T @ weights
    found = np.append(
        result["increment"]["x"].values, list(result.summary["bias"]["biased"].values())
    )
    assert_allclose(found, dz, atol=1e-9, rtol=0)
    assert result.summary["cost"][-1]["Jb"] == pytest.approx(dz @ g.T @ weights / 2, rel=1e-9)
    if cost_type != "4D-Var":  # the last quadratic problem is the true one
        assert result["convergence"]["J"][-1] == pytest.approx(result.summary["cost"][-1]["J"])


def test_bias_correction_does_not_slow_convergence():
    twin, target = Twin("4D-Var"), {"variational.iterations.0.gradient norm reduction": 1e-6}
    config = with_varbc(twin, "DRPCG", 1, variance=1e6)
    corrected = toyvar.run(config, overrides=target, report=False).summary["iterations"]
    none = target | {"cost function.observations.observers.1.obs bias": None}
    assert corrected <= toyvar.run(config, overrides=none, report=False).summary["iterations"] + 1


@pytest.fixture(scope="module")
def amsua(real):
    """Return each channel's predictors, departures and inverse variances of the good data."""
    with netCDF4.Dataset(real / "amsua_n19.20211211T210000Z.nc4") as file:
        y, hofx, error, qc = (
            file[f"{group}/brightnessTemperature"][:].astype(float)
            for group in ("ObsValue", "GsiHofX", "ObsError", "PreQC")
        )
        angle, time = (
            np.radians(file["MetaData/sensorViewAngle"][:].astype(float)),
            file["MetaData/dateTime"][:],
        )
    good = ((qc == 0) & (time > time.min())[:, None] & ~(y - hofx + error).mask).filled(False)
    return [
        (
            np.vander(angle[rows].data, 3, increasing=True),
            (y - hofx)[rows, c].data,
            error[rows, c].data ** -2,
        )
        for c, rows in enumerate(good.T)
    ]


def least_squares(channel, variance, background=0.0):
    p, d, w = channel
    hessian = p.T @ (w[:, None] * p) + np.eye(3) / variance
    return np.linalg.solve(hessian, p.T @ (w * d) + background / variance)


def coefficients(result):
    return np.array(list(result.summary["bias"]["amsua"].values())).T


@pytest.mark.parametrize("algorithm", ["DRPCG", "RPLanczos"])
def test_real_radiances(algorithm, reference, amsua):
    example = reference.parent / "examples/varbc-amsua.yaml"
    result = toyvar.run(example, overrides={"variational.minimizer.algorithm": algorithm})
    assert_allclose(
        coefficients(result), [least_squares(channel, 10.0) for channel in amsua], rtol=1e-9
    )
    assert (result.out / "scan-amsua.png").is_file()
    with netCDF4.Dataset("satbias.nc4") as file:
        assert file["Channel"][:].tolist() == list(range(1, 16))
        assert file["numberObservationsUsed"][0].tolist() == [len(d) for _, d, _ in amsua]
        assert file["BiasCoefficients/constant"].dimensions == ("Record", "Channel")
        assert_allclose(file["BiasCoefficients/sensorScanAngle"][0], coefficients(result)[:, 1])
        variances = [1 / (0.1 + w @ p[:, 2] ** 2) for p, _, w in amsua]
        assert_allclose(file["BiasCoefficientErrors/sensorScanAngle_order_2"][0], variances)


def test_the_next_analysis_inflates_the_variance_of_the_last(reference, amsua):
    example = reference.parent / "examples/varbc-amsua.yaml"
    first = coefficients(toyvar.run(example, report=False))
    Path("satbias.nc4").rename("prior.nc")
    settings = {
        OBSERVER + "obs bias.input file": "prior.nc",
        OBSERVER + "obs bias.covariance.prior": {
            "input file": "prior.nc",
            "inflation": {"ratio": 1.5},
        },
        OBSERVER + "obs bias.covariance.minimal required obs number": 4000,
        OBSERVER + "obs bias.channels without bc": 14,
    }
    found = coefficients(toyvar.run(example, overrides=settings, report=False))
    for index, (p, d, w) in enumerate(amsua):
        variance = 1.5 / (0.1 + w @ p**2) + 1e-6 if len(d) > 4000 else 1e-6
        expected = least_squares((p, d, w), variance, first[index]) * (index != 13)
        assert_allclose(found[index], expected, rtol=1e-9)
    assert min(len(d) for _, d, _ in amsua) <= 4000


def test_a_variance_from_a_number_of_observations(reference, amsua):
    settings = {OBSERVER + "obs bias.covariance": {"number of observations": 5000}}
    result = toyvar.run(
        reference.parent / "examples/varbc-amsua.yaml", overrides=settings, report=False
    )
    expected = [least_squares(channel, 1 / channel[2].mean() / 5000) for channel in amsua]
    assert_allclose(coefficients(result), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("bias", "message"),
    [
        (
            {"input file": "absent.nc", "predictors": PREDICTORS},
            "input file: the file absent.nc does not",
        ),
        ({"predictors": PREDICTORS * 2}, "constant is listed twice"),
        (
            {"predictors": [{"name": "scan_angle"}]},
            r'predictors\[0\]: .*no "MetaData/sensorViewAngle"',
        ),
        ({"predictors": [{"name": "emissivity"}]}, "needs the operator ToyRadiance"),
        ({"predictors": [{"name": "konstant"}]}, 'Did you mean "constant"'),
        ({"predictors": PREDICTORS, "jobs": "1-3"}, "jobs: .*no channel 1"),
        ({"predictors": PREDICTORS, "covariance": {"variance range": [2, 1]}}, "smallest variance"),
        ({"predictors": PREDICTORS, "covariance": {"number of observations": [1, 2]}}, "one value"),
        ({"covariance": {"number of observations": 5}}, "needs predictors"),
    ],
)
def test_faults(bias, message):
    config = Twin("3D-Var").config()
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.run(config, overrides={OBSERVER + "obs bias": bias})


@pytest.mark.parametrize(
    ("prior", "variance"),
    [
        ({}, 10),
        ({"prior": {}}, 2 * 0.01 + 1e-6),
        ({"prior": {"inflation": {"ratio": 3}}}, 3 * 0.01 + 1e-6),
    ],
)
def test_with_a_prior_the_largest_analysis_variance_limits_a_cold_start(prior, variance):
    """UFO inflates it as if it were the last analysis's, but only under the key `prior`."""
    covariance = {"largest analysis variance": 0.01} | prior
    bias = BiasOptions.model_validate(
        {"predictors": [{"name": "constant"}], "covariance": covariance}
    )
    for keys in (bias, bias.dump()):
        obs = toyvar.observations({"x": 1.0}, 1.0, location=0, obs_bias=keys, name="one")
        found = toyvar.analyse(toyvar.fields(toyvar.ring(4), x=0), np.eye(4), obs)
        assert_allclose(found.bias["one"]["constant"], variance / (variance + 2))
