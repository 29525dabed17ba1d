import numpy as np
from numpy.testing import assert_allclose

from support import gaspari_cohn_piecewise, ring_distances
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.ring import Ring
from toyvar.ensemble.letkf import Letkf, LetkfOptions, transform


def test_each_point_gets_the_variance_of_its_local_kalman_filter(rng):
    ring, points = Ring(30), rng.integers(0, 30, 25)
    x = rng.standard_normal((30, 8))
    x -= x.mean(axis=1, keepdims=True)
    errors = rng.uniform(0.5, 2, 25)
    errors[3] = np.inf
    letkf = Letkf(LetkfOptions.model_validate({"support radius": 7}), ring, 8)
    letkf.add("a", {"location": points / 30}, 5 + x[points].T[:, :, None], errors[:, None])
    updated = transform(Fields(Space(ring, [Variable("x")]), x), letkf.transforms()).data

    b = np.cov(x)
    for point, taper in enumerate(gaspari_cohn_piecewise(ring_distances(30)[:, points], 7)):
        near = (taper > 1e-12) & np.isfinite(errors)
        seen = points[near]
        total = b[np.ix_(seen, seen)] + np.diag(errors[near] ** 2 / taper[near])
        expected = b[point, point] - b[point, seen] @ np.linalg.solve(total, b[seen, point])
        assert_allclose(updated[point].var(ddof=1), expected)
    assert_allclose(updated.mean(axis=1), 0, atol=1e-13)
