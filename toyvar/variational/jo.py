"""The observation term."""

import numpy as np

from toyvar.biascorr.matrix import InverseHessian, PredictorMatrix
from toyvar.core.arrays import Array
from toyvar.core.diagonal import Diagonal
from toyvar.core.operator import LinearOperator
from toyvar.core.time import Slots
from toyvar.obs.errors.weighting import Weighting
from toyvar.obs.filters.stages import warn_of_idle
from toyvar.obs.space import ObsSpace
from toyvar.variational.control import ControlBlock
from toyvar.variational.instrument import Admitted, Instrument
from toyvar.variational.term import Term

NO_BETA = np.empty(0)
REWEIGHTINGS = 30  # for the β of a robust obs space that is only monitored


class ObsTerm(Term):
    """Jo = ½ ‖y − H(x) − Pβ‖² in the norm R⁻¹, for one observation space.

    Quality control is decided at the background, so every outer loop has the same J, unless a
    filter asks for later iterations. `flags`, `used` and `errors` are then those of the
    last outer loop. `beta`, `hofx` and `bias` are those of the last pass.

    `weighting` has R and any robust norm. Each pass renews its trust in each observation, and
    so the precision of the next outer loop.

    A space that is only monitored has no weight in J. After the last pass, its β takes the step
    that is best for the analysed x.
    """

    kind = "Jo"
    block_operator: PredictorMatrix
    weighting: Weighting

    def __init__(
        self,
        instrument: Instrument,
        obs: ObsSpace,
        slots: Slots,
        control: "ObsTerm | None" = None,
    ) -> None:
        """With a `control`, quality control and B_β are taken from that."""
        self.instrument = instrument
        self.name = instrument.name
        self.obs = obs
        self.bias = np.zeros(obs.shape)
        self.size = self.bias.size
        self.observer = instrument.observer(obs, slots)
        self.slots = self.observer.slots
        self._control = control
        self.background_beta = instrument.bias.coefficients.ravel() if instrument.bias else NO_BETA
        if len(self.background_beta):
            self.block = ControlBlock(f"β of {self.name}", Diagonal(0 * self.background_beta))
        self.history: list[Array] = []  # y − H(x) − Pβ from each pass
        self._flags: dict[int, Array] = {}  # by iteration, if filters ran after the background

    def start(self) -> None:
        self.observer.start()

    def collect(self, slot: int, x: Array) -> None:
        self.observer.collect(slot, x)

    def finish(self, increment: Array) -> None:
        self.beta = self.background_beta + increment if self.block else NO_BETA
        self.hofx = self.observer.simulate()
        if model := self.instrument.bias:
            self.bias, self._predictors = model.evaluate(self.obs, self.observer.columns, self.beta)
            self.hofx = self.hofx + self.bias
        self.history.append(self.obs.group("ObsValue") - self.hofx)
        if len(self.history) == 1:
            self._screen()
        self._weigh()

    def withdraw(self) -> None:
        self.history.pop()

    def revise(self, last: bool) -> None:
        if self._control:
            return
        if self.instrument.filters:
            self._screen_again(last)
        if last and self.learns_apart:
            self._learn()

    @property
    def learns_apart(self) -> bool:
        return bool(self.block and self.instrument.options.monitoring_only)

    def _teachers(self) -> Weighting:
        """Of the observations that β learns from."""
        if (monitored := self.screening.monitored) is None:
            return self.weighting
        return self.instrument.weighting(self.obs, self.screening.errors, monitored)

    def _taught(self) -> PredictorMatrix:
        """P, of the same observations."""
        if (monitored := self.screening.monitored) is None:
            return self.block_operator
        return PredictorMatrix(np.where(monitored, self._predictors, 0.0))

    def _learn(self) -> None:
        """β = βᵇ + (B_β⁻¹ + Pᵀ W P)⁻¹ Pᵀ W (y − H(xᵃ) − P βᵇ)"""
        p, teachers, left = self._taught(), self._teachers(), self.history[-1].ravel()
        d = np.where(np.isfinite(left), left, 0.0) + p.forward(self.beta - self.background_beta)
        step = np.zeros(len(self.beta))
        for turn in range(REWEIGHTINGS if teachers.robust else 1):
            left = (d - p.forward(step)).reshape(self.obs.shape)
            w = teachers.at(left, by_spread=not turn).precision()
            step = InverseHessian(p, w, self.variances).forward(p.adjoint(w.forward(d)))
        before, self.beta = self.beta, self.background_beta + step
        change = (
            PredictorMatrix(self._predictors).forward(self.beta - before).reshape(self.obs.shape)
        )
        self.bias, self.hofx = self.bias + change, self.hofx + change
        self.history[-1] = self.history[-1] - change

    def _screen_again(self, last: bool) -> None:
        """Runs the filters of this iteration. After the last loop they change only the final Jo."""
        iteration = len(self.history) - 1
        if last:
            warn_of_idle(self.instrument.filters, iteration)
        if later := self.instrument.screen_again(self.screening, iteration, self.hofx, self.bias):
            self._flags = (self._flags or {0: self.flags}) | {iteration: later.flags}
            assimilated = self.instrument.admitted(self.obs, self.screening, self.weighting)
            self._adopt(self.instrument.admitted(self.obs, later))
            self._weigh()
            if last:  # only the departures, their precision and their count stay
                self._adopt(assimilated)
                self._select_predictors()

    def _weigh(self) -> None:
        self._select_predictors()
        self.count, departures = self._nobs, self.history[-1]
        if self.count < self.size:
            departures = np.where(self.used, departures, 0.0)
        self.departures = departures.ravel()
        if robust := self.weighting.robust:
            # From the background, a norm that is not convex could lose good observations for ever.
            wary = len(self.history) == 1 and not robust.convex
            self.weighting = self.weighting.at(self.history[-1], by_spread=wary)
        self._measure = self.weighting  # which stays with the departures
        self.precision = self.inverse_covariance()
        self._value = self.cost_of(self.departures)

    def value(self) -> float:
        return self._value

    def cost_of(self, departures: Array) -> float:
        if not self._measure.robust:
            return super().cost_of(departures)
        return float(self._measure.costs(departures.reshape(self.obs.shape)).sum())

    def _select_predictors(self) -> None:
        if self.instrument.bias:
            self.block_operator = PredictorMatrix(np.where(self.used, self._predictors, 0.0))

    def inverse_covariance(self) -> LinearOperator:
        """R⁻¹, with zeros for what is not used. Each pass asks anew, with its departures set."""
        return self.weighting.precision() if self.weighting.robust else self._gaussian

    def linearize(self) -> None:
        self.observer.linearize(self.used if self._nobs < self.size else None)

    def matrix(self) -> Array | None:
        if self.weighting.robust:
            return None
        return self.observer.matrix(self.used if self._nobs < self.size else None)

    def _screen(self) -> None:
        control, instrument = self._control, self.instrument
        if control:
            self._adopt(instrument.admitted(self.obs, control.screening, control.weighting))
        else:
            self._adopt(instrument.admit(self.obs, self.hofx, self.bias, self.history[0]))
        if model := instrument.bias:
            weights = self._teachers().errors ** -2
            self._prior: Array = control._prior if control else model.variance.background(weights)
            self.variances = np.where(model.corrected, self._prior, 0.0).ravel()
            if self.block:
                self.block.covariance = Diagonal(self.variances)

    def _adopt(self, admitted: Admitted) -> None:
        self.screening, self.used, self._nobs, self.weighting, self._gaussian = admitted
        self.flags, self.errors = self.screening.flags, self.weighting.errors

    @property
    def eliminated(self) -> bool:
        bias = self.instrument.bias
        return bool(bias and bias.adaptive.any())

    def inverse_hessian(self) -> InverseHessian:
        return InverseHessian(self.block_operator, self.precision, self.variances)

    def carry(self) -> None:
        """Makes the analysed β the instrument's own."""
        if model := self.instrument.bias:
            far = self.screening.recentred
            precision = self._teachers().at(self.history[-1]).precision()
            model.carry(self.beta, self._taught(), precision, self._prior, far)

    def tangent(self, slot: int, dx: Array, dy: Array) -> None:
        self.observer.tangent(slot, dx, dy)

    def adjoint(self, slot: int, dy: Array, dx: Array) -> None:
        self.observer.adjoint(slot, dy, dx)

    def diagnosed(self) -> ObsSpace:
        """The observations with what the analysis found. `hofx` includes the bias, as in JEDI."""
        trust = np.where(self.used, self.weighting.trust, np.nan)
        return self.obs.with_groups(
            **{"RobustWeight": trust} if self.weighting.robust else {},
            hofx=self.hofx,
            ombg=self.history[0],
            oman=self.history[-1],
            ObsBias=self.bias,
            EffectiveQC=self.flags.copy(),
            EffectiveError=np.where(self.used, self.errors, np.nan),
            **{f"EffectiveQC{iteration}": flags for iteration, flags in self._flags.items()},
        )
