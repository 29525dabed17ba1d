import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from toyvar import InputError
from toyvar.biascorr.options import BiasOptions
from toyvar.biascorr.varbc import ObsBias
from toyvar.core.fields import Space
from toyvar.geometry.ring import Ring
from toyvar.obs.operators.base import operators
from toyvar.obs.space import ObsSpace

SPACE = Space(Ring(4), [])
SURFACE = "average_surface_temperature_within_field_of_view"
SOUNDER = {"name": "cloudWaterContent", "sensor": "AMSUA", "clwdif_ch238": 1, "clwdif_ch314": 2}
IMAGER = {"name": "cloudWaterContent", "sensor": "SSMIS"} | dict(
    zip(("ch19h", "ch19v", "ch22v", "ch37h", "ch37v", "ch91v", "ch91h"), range(1, 8), strict=True)
)
SCAN = [{"name": "sensorScanAngle", "order": order} for order in (4, 3, 2, 1)]


def scene(values, **metadata):
    values = np.array(values, dtype=float)
    common = {"sensorZenithAngle": 60, "sensorViewAngle": math.degrees(0.5), "waterAreaFraction": 1}
    metadata = {name: np.zeros(len(values)) + value for name, value in (common | metadata).items()}
    groups = {"ObsValue": values, "hofx": np.full(values.shape, 180.0)}
    channels = tuple(range(1, values.shape[1] + 1))
    return ObsSpace(("brightnessTemperature",), np.zeros(len(values)), metadata, groups, channels)


def evaluated(obs, listed, beta=0.0):
    """Return the predictors' values, as (predictors, rows, channels)."""
    operator = operators.build(operators.parse({"name": "Precomputed"}), obs, SPACE)
    options = BiasOptions.model_validate({"predictors": listed})
    bias = ObsBias(options, "", obs, operator, SPACE)
    return bias.evaluate(obs, {}, bias.coefficients + beta)[1]


def test_a_sounder_by_hand():
    """Over open sea, land, ice, and with a channel missing."""
    values = [[195, 175], [195, 175], [195, 175], [np.nan, 175]]
    obs = scene(values, waterAreaFraction=[1, 0.9, 1, 1], **{SURFACE: [280, 280, 270, 280]})
    beta = np.array([[3, -1], [9, 9], [16, 0], [0, 8], [0, 0], [2, 0]])  # H(x) becomes 185 and 180
    found = evaluated(obs, [{"name": "constant"}, SOUNDER, *SCAN], beta)[1]
    water = 0.754 * (185 - 195) / 100 - 2.265 * (180 - 175) / 105
    assert_allclose(found, np.outer([water / 4, 0, 0, 0], [1, 1]))


def imager(t):
    """Return the retrieval at one location, and which of the estimates it takes."""
    leak = [0.00415, 0.00473, 0.0107, 0.02612, 0.0217, 0.01383, 0.01947]
    spill = [0.969, 0.969, 0.974, 0.986, 0.986, 0.988, 0.988]
    c = [1 / (s * (1 - e)) for s, e in zip(spill, leak, strict=True)]
    d = [g * e for g, e in zip(c, leak, strict=True)]
    x = np.zeros(7)
    for i, j in ((0, 1), (3, 4), (5, 6)):
        x[[i, j]] = np.linalg.solve([[c[i], -d[i]], [-d[j], c[j]]], [t[i], t[j]])
    x[2] = (t[2] + d[2] * (0.653 * x[1] + 96.6)) / c[2]
    y = x * [1.00027, 1.00623, 0.99642, 0.99139, 1.0055, 1.03121, 0.99317]
    y += [0.00424, -2.03627, -2.52875, 0.8017, -3.86053, -7.43913, 1.5365]
    log = [math.log(290 - tb) for tb in y]
    if (first := -3.2 * (log[1] - 2.8 - 0.42 * log[2])) > 0.7:
        return first, "19"
    if (second := -1.66 * (log[4] - 2.9 - 0.349 * log[2])) > 0.28:
        return second, "37"
    moist = c[2] * y[2] - d[2] * (0.653 * y[1] + 96.6)
    vapour = 232.89 - 0.1486 * (c[0] * y[0] - d[0] * y[1]) - 0.3695 * (c[3] * y[3] - d[3] * y[4])
    if vapour - (1.8291 - 0.006193 * moist) * moist < 30:
        return max(-0.44 * (log[6] + 1.6 - 1.354 * log[2]), 0), "91"
    return max(second, 0), "moist"


def test_an_imager_against_a_loop(rng):
    values = np.array([130, 200, 225, 160, 215, 250, 225]) + rng.uniform(-25, 25, (200, 7))
    expected, ways = zip(*map(imager, values), strict=True)
    assert len(set(ways)) == 4
    assert_allclose(evaluated(scene(values), [IMAGER])[0, :, 3], np.array(expected) / 4, atol=1e-12)


def test_what_cannot_be_computed_is_read_or_refused():
    obs = scene([[195, 175]])
    gmi = {"name": "cloudWaterContent", "sensor": "GMI_GPM", "order": 2}
    with pytest.raises(InputError, match="needs CRTM's clear-sky radiances for GMI"):
        evaluated(obs, [gmi])
    with pytest.raises(InputError, match="needs MetaData/averageSurfaceTemp"):
        evaluated(obs, [SOUNDER])
    with pytest.raises(InputError, match="as the last four"):
        evaluated(replace(obs, metadata=obs.metadata | {SURFACE: np.ones(1)}), [SOUNDER])
    saved = obs.with_groups(cloudWaterContent_order_2Predictor=np.array([[0.5, np.nan]]))
    assert_allclose(evaluated(saved, [gmi]), [[[0.5, 0]]])


def test_a_bias_from_the_file():
    assert_allclose(evaluated(scene([[1, 2]]), [{"name": "read_bias", "group name": "hofx"}]), 180)
