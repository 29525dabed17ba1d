"""Makes a chain ready for use, and records what its blocks estimated."""

from dataclasses import replace

from toyvar.apps.application import Summary
from toyvar.core.output import Output
from toyvar.covariance.chain import Chain, walk
from toyvar.covariance.context import Context


def calibrate(chain: Chain, context: Context, output: Output) -> Summary:
    """Where several blocks report on one variable, the summary has the first of them."""
    chain.update(replace(context, calibrating=True))
    calibrated = [block for block in walk(chain.blocks()) if block.options.calibration]
    found: Summary = {"stddev": {}, "radius": {}, "balance": {}}
    for block in calibrated:
        number = 1 + sum(name.startswith("operator-") for name in output.datasets)
        block.save(output.dataset(f"operator-{number}-{block.name}"))
        if named := block.options.calibration.output_file:
            block.save(output.named(named))
        for key, values in block.summary().items():
            found[key] = values | found.get(key, {})
    return {"calibration": found} if calibrated else {}
