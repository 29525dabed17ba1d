"""The observation term of one obs space.

    Jo = ½ dᵀ R⁻¹ d,    d = y − H(x) − Pβ

The observer gives d and R⁻¹. This term adds β to the control vector, and gives the linear H and P.
"""

import numpy as np

from toyvar.biascorr.matrix import PredictorMatrix
from toyvar.core.arrays import Array
from toyvar.core.diagonal import Diagonal
from toyvar.core.time import Slots
from toyvar.observing.departures import Departures
from toyvar.observing.observer import WindowObs
from toyvar.observing.result import ObsResult, conclude
from toyvar.variational.control import ControlBlock
from toyvar.variational.term import Term


class Jo(Term):
    """Jo, with the departures of each pass through the window. The last pass sets `result`."""

    kind = "Jo"
    result: ObsResult

    def __init__(self, observations: WindowObs, slots: Slots) -> None:
        self.observer, obs, self.repeated = observations
        self.name = self.observer.name
        self.hofx = self.observer.hofx(obs, slots)
        self.slots, self.size = self.hofx.slots, len(obs) * obs.shape[1]
        self.passes: list[Departures] = []
        self.background_beta = None
        if self.observer.bias and self.observer.bias.coefficients.size:
            self.background_beta = self.observer.bias.coefficients.ravel()
            self.block = ControlBlock(f"β of {self.name}", Diagonal(0 * self.background_beta))
            self.eliminated = bool(self.observer.bias.adaptive.any())

    def start(self) -> None:
        self.hofx.start()

    def collect(self, slot: int, x: Array) -> None:
        self.hofx.collect(slot, x)

    def finish(self, increment: Array) -> None:
        beta = None if self.background_beta is None else self.background_beta + increment
        qc_from = self.passes[-1] if self.passes else self.repeated
        self.passes.append(self.observer.departures(self.hofx, beta, qc_from, len(self.passes)))
        self._use(self.passes[-1])

    def reject(self) -> None:
        self.passes.pop()

    def accept(self, last: bool) -> None:
        if self.repeated:
            self.result = ObsResult(self.observer, self.hofx, self.passes, self.passes[-1])
            return
        if last:
            self.result = conclude(self.observer, self.hofx, self.passes)
            screened = self.result.final
        else:
            screened = self.passes[-1] = self.observer.screened_again(self.passes[-1])
        if screened is not self._current:
            self._use(screened)

    def _use(self, departures: Departures) -> None:
        """Make these the departures that J and the next inner loop have."""
        self._current, self.nobs = departures, departures.qc.nobs
        self.departures, self.precision = departures.vector(), departures.precision()
        self.value = departures.cost(self.departures)
        if self.block and self.observer.bias and (bias := departures.bias):
            self.block.covariance = Diagonal(self.observer.bias.of_corrected(bias.variances))
            self.block_operator = PredictorMatrix(np.where(departures.qc.used, bias.predictors, 0))

    def cost_of(self, departures: Array) -> float:
        return self._current.cost(departures)

    def linearize(self) -> None:
        self.hofx.linearize(self._used())

    def matrix(self) -> Array:
        return self.hofx.matrix(self._used())

    def _used(self) -> Array | None:
        return self._current.qc.used if self.nobs < self.size else None

    def tangent(self, slot: int, dx: Array, dy: Array) -> None:
        self.hofx.tangent(slot, dx, dy)

    def adjoint(self, slot: int, dy: Array, dx: Array) -> None:
        self.hofx.adjoint(slot, dy, dx)
