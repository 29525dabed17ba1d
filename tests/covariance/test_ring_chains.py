import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from support import (
    block,
    dense,
    gaspari_cohn_piecewise,
    gaussian_matrix,
    ready,
    ring_distances,
)
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.operator import dot_product_test
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.geometry.ring import Ring

SIZE = 21
SPACE = Space(Ring(SIZE), [Variable("x")])
MEMBERS = np.random.default_rng(3).standard_normal((SIZE, 5)) + 4
CONTEXT = BuildContext(ensemble=Perturbations.of([Fields(SPACE, MEMBERS)]))


def scaled(central, factors):
    outer = [block("StdDev", stddev_scale_factor=factor) for factor in factors]
    chain = {"saber central block": central[0], "saber outer blocks": outer}
    return chain, central[1] * np.prod(factors) ** 2


def localized(chain, inflation):
    options = block("Ensemble", localization=chain[0], inflation_value=inflation)
    return options, inflation**2 * np.cov(MEMBERS) * chain[1]


def summed(parts):
    components = [{"covariance": chain, "weight": {"value": w}} for (chain, _), w in parts]
    return block("Hybrid", components=components), sum(w * b for (_, b), w in parts)


def chains_of(centrals):
    return st.builds(scaled, centrals, st.lists(factors, max_size=2))


# Each strategy gives a piece of YAML together with its dense matrix.
factors = st.floats(0.3, 2)
leaves = st.sampled_from(
    [
        (block("ID"), np.eye(SIZE)),
        (block("Ensemble"), np.cov(MEMBERS)),
        (block("spectral correlation", length_scale=1.3), gaussian_matrix(SIZE, 1.3)),
        (
            block("spectral correlation", support_radius=9),
            gaspari_cohn_piecewise(ring_distances(SIZE), 9),
        ),
    ]
)
centrals = st.recursive(
    leaves,
    lambda inner: (
        st.builds(localized, chains_of(inner), factors)
        | st.builds(summed, st.lists(st.tuples(chains_of(inner), factors), min_size=1, max_size=3))
    ),
    max_leaves=4,
)


@given(chains_of(centrals))
def test_any_chain_is_its_dense_matrix_and_has_a_square_root(case):
    options, expected = case
    chain = ready(options, SPACE, CONTEXT)
    close = {"atol": 1e-12 * expected.max()}
    assert_allclose(dense(chain), expected, **close)
    assert_allclose(chain.multiply(Fields(SPACE, np.eye(SIZE))).data, expected, **close)
    transposed_root = chain.root_adjoint(Fields(SPACE, np.eye(SIZE)))
    assert_allclose(chain.root(transposed_root).data, expected, **close)
    assert_allclose(transposed_root.T @ transposed_root, expected, **close)
    assert all(dot_product_test(k, np.random.default_rng(0)) < 1e-12 for k in chain.outer)


def test_draws_have_the_covariance(rng):
    options = {"covariance model": "L95Error", "length_scale": 1.5, "standard_deviation": 2.0}
    chain = ready(options, SPACE, CONTEXT)
    sample = np.cov([chain.randomize(rng).data for _ in range(8000)], rowvar=False)
    assert_allclose(sample, 4 * gaussian_matrix(SIZE, 1.5), atol=0.25)


def test_a_correlation_too_wide_for_the_ring_is_made_positive_and_says_so(caplog):
    options = {"saber central block": [block("spectral correlation", length_scale=7)]}
    b = dense(ready(options, SPACE, CONTEXT))
    assert np.linalg.eigvalsh(b).min() > -1e-14
    assert np.diag(b) == pytest.approx(1)
    assert "too wide" in caplog.text
