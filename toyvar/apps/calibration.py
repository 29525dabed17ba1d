"""The calibration of a chain before its use, and the record of what its blocks estimated."""

from collections.abc import Sequence

from toyvar.covariance.block import Block
from toyvar.covariance.chain import Chain, summarize
from toyvar.covariance.context import Context, Samples
from toyvar.io.field_writer import write_fields
from toyvar.io.output import Output
from toyvar.io.results import Summary


def calibrate(chain: Chain, context: Context, output: Output) -> Summary:
    chain.calibrate(context, Samples())
    return record_calibration(chain.calibrated(), output, {})


def record_calibration(blocks: Sequence[Block], output: Output, earlier: Summary) -> Summary:
    for block in blocks:
        number = 1 + sum(name.startswith("operator-") for name in output.datasets)
        block.save(output.dataset(f"operator-{number}-{block.name}"))
        if named := block.options.calibration.output_file:
            block.save(output.named(named))
        for path, fields in getattr(block, "to_write", {}).items():
            write_fields(output.named(path), "Gaussian lengths of a diffusion", fields)
    return {"calibration": summarize(blocks, earlier.get("calibration", {}))} if blocks else earlier
