"""A B that tunes itself: when it does, and what the LETKF takes from it."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pydantic import Field, PositiveInt

from toyvar.config.options import Options
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.covariance.block import Block
from toyvar.covariance.chain import Chain, cycled_ensembles, declaring, walk
from toyvar.covariance.parameters import COMPONENT_WEIGHTS, ENSEMBLE_WEIGHT, RADIUS, STATIC_WEIGHT
from toyvar.cycling.online_tuner import OnlineTuner, Repeat
from toyvar.cycling.tuned_parameters import EnsembleWeight, Radius, StaticWeight, TunedOption
from toyvar.ensemble.adaptive import AdaptiveInflation
from toyvar.ensemble.forecast import MemberForecast
from toyvar.ensemble.innovations import Innovations
from toyvar.observing.result import ObsResult

log = logging.getLogger("toyvar")

# With adaptive inflation, the radius starts so many steps wider than HDIAG's. One that is too short
# leaves the gaps of a network unreached, and the truth is lost there before the radius can grow.
FIRST_STEPS = 3.0


class TuningOptions(Options):
    """How a calibrated localization, hybrid weights or `tunable` options adapt as they cycle."""

    # Whether O − B tunes them, and not the members alone; by default true with adaptive inflation,
    # or for `tunable` options alone.
    innovations: bool | None = None
    # Without `innovations`, the cycles between new estimates; by default 4.
    every: PositiveInt | None = None
    # The cycles whose members each estimate pools; by default 400, or 40 on a large grid.
    window: PositiveInt | None = None
    # Scales the sampling noise that is expected of the members; by default 0.17, or 1 with
    # `innovations`.
    noise_share: float | None = Field(None, gt=0, le=1)


class Tuning:
    """HDIAG diagnoses B again and again, or else once, after which the innovations tune it."""

    def __init__(
        self,
        options: TuningOptions | None,
        chain: Chain | None,
        inflation: AdaptiveInflation | None,
    ) -> None:
        self.chain = chain
        self.inflation = inflation
        calibrated = chain.calibrated() if chain else []
        self.blocks = [block for block in calibrated if block.follows_ensemble]
        self._localizations = declaring(RADIUS, self.blocks)
        self._hybrids = declaring(STATIC_WEIGHT, self.blocks)
        tunable = [block for block in walk(chain.blocks() if chain else ()) if block.tunable]
        if options and not (self.blocks or tunable):
            message = 'needs a localization with "calibration: {}", or a block that is tunable.'
            raise options.error(None, message)
        by_default = bool(inflation or (options and not self.blocks))
        options = options or TuningOptions.model_validate({})
        ensembles = list(cycled_ensembles(chain)) if chain else []
        if options.innovations and not (ensembles or tunable):
            raise options.error("innovations", 'needs a B that holds the cycled "ensemble".')
        asked = by_default if options.innovations is None else options.innovations
        self.by_innovations = bool(asked and ensembles and self._localizations)
        for key in ("every", "window") if self.by_innovations or not self.blocks else ():
            if getattr(options, key):
                log.warning("%s: not used, as the innovations tune B.", options.place(key))
        self.every = options.every or 4
        window = options.window or (400 if chain and chain.space.geometry.size < 500 else 40)
        self.samples = max(window // self.every, 1)
        # The first members are independent draws, and a filter's are better than that.
        self.noise_share = options.noise_share or (1.0 if self.by_innovations else 0.17)
        # A B that the innovations tune takes back the margin that adaptive inflation gives.
        weight = 1 / inflation.margin if inflation and self.by_innovations else 1.0
        self.ensemble_weight = EnsembleWeight(ensembles, weight)
        self.tuners = []
        if chain and ensembles and (self.by_innovations or inflation):
            self.tuners = self._tuners(chain)
        self.tuned_options = _tuned_options(chain, tunable) if chain and asked else {}
        self._all_tuners = self.tuners + [OnlineTuner([one]) for one in self.tuned_options.values()]
        self.learns = bool(self._all_tuners or inflation)

    def _tuners(self, chain: Chain) -> list[OnlineTuner]:
        """Return a tuner for the ensemble's weight and radius, and one for each static weight.

        The first leaves out B's static part, as the members' own update has none. A hybrid would
        bear a wider radius and less inflation, on which the members would decay.
        """
        if not self.by_innovations:
            return [OnlineTuner([self.ensemble_weight], adaptive=True)]
        hybrids = [
            hybrid
            for hybrid in declaring(COMPONENT_WEIGHTS, walk(chain.blocks()))
            if any(any(cycled_ensembles(inner)) for _, inner in hybrid.inner_chains())
        ]
        radius = Radius(self._localizations, FIRST_STEPS if self.inflation else 0.0)
        shared = [self.ensemble_weight, radius]
        static = [StaticWeight([hybrid], math.nan) for hybrid in declaring(STATIC_WEIGHT, hybrids)]
        first = OnlineTuner(shared, bool(self.inflation), hybrids)
        return [first, *(OnlineTuner([weight]) for weight in static)]

    def apply(self) -> None:
        """Give B the present values of what the innovations tune."""
        for tuner in self._all_tuners:
            for parameter in tuner.parameters:
                parameter.apply()

    def learn(
        self, observed: Sequence[ObsResult], members: MemberForecast | None, repeat: Repeat | None
    ) -> None:
        """Tune B and the inflation by a window's innovations. B needs a way to `repeat` it."""
        seen = Innovations.of(observed, members.simulated) if self.inflation and members else None
        if repeat:
            for tuner in self._all_tuners:
                tuner.follow(observed, repeat, seen.weights if seen else 1.0)
        if self.inflation and seen:
            shadowed = repeat and self.tuners
            shadow = (self.tuners[0].excess, self.ensemble_weight.value) if shadowed else None
            self.inflation.update(seen, shadow)

    def samples_at(self, cycle: int) -> int:
        """Return the number of samples in HDIAG's window, or 0 if it does not run in this cycle."""
        if self.by_innovations:
            return int(cycle == 0)
        return self.samples if self.blocks and cycle % self.every == 0 else 0

    def values(self) -> list[float]:
        """Return the support radius of the widest tuned localization, and any tuned weights."""
        weights = list(self._hybrids[0].summary()["weights"].values()) if self._hybrids else []
        if self.by_innovations:
            weights[:1] = [self.ensemble_weight.value]
        assert self.chain
        return [max(_radius(block, self.chain) for block in self._localizations), *weights]

    def save(self) -> dict[str, Any]:
        saved = {f"steering {n}": tuner.save() for n, tuner in enumerate(self._all_tuners)}
        return saved | ({"inflation": self.inflation.save()} if self.inflation else {})

    def restore(self, saved: Mapping[str, Any], space: Space) -> None:
        for number, tuner in enumerate(self._all_tuners):
            tuner.restore(saved[f"steering {number}"], space)
        if self.inflation:
            self.inflation.restore(saved["inflation"])


def _tuned_options(chain: Chain, blocks: Sequence[Block]) -> dict[str, TunedOption]:
    """Return the blocks' tunable options, by labels that a number tells apart if need be."""
    found = [TunedOption(chain, block, field) for block in blocks for field in block.tunable]
    labels = [option.label for option in found]
    return {
        f"{label} {labels[:n].count(label) + 1}" if labels.count(label) > 1 else label: option
        for n, (label, option) in enumerate(zip(labels, found, strict=True))
    }


def _radius(block: Any, chain: Chain) -> float:
    """Return a support radius on the chain's geometry. A coarser ring has longer grid points."""
    radius: float = block.support_radius() or 0.0
    outer, inner = chain.space.geometry.radius, block.space.geometry.radius
    return radius if outer == inner else radius * float(outer / inner)


def _localizations(blocks: Sequence[Block]) -> list[Any]:
    """Return the localizations of the ensembles that have a part in B, or else of all of them."""
    idle = [chain for block in walk(blocks) for chain in block.unused_chains()]
    unused = [block for chain in idle for block in walk(chain.blocks())]
    ensembles = declaring(ENSEMBLE_WEIGHT, walk(blocks))
    localized = [block for block in ensembles if block.inner_chains()]
    used = [block for block in localized if block not in unused]
    return [chain.central for block in used or localized for _, chain in block.inner_chains()]


def letkf_radius(given: float | None, chain: Chain | None) -> Callable[[], float]:
    """Return a function for the LETKF's radius: by default that of B's widest localization."""
    if given:
        return lambda: given
    blocks = _localizations(chain.blocks()) if chain else []
    if not (chain and blocks) or any(block.support_radius() is None for block in blocks):
        raise InputError(
            'the LETKF needs a "support radius", as B has no localization to take it from.'
        )
    if len({_radius(block, chain) for block in blocks if block.band < 2}) > 1:
        log.warning(
            'B has %d localizations. The LETKF takes the widest, unless it has a "support radius".',
            len(blocks),
        )
    return lambda: max(_radius(block, chain) for block in blocks) or 1e-6
