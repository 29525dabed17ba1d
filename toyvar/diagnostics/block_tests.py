"""Tests of every block in a chain: adjoint, inverse, square root and normalization."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import Options
from toyvar.core.arrays import Array
from toyvar.core.errors import RunError
from toyvar.core.fields import Fields
from toyvar.core.operator import LinearOperator, dot_product_test
from toyvar.core.random import stream
from toyvar.covariance.block import Block, CentralBlock, OuterBlock
from toyvar.covariance.chain import Chain, walk
from toyvar.io.results import Summary

TOLERANCES = {"adjoint": 1e-12, "inverse": 1e-6, "square-root": 1e-12, "normalization": 1e-12}
SINGLE_TOLERANCE = 1e-5


class BlockTestOptions(Options):
    """The greatest error that each test of a block allows."""

    # The greatest error of an adjoint; by default 1e-12, or 1e-5 in single precision.
    adjoint_tolerance: PositiveFloat | None = None
    # The greatest error of an inverse; by default 1e-6, or 1e-5 in single precision.
    inverse_tolerance: PositiveFloat | None = None
    # The greatest error of a square root; by default as for an adjoint.
    square_root_tolerance: PositiveFloat | None = Field(None, alias="square-root tolerance")
    # The greatest error of a correlation's diagonal; by default as for an adjoint, but 0.02 for
    # `diffusion`.
    normalization_tolerance: PositiveFloat | None = None


class _Root(LinearOperator):
    def __init__(self, block: CentralBlock) -> None:
        self.block = block
        self.shape = (block.space.size, block.root_size)

    def forward(self, x: Array) -> Array:
        return self.block.root(x).data

    def adjoint(self, y: Array) -> Array:
        return self.block.root_adjoint(Fields(self.block.space, y))


class BlockFinding(NamedTuple):
    block: Block
    test: str
    error: float
    tolerance: float


def block_findings(options: BlockTestOptions, chain: Chain, seed: int) -> Iterator[BlockFinding]:
    """Yield each test's error and tolerance, which by default allows for the block's precision."""
    tolerances = options.dump()
    for number, block in enumerate(walk(chain.blocks())):
        rng = stream(seed, "block tests", number)
        run_tests: Any = _test_outer if isinstance(block, OuterBlock) else _test_central
        for test, error in run_tests(block, rng):
            tolerance = tolerances.get(f"{test} tolerance")
            if tolerance is None:
                tolerance = TOLERANCES[test]
                if test == "normalization" and isinstance(block, CentralBlock):
                    tolerance = block.normalization_tolerance or tolerance
                if error > tolerance and _in_single_precision(block, stream(seed, "precision")):
                    tolerance = SINGLE_TOLERANCE
            yield BlockFinding(block, test, error, tolerance)


def run_block_tests(options: BlockTestOptions, chain: Chain, seed: int) -> Summary:
    results = []
    for block, test, error, tolerance in block_findings(options, chain, seed):
        results.append({"block": block.name, "test": test, "error": error})
        if not error <= tolerance:
            raise RunError(
                f"{block.options.place()}: {block.name} fails its {test} test, "
                f"with an error of {error:.2g} against a tolerance of {tolerance:g}."
            )
    return {"block tests": results}


def _in_single_precision(block: Block, rng: np.random.Generator) -> bool:
    """Return whether a block, or one in it, holds a float32 array or gives only float32 values."""
    assert isinstance(block, OuterBlock | CentralBlock)
    product = block.forward(rng.standard_normal(block.shape[1]))
    return (
        any(getattr(value, "dtype", None) is np.dtype(np.float32) for value in vars(block).values())
        or bool(product.any() and (product == product.astype(np.float32)).all())
        or any(_in_single_precision(part, rng) for part in block.parts())
    )


def _test_outer(block: OuterBlock, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """Test the adjoint, and the inverse as K K⁻¹ K = K, since K may lose, say, the mean of ψ."""
    yield "adjoint", dot_product_test(block, rng)
    if not (block.options.skip_inverse or block.options.skip_inverse_test):
        image = block.multiply(block.inner.noise(rng))
        yield "inverse", _difference(block.multiply(block.left_inverse_multiply(image)), image)


def _test_central(block: CentralBlock, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """Test the root's adjoint (or else the symmetry), the square root and any normalization."""
    if all(part.has_root for part in walk([block]) if isinstance(part, CentralBlock)):
        yield "adjoint", dot_product_test(_Root(block), rng)
        x = block.space.noise(rng)
        yield "square-root", _difference(block.root(block.root_adjoint(x)), block.multiply(x))
    else:
        yield "adjoint", dot_product_test(block, rng)
    if block.normalized:
        entries = rng.choice(block.space.size, min(block.space.size, 32), replace=False)
        units = block.space.zeros(len(entries))
        units.data[entries, np.arange(len(entries))] = 1.0
        yield "normalization", float(np.abs(np.diag(block.multiply(units).data[entries]) - 1).max())


def _difference(found: Fields, expected: Fields) -> float:
    """Return the largest difference among the variables, each relative to its own size."""
    names = expected.space.names
    return max(
        float(np.linalg.norm(found[n] - expected[n]) / (np.linalg.norm(expected[n]) or 1))
        for n in names
    )
