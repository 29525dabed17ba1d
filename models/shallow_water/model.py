"""The shallow-water model."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from toyvar.core.arrays import Array, require_rows
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.lanes import WIDTH, packed, unpacked
from toyvar.core.memory import require_memory
from toyvar.core.sparse import Sparse, from_rows
from toyvar.core.threads import in_threads
from toyvar.core.time import SECOND, format_duration
from toyvar.geometry.layers import montgomery_coupling
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.geometry.regrid import Regridding
from toyvar.geometry.spherical import GRAVITY
from toyvar.geometry.staggering import EDGE_WIND
from toyvar.io.conforming import Conforming
from toyvar.io.field_reader import check_complete, open_fields
from toyvar.io.points_from import points_from
from toyvar.models.base import Model, models
from toyvar.models.shallow_water import dynamics, stability
from toyvar.models.shallow_water.damping import Damping
from toyvar.models.shallow_water.domain import Domain, Quarter
from toyvar.models.shallow_water.flows import unstable_jets
from toyvar.models.shallow_water.folding import Folding, Halo
from toyvar.models.shallow_water.grid import Derivatives, Grid, trisk_grid
from toyvar.models.shallow_water.options import ShallowWaterOptions

_NO_TAPE = np.empty((0, 0))


@models.register("ShallowWater")
class ShallowWater(Model):
    """Layered shallow water: a Runge-Kutta step, then the damping. Layers count from the top."""

    Options = ShallowWaterOptions
    linear_name = "ShallowWaterTLM"
    options: ShallowWaterOptions

    def __init__(self, options: ShallowWaterOptions, geometry: Geometry) -> None:
        if not isinstance(geometry, VoronoiMesh):
            raise InputError(f"ShallowWater needs a mesh of the whole sphere, not {geometry}.")
        self.options = options
        self.mesh = geometry
        layers, tracers = options.layers, options.tracers or ()
        variables = [
            Variable("h", layers, "m", "layer thickness"),
            Variable(EDGE_WIND, layers, "m s-1", "wind across the edge", "edge"),
            *(Variable(name, layers, "kg kg-1", f"tracer {name}") for name in tracers),
        ]
        self.space = Space(geometry, variables)
        require_memory(40 * self.space.size + 400 * geometry.size, "this model")
        self.grid = trisk_grid(geometry)
        self.derivatives = Derivatives.of(self.grid)
        self.coupling = montgomery_coupling(layers, options.density_ratio)
        self.ground = self._topography()
        self._ground_potential = GRAVITY * self.ground
        self.step = options.tstep or stability.default_step(self.derivatives, options.step_fraction)
        self.dt = self.step / SECOND
        retained = (
            float(np.exp(-self.step / options.relaxation.time)) if options.relaxation else 1.0
        )
        arguments = self._ground_potential, self._hyperdiffusion(), retained
        self.whole = self.single = Domain(self.grid, *arguments)  # for members, and for one state
        if folding := Folding.of(geometry, self.grid, self.space):
            self.single = Quarter(folding, *arguments)
        self.sources = dict.fromkeys((self.whole, self.single), np.empty(0))
        # With f in lanes, a pack has the types of a folded state, and shares its compiled kernel.
        self._pack_grid = self.grid._replace(coriolis=self.grid.coriolis[:, None].repeat(WIDTH, 1))
        if forcing := options.relaxation:
            with options.blame("relaxation"):
                self._relax_to(forcing.jet_speed, forcing.depth)

    def _relax_to(self, jet_speed: float, depth: float) -> None:
        source = (1 - self.whole.dampings[0].retained) * unstable_jets(self, jet_speed, depth).data
        self.sources = {domain: domain.to_kernel(source).ravel() for domain in self.sources}

    def parameter_values(self) -> dict[str, float]:
        options = self.options
        values = {"density ratio": options.density_ratio} if options.layers > 1 else {}
        if forcing := options.relaxation:
            values |= {"jet speed": forcing.jet_speed, "depth": forcing.depth}
        return values

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        model, values = copy(self), self.parameter_values() | dict(values)
        if "density ratio" in values:
            ratio = self.options_with({"density ratio": values["density ratio"]}).density_ratio
            model.coupling = montgomery_coupling(self.options.layers, ratio)
        if self.options.relaxation:
            model._relax_to(values["jet speed"], values["depth"])
        return model

    def _topography(self) -> Array:
        ground = np.zeros(self.mesh.size)
        for mountain in self.options.mountains:
            ground += mountain.at(self.mesh.places)
        if given := self.options.topography:
            with given.blame(), open_fields(given.filename, points_from(given.filename)) as file:
                heights = file.read(file.space([given.variable]))
                check_complete(heights, given.filename)
                metres = Space(heights.space.geometry, [Variable(given.variable, units="m")])
                heights = Conforming(heights.space, metres, given.filename, False)(heights)
            regridding = Regridding(heights.space, self.mesh)
            ground += np.where(regridding.covered, regridding(heights)[given.variable][0], 0.0)
        return ground

    def _hyperdiffusion(self) -> float:
        """Return the √(Δt ν) at which a scalar's shortest wave on mean hexagons lasts the time."""
        if not (time := self.options.hyperdiffusion_time):
            return 0.0
        shortest_wave = 3 * np.sqrt(3) / self.mesh.spacing**2  # its eigenvalue of −∇²
        scale = float(np.sqrt(self.step / time) / shortest_wave)
        rate = stability.largest_eigenvalue(self.derivatives.vector_laplacian() * scale) ** 2
        if rate > 1.9:
            least = format_duration(int(np.ceil(time / SECOND * rate / 1.9)) * SECOND)
            fault = f"is past the stability limit. With this time step it must be {least} or more."
            raise self.options.error("hyperdiffusion time", fault)
        return scale

    def check_state(self, state: Fields) -> None:
        if (thinnest := state["h"].min()) <= 0:
            raise InputError(
                f"a layer's thickness h falls to {thinnest:.4g} m. It must be positive."
            )
        depths = state["h"].sum(axis=0)[self.grid.edge_cells].mean(axis=1)
        speeds = np.sqrt(GRAVITY * depths) + np.abs(state[EDGE_WIND]).max(axis=0) / 2
        limit = stability.longest_step(self.derivatives, speeds)
        if self.dt > limit:
            raise self.options.error(
                "tstep",
                f"{self.dt:.0f} s is past the stability limit of {limit:.0f} s, which waves of up "
                f"to {speeds.max():.0f} m/s set on {self.mesh}.",
            )

    @property
    def tape_width(self) -> int:
        return self.single.tape_width(self.space.size, self.options.layers)

    def advance(self, x: Array, steps: int) -> Array:
        """Advance members in packs, each of which takes all its steps while it is in cache."""
        require_rows(x, self.space.size)
        if x.size == len(x):
            state = self._to_kernel(x)
            dynamics.advance(*self._arguments(self.single), state, steps, _NO_TAPE)
            return self.single.from_kernel(state).reshape(x.shape)
        arguments, packs = (self._pack_grid, *self._arguments(self.whole)[1:]), packed(x)
        work = 30 * steps * x.size
        in_threads(
            lambda pack: dynamics.advance(*arguments, pack, steps, _NO_TAPE), list(packs), work
        )
        return unpacked(packs, x.shape[1])

    def record(self, x: Array, tape: Array) -> Array:
        dynamics.advance(*self._arguments(self.single), x := self._to_kernel(x), len(tape), tape)
        self.single.store_states(tape, self.space.size)
        return self.single.from_kernel(x)

    def tangent(self, tape: Array, dx: Array) -> Array:
        return self._linear(tape, dx, False)

    def adjoint(self, tape: Array, dx: Array) -> Array:
        return self._linear(tape, dx, True)

    def _linear(self, tape: Array, dx: Array, backward: bool) -> Array:
        dx = self._to_kernel(dx)
        dynamics.linear(*self._linear_arguments(self.single, backward), dx, tape, backward)
        return self.single.from_kernel(dx)

    def _linear_arguments(
        self, domain: Domain, transposed: bool = False
    ) -> tuple[Grid, Array, Damping, Halo, float]:
        return domain.grid, self.coupling, domain.dampings[transposed], domain.halo, self.dt

    def _arguments(self, domain: Domain) -> tuple[Grid, Array, Damping, Halo, float, Array, Array]:
        return *self._linear_arguments(domain), domain.ground, self.sources[domain]

    def _to_kernel(self, x: Array) -> Array:
        require_rows(x, self.space.size)
        return self.single.to_kernel(np.asarray(x, dtype=float).reshape(self.space.size))

    def invariants(self, state: Fields) -> dict[str, float]:
        """Return the mass and the energy, in units of the bottom layer's density."""
        h, u, grid = state["h"], state[EDGE_WIND], self.grid
        weighted = self.options.density_ratio ** np.arange(len(h))[::-1, None] * h
        kinetic = np.vecdot(u[:, grid.cell_edges] ** 2, grid.cell_energy)
        energy = weighted * (kinetic + self._ground_potential + self.coupling @ h / 2)
        areas = self.mesh.areas
        return {"mass": float((weighted * areas).sum()), "energy": float((energy * areas).sum())}

    def diagnostics(self, state: Fields) -> list[Fields]:
        grid = self.grid
        variables = [
            Variable("surface_height", 1, "m", "height of the free surface"),
            Variable("vorticity", self.options.layers, "s-1", "relative vorticity"),
        ]
        fields = Space(self.mesh, variables).zeros(state.members)
        fields["surface_height"] = (state["h"].sum(axis=0).T + self.ground).T
        shares = np.abs(grid.outward) / np.abs(grid.outward).sum(axis=1, keepdims=True)
        to_cells = from_rows(grid.cell_vertices, shares, len(grid.coriolis))
        fields["vorticity"] = Sparse(to_cells @ self.derivatives.curl).apply(state[EDGE_WIND])
        return [fields]
