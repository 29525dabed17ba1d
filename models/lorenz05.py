"""Models II and III of Lorenz (2005), "Designing chaotic models", J. Atmos. Sci. 62.

    dZ/dt = [X, X]_K + b² [Y, Y]₁ + c [Y, X]₁ − X − b Y + F

    [X, Y]_K at n = Σ′ⱼ Σ′ᵢ (X[n − K + j − i] Y[n + K + j] − X[n − 2K − i] Y[n − K − j]) / K²

The long waves X are Z smoothed over I points on each side, and the short waves are Y = Z − X. The
sums run from −K/2 to K/2, rounded toward zero, and halve their end terms if K is even.
That is model III. With I = 1, Y vanishes, which leaves model II. With K = 1 too, it is Lorenz-96.
"""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array, kernel, subkernel
from toyvar.core.errors import InputError
from toyvar.core.fields import Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.geometry.ring import Ring
from toyvar.models.base import ModelOptions, models
from toyvar.models.lorenz96 import TIME_UNIT
from toyvar.models.ode import OdeModel

ONE = np.ones(1)  # the weights of a mean over K = 1 point


@models.register("L05")
class Lorenz05(OdeModel):
    """Lorenz's model II has smooth waves, and in his model III short waves ride on them."""

    class Options(ModelOptions):
        # How many times longer the waves are than those of Lorenz-96. The ring needs 4 k points or
        # more.
        k: PositiveInt = 8
        i: PositiveInt = 1  # the smoother's half-width in points. 1 is model II, and more model III
        f: float = 15.0  # the forcing F
        b: PositiveFloat = 10.0  # in model III, how many times smaller and faster short waves are
        c: NonNegativeFloat = 2.5  # in model III, how strongly the long waves carry them
        tstep: PositiveDuration  # the time step. `PT3H` suits model II, and `PT30M` model III

        def check(self) -> None:
            for key in ("b", "c") if self.i == 1 else ():
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise self.error(key, 'belongs to model III, which has an "i" above 1.')

    linear_name = "L05TLM"
    options: Options

    def __init__(self, options: Options, geometry: Geometry) -> None:
        least = max(4 * options.k, 2 * options.i + 1)
        if not isinstance(geometry, Ring) or geometry.size < least:
            raise InputError(
                f"{options.name} with k = {options.k} and i = {options.i} needs a ring of at "
                f"least {least} points, not {geometry}."
            )
        self.options = options
        self.space = Space(geometry, [Variable("x", long_name="Lorenz-2005 variable")])
        self.step, self.dt = options.tstep, options.tstep / TIME_UNIT
        self.forcing = options.f
        self.mean, self.smoother = _mean_weights(options.k), _smoother_weights(options.i)

    def parameter_values(self) -> dict[str, float]:
        own = self.options
        return {"f": own.f} if own.i == 1 else {"f": own.f, "b": own.b, "c": own.c}

    def tendency(self, state: Array) -> Array:
        z, own = np.ascontiguousarray(state, float), self.options
        return _tendency(z, self.smoother, self.mean, own.k, own.b, own.c, own.f)

    def tendency_tangent(self, state: Array, change: Array) -> Array:
        k, b, c = self.options.k, self.options.b, self.options.c
        (x, y), (dx, dy) = self._split(state), self._split(change)
        long = _bracket(dx, x, self.mean, k) + _bracket(x, dx, self.mean, k)
        short = _bracket(dy, b**2 * y + c * x, ONE, 1) + _bracket(y, b**2 * dy + c * dx, ONE, 1)
        return long + short - dx - b * dy

    def tendency_adjoint(self, state: Array, gradient: Array) -> Array:
        """Apply the transpose. The smoother is symmetric, and Y ↦ [X, Y] is antisymmetric."""
        k, b, c = self.options.k, self.options.b, self.options.c
        (x, y), g = self._split(state), np.ascontiguousarray(gradient, float)
        carried = _bracket(y, g, ONE, 1)
        gx = _bracket_adjoint(g, x, self.mean, k) - _bracket(x, g, self.mean, k) - c * carried - g
        gy = _bracket_adjoint(g, b**2 * y + c * x, ONE, 1) - b**2 * carried - b * g
        return gy + _sums(gx - gy, self.smoother, 0)

    def _split(self, z: Array) -> tuple[Array, Array]:
        x = _sums(np.ascontiguousarray(z, float), self.smoother, 0)
        return x, z - x


def _mean_weights(k: int) -> Array:
    """Return the weights of Σ′/K, a running mean over K points."""
    weights = np.full(k // 2 * 2 + 1, 1 / k)
    if k % 2 == 0:
        weights[[0, -1]] /= 2
    return weights


def _smoother_weights(i: int) -> Array:
    """Return α − β|j| for j from −I to I, with the ends halved. It keeps a parabola as it is."""
    alpha, beta = (3 * i**2 + 3) / (2 * i**3 + 4 * i), (2 * i**2 + 1) / (i**4 + 2 * i**2)
    weights = alpha - beta * abs(np.arange(-i, i + 1))
    weights[[0, -1]] /= 2
    return weights


@kernel
def _tendency(
    z: Array, smoother: Array, mean: Array, k: int, b: float, c: float, f: float
) -> Array:
    x = _sums(z, smoother, 0)
    y = z - x
    return _bracket(x, x, mean, k) + _bracket(y, b**2 * y + c * x, np.ones(1), 1) - x - b * y + f


@subkernel
def _bracket(x: Array, y: Array, mean: Array, k: int) -> Array:
    """Return [X, Y]_K. Its double sums are running means of running means."""
    w = _sums(x, mean, -2 * k)
    return _sums(w * y, mean, k) - w * _sums(y, mean, -k)


def _bracket_adjoint(gradient: Array, y: Array, mean: Array, k: int) -> Array:
    """Return the transpose of X ↦ [X, Y]_K, times a gradient."""
    return _sums(y * _sums(gradient, mean, -k) - gradient * _sums(y, mean, -k), mean, 2 * k)


@kernel
def _sums(x: Array, weights: Array, shift: int) -> Array:
    """Return Σⱼ wⱼ x[n + shift + j] round the ring, with j = 0 at the middle weight."""
    sums = np.zeros(x.shape)
    values, out, members = x.reshape(-1), sums.reshape(-1), x.size // len(x)
    for j, weight in enumerate(weights):
        first = (shift + j - len(weights) // 2) % len(x) * members
        ahead, wrapped = values[first:], out[x.size - first :]
        for n in range(len(ahead)):
            out[n] += weight * ahead[n]
        for n in range(first):
            wrapped[n] += weight * values[n]
    return sums
