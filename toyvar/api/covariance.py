"""The functions that build B from blocks or from a matrix."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from toyvar.api.arguments import as_fields, expect, keywords
from toyvar.api.samples import as_samples
from toyvar.core.arrays import real_array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import is_operator
from toyvar.core.time import EPOCH
from toyvar.covariance.blocks.matrix import Opaque
from toyvar.covariance.chain import Chain, ChainOptions
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry.staggering import Staggering, at_points


class CalibratedChain(Chain):
    """A calibrated chain. It remembers the members that it was given, so a cycle can copy it."""

    def __init__(self, options: ChainOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.members = context.ensemble
        self.calibrate(context, Samples(context.samples))


def block(name: str, /, **keys: Any) -> dict[str, Any]:
    """Return the options of one block.

    A `localization` is a block. `components` are pairs of a weight, which may be None, and a list
    of blocks with the central one first. A matrix can stand for a central block.
    """
    localization = keys.get("localization")
    if _is_matrix(localization) or (
        isinstance(localization, Mapping) and "saber block name" in localization
    ):
        keys["localization"] = _chained([localization])
    if "components" in keys:
        pairs = expect(keys["components"], list | tuple | Iterator, "components", "a list")
        keys["components"] = [_component(pair) for pair in pairs]
    return {"saber block name": name} | {
        key.replace("_", " "): value for key, value in keys.items()
    }


def _component(pair: Any) -> dict[str, Any]:
    is_pair = isinstance(pair, list | tuple) and len(pair) == 2
    if not (is_pair and isinstance(pair[1], list | tuple) and pair[1]):
        raise InputError(f"a component is a weight and a list of blocks, not {pair!r:.60}.")
    return {"weight": pair[0], "covariance": _chained(pair[1])}


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) or is_operator(value)


def _chained(blocks: Sequence[Any]) -> dict[str, Any]:
    central, *outer = blocks
    if _is_matrix(central):
        central = {"saber block name": "matrix", "values": Opaque(central)}
    return {"saber central block": central, "saber outer blocks": outer}


def chain(
    background: Fields,
    central: Any,
    *outer: Any,
    ensemble: Any = None,
    backgrounds: Any = None,
    times: Any = None,
) -> Chain:
    """Return B for the background's variables, ready for use. Outer blocks go innermost first.

    The central block may be an array, a sparse matrix or a linear operator. The members of the
    `ensemble` feed an Ensemble block, and every block that has a calibration. As samples of
    the error, they may have `backgrounds`, as members, and `times`. The `ensemble` may also be a
    cycled run's `Result` or folder, whose true errors bring both.

    A block that follows the flow is evaluated at this background, and `analyse` takes it so.
    """
    centred = at_points(as_fields(background, "the background"))
    if members := as_samples("chain", "an ensemble", ensemble, centred.space, backgrounds, times):
        members.origins = members.origins.on(centred.space)
    options = parse_covariance(keywords("chain", _chained([central, *outer])))
    context = BuildContext((EPOCH,), centred, members, members)
    context.staggering = Staggering.of(centred.space)
    made = CalibratedChain(options, centred.space, context)
    for trained in made.calibrated():
        if named := trained.options.calibration.output_file:
            trained.save(named.expanduser())
    return made


def covariance_for(covariance: Any, background: Fields, name: str = "B") -> CalibratedChain:
    """Return a user's B as a chain, checked to fit all or some of the background's variables."""
    if isinstance(covariance, list):
        covariance = real_array(covariance, name)
    if not isinstance(covariance, CalibratedChain):
        if not _is_matrix(covariance):
            kinds = "a chain, an array or a linear operator"
            raise InputError(f"{name} must be {kinds}, not {covariance!r:.60}.")
        covariance = chain(background, covariance)
    space, own = Staggering.of(background.space).centred, covariance.space
    if not own.geometry.same_as(space.geometry):
        raise InputError(f"{name} is on {own.geometry}, and the background is not.")
    if space.select(own.names).signature != own.signature:
        raise InputError(f"{name} is for {own}, and the background has {space}.")
    return covariance
