"""What a chain assumes of a block follows from its class statement, and not from its module."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from toyvar.covariance.block import outer_blocks
from toyvar.covariance.blocks.stddev import StdDev
from toyvar.covariance.context import Context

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
