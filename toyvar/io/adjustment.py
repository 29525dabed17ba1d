"""What is done to an analysis before a model gets it: its bounds, and its own variables."""

import logging
from collections.abc import Mapping
from math import inf

import numpy as np

from toyvar.config.options import Options
from toyvar.core.fields import Fields, Space
from toyvar.io.derived import CarryBack

log = logging.getLogger("toyvar")


class Bounds(Options):
    """The range that one variable's analysis is clipped to, in the variable's own units."""

    minvalue: float | None = None  # the least value
    maxvalue: float | None = None  # the greatest value

    def check(self) -> None:
        low, high = self.range
        if (low, high) == (-inf, inf):
            raise self.error(None, 'needs "minvalue" or "maxvalue".')
        if low > high:
            raise self.error("minvalue", f'{low:g} is above "maxvalue", {high:g}.')

    @property
    def range(self) -> tuple[float, float]:
        low, high = self.minvalue, self.maxvalue
        return -inf if low is None else low, inf if high is None else high


AnalysisBounds = dict[str, Bounds]


class Adjustment:
    """Clips analyses to their bounds, and carries them back to the variables of their model.

    It warns, once for each variable, of values that are impossible.
    """

    def __init__(self, space: Space, bounds: Mapping[str, Bounds] | None = None) -> None:
        self.ranges = {}
        for name, own in (bounds or {}).items():
            with own.blame():
                space.select([name])
            self.ranges[name] = own.range
        self.carry_back = CarryBack(space)
        self.watched = {name: v.limits for name, v in space.variables.items() if v.limits}
        self.is_needed = bool(self.ranges or self.carry_back.is_needed or self.watched)

    def __call__(self, background: Fields, analysis: Fields) -> Fields:
        """Return the adjusted analysis, which may have members."""
        if not self.is_needed:
            return analysis
        analysis = analysis.copy()
        self._clip(background, analysis)
        self.carry_back(background, analysis)
        self._clip(background, analysis)  # for the bounds of what it was carried back to
        for name, (low, high) in list(self.watched.items()):
            self._watch(name, low, high, background, analysis)
        return analysis

    def _clip(self, background: Fields, analysis: Fields) -> None:
        """Clip the values that the analysis has changed."""
        for name, (low, high) in self.ranges.items():
            values = analysis[name]
            np.clip(values, low, high, out=values, where=values != background[name])

    def _watch(self, name: str, low: float, high: float, before: Fields, after: Fields) -> None:
        old, new, missing = before[name], after[name], after.space.variables[name].missing
        if high == 1 and old.max() > 10:  # per cent, with no units
            high = 100.0
        slack = 1e-6 * np.abs(old).max()
        if np.mean((old < low - 1e3 * slack) | (old > high + 1e3 * slack)) > 0.25:
            return  # it is not what its name suggests
        beyond = np.maximum(np.minimum(old, low) - new, new - np.maximum(old, high))
        if missing is not None:
            beyond[missing] = 0.0
        if not (wrong := new[beyond > slack]).size:
            return
        sides = {f"below {low:g}": wrong.min() < low, f"above {high:g}": wrong.max() > high}
        bounds = f"minvalue: {low:g}" + (f", maxvalue: {high:g}" if high < inf else "")
        log.warning(
            f"the analysis takes {name} {' and '.join(filter(sides.get, sides))}, which is "
            f"impossible, in {wrong.size} of its values and as far as "
            f'{new.flat[beyond.argmax()]:.3g}. To clip it, give "analysis bounds: '
            f'{{{name}: {{{bounds}}}}}".'
        )
        del self.watched[name]
