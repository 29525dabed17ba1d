"""The variational method: the analysis is the state at which J = Jb + Jo + Jc is least.

The cost type says what the state is: see `variational/cost_types/`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from toyvar.covariance.base import Covariance
from toyvar.ensemble.forecast import MemberForecast
from toyvar.methods.base import AnalysisResult, Method, Minimization
from toyvar.observing.observer import WindowObs
from toyvar.variational.cost_function import CostFunction
from toyvar.variational.cost_types.base import WindowState
from toyvar.variational.incremental import Inspector, minimize
from toyvar.variational.jc import DigitalFilter, DigitalFilterOptions
from toyvar.variational.jo import Jo
from toyvar.variational.minimizers.minimizer import MinimizerOptions
from toyvar.variational.solution import Loop
from toyvar.variational.term import Term


@dataclass
class Variational(Method):
    """3D-Var, 4D-Var and their kin. `inspect` is shown each inner loop, for diagnostics."""

    covariance: Covariance
    minimizer: MinimizerOptions
    loops: Sequence[Loop]
    digital_filters: Sequence[DigitalFilterOptions] = ()
    inspect: Inspector | None = None

    def analyse(
        self,
        background: WindowState,
        ensemble: MemberForecast | None,
        observations: Sequence[WindowObs],
    ) -> AnalysisResult:
        """Return the state that minimizes J. Any members are in B already."""
        cost = self.cost_function(background, observations)
        solution = minimize(cost, self.minimizer, self.loops, self.inspect)
        cost_type = background.cost_type.with_increments(cost.model_blocks(solution.increments[-1]))
        observed = [term.result for term in cost.terms if isinstance(term, Jo)]
        return AnalysisResult(
            WindowState(cost_type, cost.x), observed, Minimization(cost, solution)
        )

    def cost_function(
        self, background: WindowState, observations: Sequence[WindowObs]
    ) -> CostFunction:
        """Return J for one window, with a Jo for each obs space and then any Jc."""
        slots, staggering = background.cost_type.slots, self.window_model.staggering
        terms: list[Term] = [Jo(obs, slots) for obs in observations]
        for options in self.digital_filters:
            terms.append(DigitalFilter(options, staggering.centred, slots))
        return CostFunction(background, staggering, self.covariance, terms)
