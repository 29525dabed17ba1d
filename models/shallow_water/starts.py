"""The standard test cases of shallow water on the sphere, and the forcing's own flow."""

from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields
from toyvar.geometry.spherical import EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from toyvar.models.base import AnalyticInit, AnalyticInitOptions, Model, analytic_inits
from toyvar.models.shallow_water import flows
from toyvar.models.shallow_water.model import ShallowWater
from toyvar.models.shallow_water.options import RelaxationOptions


class ShallowWaterInit(AnalyticInit):
    """The base of the shallow-water model's analytic initial states."""

    Options: type[AnalyticInitOptions] = AnalyticInitOptions

    def __init__(self, options: Any, model: Model) -> None:
        if not isinstance(model, ShallowWater):
            raise InputError(f'"{options.method}" is a state of the model ShallowWater.')
        self.options = options
        self.model = model
        self.lat, self.lon = flows.cell_angles(model.mesh)

    def solid_rotation(self, speed: float, equator_height: float) -> Fields:
        drop = (EARTH_RADIUS * EARTH_ROTATION * speed + speed**2 / 2) / GRAVITY
        wind = flows.across_edges(self.model.mesh, lambda lat, lon: (speed * np.cos(lat), 0 * lat))
        return flows.barotropic(self.model, equator_height - drop * np.sin(self.lat) ** 2, wind)


@analytic_inits.register("williamson 2")
class SteadyZonalFlow(ShallowWaterInit):
    """Solid rotation in 12 days, in geostrophic balance."""

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return not (self.model.ground.any() or self.model.options.relaxation)

    def state(self, rng: np.random.Generator) -> Fields:
        return self.solid_rotation(2 * np.pi * EARTH_RADIUS / (12 * 86400), 2.94e4 / GRAVITY)


@analytic_inits.register("williamson 5")
class FlowOverMountain(ShallowWaterInit):
    """Solid rotation that meets the model's mountain."""

    def state(self, rng: np.random.Generator) -> Fields:
        if not self.model.ground.any():
            mountain = "mountains: [{lat: 30, lon: 270, height: 2000}]"
            raise InputError(f"case 5 needs its mountain. Add this to the model: {mountain}")
        return self.solid_rotation(20.0, 5960.0)


@analytic_inits.register("williamson 6")
class RossbyHaurwitzWave(ShallowWaterInit):
    """A wave of zonal number 4 that drifts east and almost keeps its shape."""

    def state(self, rng: np.random.Generator) -> Fields:
        w, n = 7.848e-6, 4  # both angular velocities of the case, and the wavenumber

        def wind(lat: Array, lon: Array) -> tuple[Array, Array]:
            c, s = np.cos(lat), np.sin(lat)
            u = c + c ** (n - 1) * (n * s**2 - c**2) * np.cos(n * lon)
            return EARTH_RADIUS * w * u, -EARTH_RADIUS * w * n * c ** (n - 1) * s * np.sin(n * lon)

        c = np.cos(self.lat)
        mean = w * (EARTH_ROTATION + w / 2) * c**2
        mean += (
            w**2 / 4 * c ** (2 * n - 2) * ((n + 1) * c**4 + (2 * n**2 - n - 2) * c**2 - 2 * n**2)
        )
        wave = 2 * (EARTH_ROTATION + w) * w / ((n + 1) * (n + 2)) * c**n
        wave *= n**2 + 2 * n + 2 - (n + 1) ** 2 * c**2
        harmonic = w**2 / 4 * c ** (2 * n) * ((n + 1) * c**2 - (n + 2))
        shape = mean + wave * np.cos(n * self.lon) + harmonic * np.cos(2 * n * self.lon)
        surface = 8000 + EARTH_RADIUS**2 * shape / GRAVITY
        return flows.barotropic(self.model, surface, flows.across_edges(self.model.mesh, wind))


@analytic_inits.register("galewsky")
class BarotropicJet(ShallowWaterInit):
    """The unstable jet of Galewsky et al. (2004), with a bump that sets it off."""

    class Options(AnalyticInitOptions):
        bump: float = 120.0  # the bump's height, in m

    def state(self, rng: np.random.Generator) -> Fields:
        south, north = np.pi / 7, np.pi / 2 - np.pi / 7

        def jet(lat: Array) -> Array:
            inside = np.maximum((lat - south) * (north - lat), 1e-3)
            return 80 * np.exp(4 / (north - south) ** 2 - 1 / inside)

        wind, potential = flows.zonal_flow(self.model.mesh, jet)
        east = (self.lon + np.pi) % (2 * np.pi) - np.pi
        bump = np.cos(self.lat) * np.exp(-((3 * east) ** 2) - (15 * (self.lat - np.pi / 4)) ** 2)
        surface = 10_000 + potential / GRAVITY + self.options.bump * bump
        return flows.barotropic(self.model, surface, wind)


@analytic_inits.register("perturbed jets")
class PerturbedJets(ShallowWaterInit):
    """The flow that the relaxation aims at, with noise in h."""

    class Options(AnalyticInitOptions):
        amplitude: NonNegativeFloat = 10.0  # the noise's standard deviation, in m

    def state(self, rng: np.random.Generator) -> Fields:
        forcing = self.model.options.relaxation or RelaxationOptions()
        state = flows.unstable_jets(self.model, forcing.jet_speed, forcing.depth)
        state["h"] += self.options.amplitude * rng.standard_normal(state["h"].shape)
        return state
