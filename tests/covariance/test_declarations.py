"""What a chain assumes of a block follows from its class statement, and not from its module."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import block, chain, short
from toyvar.covariance.block import CentralBlock, central_blocks, outer_blocks
from toyvar.covariance.blocks.stddev import StdDev
from toyvar.covariance.context import Context, Samples
from toyvar.covariance.parameters import ENSEMBLE_WEIGHT, Parameter
from toyvar.covariance.perturbations import Perturbations

MODULES = ["my_blocks", "toyvar.covariance.blocks.mine"]


class FollowsBackground:
    def update(self, context):
        self.stddev = context.background


class DoublesInPlace:
    def multiply(self, increment):
        increment.data *= 2
        return increment

    multiply_adjoint = multiply


@pytest.fixture
def state():
    return toyvar.fields(toyvar.ring(8), x=1.0)


@pytest.fixture
def chain_with(state, monkeypatch):
    def build(block_class):
        monkeypatch.setitem(outer_blocks.classes, "Mine", block_class)
        return toyvar.chain(state, toyvar.block("ID"), toyvar.block("Mine"))

    return build


@pytest.mark.parametrize("module", MODULES)
def test_a_flow_dependent_subclass_is_updated_in_every_cycle(module, state, chain_with):
    b = chain_with(type("Mine", (FollowsBackground, StdDev), {"__module__": module}))
    for stddev in (2.0, 3.0):
        b.update(Context(background=state * stddev))
        assert_allclose(b.multiply(state).data, stddev**2)


@pytest.mark.parametrize("module", MODULES)
def test_a_subclass_may_work_in_place(module, state, chain_with):
    b = chain_with(type("Mine", (DoublesInPlace, StdDev), {"__module__": module}))
    assert_allclose(b.multiply(state).data, 4.0)
    assert_allclose(state.data, 1.0)


@pytest.mark.parametrize("module", MODULES)
def test_a_declaration_holds_in_any_module_and_is_not_inherited(module, chain_with):
    declared = type("Mine", (StdDev,), {"__module__": module}, static=True, in_place=False)
    assert_allclose(chain_with(declared).small_matrix(), np.eye(8))
    assert chain_with(type("Heir", (declared,), {"__module__": module})).small_matrix() is None


def test_only_calibrate_changes_what_was_estimated(state, rng):
    members = state.with_data(rng.standard_normal((8, 6)))
    stddev = toyvar.block("StdDev", calibration={})
    b = toyvar.chain(state, toyvar.block("Ensemble"), stddev, ensemble=members)
    first, doubled = b.outer[0].stddev.data, Perturbations.of([members * 2])
    context = Context(background=state, ensemble=doubled)
    b.update(context)
    b.calibrate(context, Samples(doubled, repeated=True))  # StdDev does not follow the ensemble
    assert_allclose(b.outer[0].stddev.data, first)
    b.calibrate(context, Samples(doubled))
    assert_allclose(b.outer[0].stddev.data, 2 * first)


class Variances(CentralBlock):
    """The members' variances, with a weight that may be tuned."""

    weight = 1.0

    def update(self, context):
        self.variance = context.ensemble.variance()

    def multiply(self, increment):
        return increment * self.variance * self.weight

    def tunable_parameters(self):
        return {ENSEMBLE_WEIGHT: Parameter(lambda: self.weight, partial(setattr, self, "weight"))}


def test_a_block_of_any_class_is_tuned_by_what_it_declares(monkeypatch):
    monkeypatch.setitem(central_blocks.classes, "Mine", Variances)
    settings = {"ensemble.update.support radius": 10}
    settings["variational.iterations"] = [{"ninner": 60, "gradient norm reduction": 1e-12}]
    own, built_in = (
        short("l96-selftuned", 12, settings | {"cost function.background error": chain(central)})
        for central in (block("Mine"), block("Ensemble", localization=chain(block("ID"))))
    )
    assert_allclose(own["scores"]["inflation"], built_in["scores"]["inflation"], rtol=1e-7)
    assert own.summary["tuned"]["inflation"] > 1
