"""Any valid chain is a covariance, and equals the product of its blocks' own matrices."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from support import block, chain, dense, matrix, ready
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.diagnostics.block_tests import BlockTestOptions, block_findings
from toyvar.geometry.ring import Ring

SPACE = Space(Ring(12), [Variable("a", 2), Variable("b", 2)])
MEMBERS = Perturbations.of([Fields(SPACE, np.random.default_rng(0).standard_normal((48, 9)))])
sizes, active = st.floats(0.2, 3), st.sampled_from([None, ["a"], ["b"]])

correlations = st.one_of(
    st.just(block("ID")),
    st.builds(lambda r: block("spectral correlation", support_radius=1 + r), sizes),
    st.builds(
        lambda r, v: block("BUMP_NICAS", horizontal_radius=1 + r, vertical_radius=v), sizes, sizes
    ),
)
outer_blocks = st.one_of(
    st.builds(
        lambda s, names: block("StdDev", stddev_scale_factor=s, active_variables=names),
        sizes,
        active,
    ),
    st.builds(lambda names: block("BUMP_StdDev", calibration={}, active_variables=names), active),
    st.just(block("BUMP_VerticalBalance", calibration={})),
)
ensembles = st.builds(
    lambda c, how: block("Ensemble", localization=c and chain(c), multivariate_strategy=how),
    st.none() | correlations,
    st.sampled_from(["duplicated", "univariate"]),
)


def chains(central):
    return st.builds(lambda c, outer: chain(c, *outer), central, st.lists(outer_blocks, max_size=3))


def hybrids(inner):
    components = st.lists(
        st.fixed_dictionaries({"covariance": inner, "weight": sizes}), min_size=1, max_size=3
    )
    return chains(st.builds(lambda parts: block("Hybrid", components=parts), components))


@given(st.recursive(chains(correlations | ensembles), hybrids, max_leaves=4))
def test_a_random_chain(options):
    built = ready(options, SPACE, BuildContext(ensemble=MEMBERS, samples=MEMBERS))
    b, expected = dense(built), dense(built.central)
    for outer in built.outer:
        k = matrix(outer.forward, outer.inner.size)
        expected = k @ expected @ k.T
    root, size = built.root(np.eye(built.root_size)).data, np.abs(b).max()
    assert_allclose(b, expected, atol=1e-12 * size)
    assert_allclose(b, root @ root.T, atol=1e-12 * size)
    assert max(finding.error for finding in block_findings(BlockTestOptions(), built, 0)) < 1e-10
