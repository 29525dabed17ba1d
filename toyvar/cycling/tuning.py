"""A B that tunes itself: when it does, and what the LETKF takes from it."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pydantic import Field, PositiveInt

from toyvar.config.options import Options
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.covariance.block import Block, CentralBlock
from toyvar.covariance.blocks.ensemble import Ensemble
from toyvar.covariance.blocks.hybrid import Hybrid
from toyvar.covariance.chain import Chain, walk
from toyvar.covariance.radial import RadialCorrelation
from toyvar.cycling.dials import Radius, Scale, StaticWeight, cycled_ensembles, weighted
from toyvar.cycling.steering import Repeat, Steering
from toyvar.ensemble.adaptive import AdaptiveInflation
from toyvar.ensemble.forecast import MemberForecast
from toyvar.observing.result import ObsResult

log = logging.getLogger("toyvar")


class TuningOptions(Options):
    """For a localization or hybrid weights with a `calibration`."""

    innovations: bool | None = None  # whether they steer B. By default, with adaptive inflation
    every: PositiveInt | None = None  # cycles between diagnoses, if they do not: by default 4
    window: PositiveInt | None = None  # cycles that are pooled: 400 on a small grid, and else 40
    noise_share: float | None = Field(None, gt=0, le=1)  # by default 0.17, or 1 if they steer


class Tuning:
    """HDIAG diagnoses B again and again, or else once, after which the innovations steer it."""

    def __init__(
        self,
        options: TuningOptions | None,
        chain: Chain | None,
        inflation: AdaptiveInflation | None,
    ) -> None:
        self.chain = chain
        self.inflation = inflation
        self.blocks = [block for block in chain.calibrated() if block.tunable] if chain else []
        if options and not self.blocks:
            raise options.error(None, 'needs a localization with "calibration: {}".')
        options = options or TuningOptions.model_validate({})
        ensembles = list(cycled_ensembles(chain)) if chain else []
        if options.innovations and not ensembles:
            raise options.error("innovations", 'needs a B that holds the cycled "ensemble".')
        asked = bool(inflation) if options.innovations is None else options.innovations
        self.steered = bool(asked and ensembles) and any(
            isinstance(b, RadialCorrelation) for b in self.blocks
        )
        for key in ("every", "window") if self.steered else ():
            if getattr(options, key):
                log.warning("%s: not used, as the innovations steer B.", options.place(key))
        self.every = options.every or 4
        window = options.window or (400 if chain and chain.space.geometry.size < 500 else 40)
        self.samples = max(window // self.every, 1)
        # The first members are independent draws, and a filter's are better than that.
        self.noise_share = options.noise_share or (1.0 if self.steered else 0.17)
        # A steered B takes back the margin that adaptive inflation gives the members.
        self.scale = Scale(ensembles, 1 / inflation.margin if inflation and self.steered else 1.0)
        self.steerings = []
        if chain and ensembles and (self.steered or inflation):
            self.steerings = self._steerings(chain)
        self.learns = bool(self.steerings or inflation)

    def _steerings(self, chain: Chain) -> list[Steering]:
        """The members' own update has no static part, so what it shares with B is judged with none.

        A hybrid would bear a wider radius and less inflation, on which the members would decay.
        """
        if not self.steered:
            return [Steering([self.scale], adaptive=True)]
        radius = Radius([each for each in self.blocks if isinstance(each, RadialCorrelation)])
        hybrids = [each for each in walk(chain.blocks()) if isinstance(each, Hybrid)]
        hybrids = [each for each in hybrids if any(any(cycled_ensembles(c)) for c in each.chains)]
        return [Steering([self.scale, radius], bool(self.inflation), hybrids)] + [
            Steering([StaticWeight(each)]) for each in hybrids if each.tunable
        ]

    def apply(self) -> None:
        """Give B the present values of what the innovations tune."""
        for steering in self.steerings:
            steering.apply()

    def learn(
        self, observed: Sequence[ObsResult], members: MemberForecast | None, repeat: Repeat | None
    ) -> None:
        """Tune B and the inflation by a window's innovations. B needs a way to `repeat` it."""
        if repeat and self.steerings:
            for steering in self.steerings:
                steering.follow(observed, repeat)
            if self.inflation:
                self.inflation.update(self.steerings[0].excess, self.scale.value)
        elif self.inflation and members:
            self.inflation.update(self.inflation.excess(observed, members.simulated), 1.0)

    def samples_at(self, cycle: int) -> int:
        """How many samples the sliding window holds, or 0 if HDIAG does not run in this cycle."""
        if self.steered:
            return int(cycle == 0)
        return self.samples if self.blocks and cycle % self.every == 0 else 0

    def values(self) -> list[float]:
        """The support radius of the widest tuned localization now, and any tuned weights."""
        hybrids = [block for block in self.blocks if isinstance(block, Hybrid)]
        others = [
            each for each in self.blocks if isinstance(each, CentralBlock) and each not in hybrids
        ]
        weights = list(hybrids[0].summary()["weights"].values()) if hybrids else []
        if self.steered:
            weights[:1] = [self.scale.value]
        assert self.chain
        return [max(_radius(block, self.chain) for block in others), *weights]

    def save(self) -> dict[str, Any]:
        saved = {f"steering {n}": each.save() for n, each in enumerate(self.steerings)}
        return saved | ({"inflation": self.inflation.save()} if self.inflation else {})

    def restore(self, saved: Mapping[str, Any], space: Space) -> None:
        for number, steering in enumerate(self.steerings):
            steering.restore(saved[f"steering {number}"], space)
        if self.inflation:
            self.inflation.restore(saved["inflation"])


def _radius(block: CentralBlock, chain: Chain) -> float:
    """As a distance on the chain's own geometry. A coarser ring has longer grid points."""
    return (block.support_radius() or 0.0) * (
        chain.space.geometry.radius / block.space.geometry.radius
    )


def _localizations(blocks: list[Block]) -> Iterator[CentralBlock]:
    """Of the Ensemble blocks that have a part in B."""
    for block in blocks:
        if isinstance(block, Ensemble):
            if block.localization:
                yield block.localization.central
        elif isinstance(block, Hybrid):
            for chain in weighted(block):
                yield from _localizations(chain.blocks())
        else:
            yield from _localizations(list(block.parts()))


def letkf_radius(given: float | None, chain: Chain | None) -> Callable[[], float]:
    """By default it follows B: the distance at which the last of B's localizations is zero."""
    if given:
        return lambda: given
    blocks = list(_localizations(chain.blocks())) if chain else []
    if chain and not blocks:  # as in a comparison that sets the ensemble's weight to 0
        blocks = [
            e.localization.central
            for e in walk(chain.blocks())
            if isinstance(e, Ensemble) and e.localization
        ]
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
