"""An analysis whose last outer loop gives the forecast's sensitivity to each observation."""

import logging
from collections.abc import Sequence

import numpy as np
from pydantic import Field, NonNegativeFloat

from toyvar.config.options import Options
from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.core.time import format_date
from toyvar.diagnostics.influence import by_obs_space, innovations, sensitivities
from toyvar.geometry.staggering import at_points
from toyvar.io.conforming import Conforming
from toyvar.io.results import Summary
from toyvar.io.state_files import StateFile
from toyvar.variational.cost_types.base import CostType
from toyvar.variational.inner_problem import InnerProblem
from toyvar.variational.jo import Jo
from toyvar.variational.options import IterationOptions, VariationalOptions
from toyvar.variational.solution import Loop, Solution

log = logging.getLogger("toyvar")


class FsoiOptions(Options):
    """The loop finds what each observation did to a forecast, and does not change the state."""

    input_forecast_sensitivity: StateFile  # the gradient of the forecast's error
    # Checks the impacts' sum, if that gradient is the analysis's own increment.
    increment_test: bool = False
    increment_test_tolerance: NonNegativeFloat = 1e-5  # the absolute error that this allows


class FsoiIteration(IterationOptions):
    # In the last loop of a single analysis, finds what each observation did to a forecast, and
    # leaves the state as it is.
    fsoi: FsoiOptions | None = None


class SingleVariational(VariationalOptions):
    iterations: tuple[FsoiIteration, ...] = Field(min_length=1)

    def check(self) -> None:
        super().check()
        *earlier, last = self.iterations
        for entry in earlier:
            entry.forbid(["fsoi"], "belongs in the last of the iterations.")
        if last.fsoi and not last.ninner:
            raise last.error("ninner", 'must be at least 1 for "fsoi".')


class Fsoi:
    """Kᵀ g, for the gradient g of a forecast's error with respect to the analysis at one time.

    It takes the iterations of the last of the `loops` for itself.
    """

    def __init__(
        self, options: FsoiOptions, loops: Sequence[Loop], space: Space, kind: CostType
    ) -> None:
        self.options, self.loop, self.outer = options, loops[-1], len(loops)
        file = options.input_forecast_sensitivity
        if file.date not in kind.control_times:
            dates = " or ".join(map(format_date, kind.control_times))
            raise file.error("date", f"must be {dates}, where the increment is valid.")
        given = file.read_unmasked(space.geometry)
        with file.blame("filename"):
            given = at_points(given)
            given = Conforming(given.space, space, file.filename, differences=True)(given)
        self.gradient = np.zeros((space.size, len(kind.control_times)))
        self.gradient[:, kind.control_times.index(file.date)] = np.nan_to_num(given.data)
        self.groups: dict[str, dict[str, Array]] = {}  # by obs space
        self.summary: Summary = {}

    def inspect(self, problem: InnerProblem, so_far: Solution) -> None:
        """Find each observation's impact, if this is the last outer loop."""
        if len(so_far.costs) < self.outer:
            return
        cost, gradient = problem.cost, np.zeros(problem.cost.control.size)
        gradient[cost.x_part] = self.gradient.ravel()
        slopes = sensitivities(problem, gradient, self.loop.reduction, self.loop.ninner)
        impacts = innovations(problem, so_far) * slopes
        observed = [term for term in cost.terms if isinstance(term, Jo)]
        # JEDI's sensitivity is with respect to H(x) − y.
        tables = by_obs_space(problem, -slopes), by_obs_space(problem, impacts)
        for term, slope, impact in zip(observed, *tables, strict=True):
            self.groups[term.name] = {"ObsSensitivity": slope, "ObsImpact": impact}
        found: Summary = {"impact": {t.name: float(impacts[cost.rows[t]].sum()) for t in observed}}
        if self.options.increment_test:
            found["test"] = self._test(float(gradient @ gradient), float(impacts.sum()))
        self.summary = {"fsoi": found, "health": []}

    def _test(self, forward: float, backward: float) -> Summary:
        """Test that gᵀg = dᵀ Kᵀ g, as it must if g is the analysis increment K d."""
        passed = abs(forward - backward) <= self.options.increment_test_tolerance
        if not passed:
            message = "%s: failed. The input's square is %.9g, and the impacts sum to %.9g."
            log.warning(message, self.options.place("increment test"), forward, backward)
        return {"passed": passed, "square": forward, "sum of impacts": backward}
