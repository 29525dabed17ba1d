"""Variables that are worked out from those that a model starts from, and the way back to those.

With θ the potential temperature, r the mixing ratio of vapour, and ρ the density of dry air,

    T = θ (p / p₀)^κ                q = r / (1 + r)
    θₘ = θ (1 + r Rᵥ / R)       p = p₀ (R ρ θₘ / p₀)^(1 / (1 − κ))
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import WIND_NAMES, Fields, Space, Variable
from toyvar.io.columns import Columns
from toyvar.io.conforming import in_si, unit_of
from toyvar.io.conventions import known
from toyvar.io.edge_winds import edge_normals, edge_wind, to_cells
from toyvar.io.hybrid import P0
from toyvar.io.limits import limits_of
from toyvar.io.quantities import AIR_TEMPERATURE, POTENTIAL

KAPPA = 2 / 7  # R / cₚ
R_DRY, R_VAPOUR = 287.0, 461.6  # J kg⁻¹ K⁻¹, as in WRF and MPAS
WRF_THETA = 300.0  # K, which WRF takes from the potential temperature
JEDI_WINDS = WIND_NAMES[-1]

_MEANINGS = {
    "temperature": ("temperature", "airtemperature"),
    "pressure": ("pressure", "airpressure"),
    "humidity": ("spechum", "specifichumidity"),
}
_SHORT_NAMES = ("t", "ta", "temp")  # of a file's own temperature
_OTHER_THETA = r"(?i)moist|equiv|virtual|base|wet|tend|sea|ocean|rho|dens"


def _meaning(name: str) -> str:
    spelled = name.lower().replace("_", "")
    return next((meaning for meaning, names in _MEANINGS.items() if spelled in names), "")


def _held(column: str, variables: Mapping[str, Variable]) -> list[str]:
    return [name for name in known(column) if name in variables]


def _thetas(variables: Mapping[str, Variable]) -> list[str]:
    """Return the dry potential temperatures of the air, with the models' own first."""
    names = [
        name
        for name, variable in variables.items()
        if variable.quantity == POTENTIAL.name and variable.vertical is not None
        if name in known("theta") or not re.search(_OTHER_THETA, f"{name} {variable.long_name}")
    ]
    return sorted(names, key=lambda name: name not in known("theta"))


def _is_specific(variable: Variable) -> bool:
    """Tell whether what has a mixing ratio's name is a specific humidity, as ICON's qv is."""
    said = variable.quantity == "specific humidity" or "specific" in variable.long_name.lower()
    return said and "mixing" not in variable.long_name.lower()


def _offset(variable: Variable) -> float:
    """Return what was taken from a potential temperature before it was stored."""
    perturbed = variable.quantity == POTENTIAL.name and "perturb" in variable.long_name.lower()
    return WRF_THETA if perturbed or variable.name.startswith("THM") else 0.0


def _moist_factor(ratio: Array | float) -> Array:
    return np.asarray(1 + ratio * R_VAPOUR / R_DRY)


class Derivation(Columns):
    """The derived variables of one record and member of a file, as (levels, points) in SI units."""

    def variable(self, name: str) -> tuple[Variable, Array] | None:
        """Derive a variable that the file lacks, from JEDI's name for it, or return None."""
        variables, meaning = self.file.variables, _meaning(name)
        if not meaning:
            return self._wind(name)
        humid = meaning == "humidity"
        for source in _held("mixing_ratio", variables) if humid else _thetas(variables):
            if humid:
                ratio = np.maximum(self._si(source), 0)
                values = ratio if _is_specific(variables[source]) else ratio / (1 + ratio)
                units = "kg kg-1"
            elif (pressure := self._pressure_of(source)) is None:
                continue
            elif meaning == "pressure":
                values, units = pressure, "Pa"
            else:
                values, units = self._theta(source) * (pressure / P0) ** KAPPA, "K"
            made = Variable(name, len(values), units, vertical=variables[source].vertical)
            quantity = AIR_TEMPERATURE.name if units == "K" else ""
            return replace(made, quantity=quantity, limits=limits_of(name, name, units)), values
        return None

    def _theta(self, name: str) -> Array:
        return self._si(name) + _offset(self.file.variables[name])

    def _pressure_of(self, theta: str) -> Array | None:
        """Return the pressure where θ is: the file's, its levels', or that of the gas law."""
        file = self.file
        dimension, levels = file.axes.vertical(file.source(theta)), file.variables[theta].vertical
        if not (dimension and levels):
            return None
        if (pressure := self.pressure(dimension)) is not None:
            return pressure
        if levels.kind == "pressure":
            return levels.pressures()[:, None] + np.zeros(file.geometry.size)
        if "rho" not in file.variables:
            return None
        ratio = sum(map(self._si, _held("mixing_ratio", file.variables)[:1]))
        rho_theta = self._si("rho") * self._theta(theta) * _moist_factor(ratio)
        return P0 * (R_DRY * rho_theta / P0) ** (1 / (1 - KAPPA))

    def _wind(self, name: str) -> tuple[Variable, Array] | None:
        """Return a wind under another name, or at the cells of a mesh from that on its edges."""
        file, across = self.file, edge_wind(self.file.dataset)
        pair = next((pair for pair in (JEDI_WINDS, across[1:]) if name in pair), None)
        if not pair:
            return None
        if winds := Space(file.geometry, file.variables.values()).winds():
            source = file.variables[winds[pair.index(name)]]
            return replace(source, name=name, direction=""), file.values(source.name, *self.at)
        if not (across and (edges := edge_normals(file))):
            return None
        stored = file.stored(across[0], *self.at)
        values = to_cells(stored.reshape(-1, stored.shape[-1]), *edges, file.geometry.size)
        dimension = file.axes.vertical(file.source(across[0]))
        vertical = file.axes.levels(dimension) if dimension else None
        made = Variable(name, values.shape[1], "m s-1", vertical=vertical, quantity="wind")
        return made, values[pair.index(name)]


class CarryBack:
    """The changes to a model's own variables that follow from an analysis of others.

    A variable that was analysed itself stays as it is, and so does the pressure.
    """

    def __init__(self, space: Space) -> None:
        variables = space.variables
        thetas, ratios = _thetas(variables), _held("mixing_ratio", variables)
        levels = next((variables[name].levels for name in (*thetas, *ratios)), 0)
        held = {name: variable for name, variable in variables.items() if variable.levels == levels}
        true = [name for name in held if held[name].quantity == AIR_TEMPERATURE.name]
        self.named = {"temperature": next((n for n in true if n.lower() in _SHORT_NAMES), "")}
        self.named |= {_meaning(name): name for name in held}
        self.theta, self.ratio = next(iter(thetas), ""), next(filter(held.get, ratios), "")
        self.moist, self.densities = _held("moist_theta", held), _held("dry_density", held)
        self.parts = next((p for p in known("pressure_parts") if set(p) <= held.keys()), ())
        own = Space(space.geometry, space.without(JEDI_WINDS)).winds()
        self.winds = {
            name: own[k] for k, name in enumerate(JEDI_WINDS) if own and name in variables
        }
        self.is_needed = bool(self.theta or self.ratio or self.winds)

    def __call__(self, old: Fields, new: Fields) -> None:
        """Change the analysis `new` in place. `old` is its background."""
        change = _Change(old, new)
        T, p, q = (self.named.get(meaning, "") for meaning in _MEANINGS)
        for alias, name in self.winds.items():
            if new[name].shape == new[alias].shape:
                change.add(name, change.increment(alias))
        if p in change.analysed and self.parts:
            change.add(self.parts[0], change.increment(p))
        if q in change.analysed and self.ratio:
            specific = _is_specific(new.space.variables[self.ratio])
            ratio = in_si(new, q) / (1 if specific else 1 - in_si(new, q))
            change.add(self.ratio, np.where(new[q] != old[q], ratio - in_si(old, self.ratio), 0.0))
        if T in change.analysed and self.theta:
            change.multiply(self.theta, change.factor(T) / change.factor(p) ** KAPPA)
        if self.theta and (self.moist or self.densities):
            self._follow_theta(change, worked_out=bool({T, p, q} & change.analysed))

    def _follow_theta(self, change: "_Change", worked_out: bool) -> None:
        """Keep θₘ in step with θ and r, and ρ too if the analysis was of T, p or q."""
        old, new, wetter = change.old, change.new, np.ones(1)
        if self.ratio:
            wetter = _moist_factor(in_si(new, self.ratio)) / _moist_factor(in_si(old, self.ratio))
        for name in self.moist:
            is_dry = np.allclose(old[name], old[self.theta])  # as WRF's is with use_theta_m = 0
            if name in change.analysed and change.is_unchanged(self.theta):
                change.multiply(self.theta, change.factor(name) / (1.0 if is_dry else wetter))
            change.multiply(name, change.factor(self.theta) * (1.0 if is_dry else wetter))
        compression = change.factor(self.named.get("pressure", "")) ** (1 - KAPPA)
        for name in self.densities if worked_out else ():
            change.multiply(name, compression / (change.factor(self.theta) * wetter))


class _Change:
    """A background and its analysis, in SI units. What was analysed cannot be changed further."""

    def __init__(self, old: Fields, new: Fields) -> None:
        self.old, self.new = old, new
        self.analysed = {name for name in new.space.names if not self.is_unchanged(name)}

    def is_unchanged(self, name: str) -> bool:
        return np.array_equal(self.old[name], self.new[name])

    def increment(self, name: str) -> Array:
        return in_si(self.new, name) - in_si(self.old, name)

    def factor(self, name: str) -> Array | float:
        """Return the ratio of a variable's analysis to its background, or 1 if there is none."""
        return 1 + self.increment(name) / self._whole(name) if name else 1.0

    def add(self, name: str, increment: Array) -> None:
        if name not in self.analysed:
            unit = unit_of(self.new.space.variables[name])
            self.new[name] += increment / (unit.scale if unit else 1.0)

    def multiply(self, name: str, factor: Array | float) -> None:
        self.add(name, self._whole(name) * (factor - 1))

    def _whole(self, name: str) -> Array:
        return in_si(self.old, name) + _offset(self.old.space.variables[name])
