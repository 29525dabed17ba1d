from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.layout import Entry
from toyvar.covariance.anisotropy import Anisotropy
from toyvar.covariance.block import central_blocks
from toyvar.covariance.bump.keys import no_effect
from toyvar.covariance.bump.weights import WEIGHTS
from toyvar.covariance.calibration.fitting import Curves
from toyvar.covariance.context import BuildContext, Localizing, Samples
from toyvar.covariance.groups import Coupling, Grouping
from toyvar.covariance.nicas.coupled import CoupledRoots
from toyvar.covariance.nicas.operator import NicasRoot
from toyvar.covariance.nicas.options import NicasOptions
from toyvar.covariance.nicas.radii import GivenRadii, check_metadata
from toyvar.covariance.nicas.storage import read_nicas, root_entries
from toyvar.covariance.operator_file import with_units
from toyvar.covariance.radial import RadialCorrelation

UNLOCALIZED = 1e9  # a vertical radius, in levels


@central_blocks.register("BUMP_NICAS")
class Nicas(RadialCorrelation, static=True, in_place=False):
    """A correlation C = U Uᵀ, close to Gaspari and Cohn's function, for each variable or group.

    Calibration diagnoses the radii that are not given, and an anisotropy that is asked for.

    On a plane whose period is under two radii, what comes round the other way adds to C. For a
    variable with one level and a `vert_coord`, each weight in U is multiplied by max(0, 1 − 2 |Δz|
    / r), as in BUMP, where r is the vertical radius. Those heights have no effect if the variable
    shares a duplicated group, or with `drivers` a grid, with one of several levels.
    """

    Options = NicasOptions

    def __init__(self, options: NicasOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        check_metadata(options, space)
        strategy, pair_weights = context.localizing or Localizing()
        weights = options.common_localization_weights or pair_weights
        if options.common_localization_weights and pair_weights:
            raise options.error(WEIGHTS, "the Ensemble block has this key too. Keep one of them.")
        self.grouping = Grouping(space, options.read or options.calibration, strategy, weights)
        self.fields, self.given = self.grouping.inner, GivenRadii(options, self.grouping, context)
        self.units = {name: axis.units for name, axis in self.given.axes.items()}
        self.anisotropy = self.given.anisotropy
        self._shares_control = bool(self.grouping.couplings)
        self._coupled: dict[tuple[NicasRoot, ...], list[CoupledRoots]] = {}
        self.curves: dict[str, Curves] = {}
        self.radius = self.given.horizontal or self.fields.zeros()
        self.vertical_radius = self.given.vertical or Fields(
            self.fields, np.full(self.fields.size, UNLOCALIZED if self.localizing else 0.0)
        )
        if options.read:
            aliases = {alias.in_code: alias.in_file for alias in options.alias or ()}
            stored = read_nicas(options.read, self.grouping, aliases)
            self.radius, self.vertical_radius, self.units, self.roots, self.anisotropy = stored
        self._set_calibration(self.given.horizontal is not None, self.given.axes)
        if self.diagnoses_radii and (drivers := self.options.calibration.drivers):
            by_default = self.localizing and not drivers.compute_correlation
            self.is_localization = bool(drivers.compute_localization or by_default)

    def calibrate(self, samples: Samples) -> None:
        drivers = self.options.calibration.drivers
        if drivers and drivers.compute_hybrid_weights and not samples.static:
            why = 'weights are diagnosed in a Hybrid block that has "calibration: {}"'
            no_effect(drivers.place("compute hybrid weights"), why)
        if samples.static and self.diagnoses_anisotropy and not self.diagnoses_radii:
            message = "is given, and hybrid weights are diagnosed only together with it."
            raise self.given.places["horizontal"].error(message)
        if samples.static and self.follows_ensemble and not self.is_localization:
            no_effect(drivers.place("compute correlation"), "hybrid weights need a localization")
        self._diagnose(samples)
        if self.diagnoses_radii:
            self.curves = self.diagnosis.curves
            self.vertical_radius = self.given.vertical or self.diagnosis.vertical_radius

    def set_radius(self, radius: Array) -> None:
        """Set other horizontal radii, and forget the fit that gave the earlier ones."""
        super().set_radius(radius)
        self.curves = {}

    def _set_up(self) -> None:
        built: dict[bytes, NicasRoot] = {}  # variables with the same radii share one
        for name in self.fields.names:
            radii, axis = (self.radius[name], self.vertical_radius[name]), self.given.axes[name]
            more = [axis.values]
            if self.anisotropy and (stretch := self.anisotropy.stretch(name)).any():
                more.append(stretch)
            if (key := b"".join(array.tobytes() for array in (*radii, *more))) not in built:
                built[key] = NicasRoot.build(
                    self.space.geometry, *radii, self.options.resolution, *more
                )
            self.roots[name] = built[key]

    def share_control(self, blocks: Sequence[Any]) -> None:
        """Make the square root take noise at every level and point, whatever the radii are.

        Blocks with the same variables and strategy then have control vectors of one size and
        layout, and Uᵢ Uⱼᵀ is the convolution of their hats. Each block's own C stays the same.
        """
        self._shares_control = True

    def _coupled_roots(self) -> list[CoupledRoots]:
        if (key := tuple(self.roots.values())) not in self._coupled:
            couplings = list(self.grouping.couplings)
            taken = {name for coupling in couplings for name in coupling.names}
            couplings += [Coupling((n,), np.ones((1, 1)), 0) for n in self.roots if n not in taken]
            made = [CoupledRoots(coupling, self.fields, self.roots) for coupling in couplings]
            held = [tuple(roots.values()) for roots in self._root_cache.values()]
            self._coupled = {k: v for k, v in self._coupled.items() if k in held} | {key: made}
        return self._coupled[key]

    @property
    def root_size(self) -> int:
        parts = self._coupled_roots() if self._shares_control else self.roots.values()
        return sum(part.size for part in parts)

    def multiply(self, increment: Fields) -> Fields:
        if self.grouping.couplings:
            return self.root(self.root_adjoint(increment))
        increment = self.grouping.summed(increment)
        return self._join(
            [root.forward(root.adjoint(increment[name])) for name, root in self.roots.items()]
        )

    def root(self, control: Array) -> Fields:
        if self._shares_control:
            found: dict[str, Array] = {}
            for coupled in self._coupled_roots():
                found |= coupled.forward(control[: coupled.size])
                control = control[coupled.size :]
            return self._join([found[name] for name in self.fields.names])
        parts = []
        for root in self.roots.values():
            noise, control = control[: root.size], control[root.size :]
            parts.append(root.forward(noise.reshape(root.shape + control.shape[1:])))
        return self._join(parts)

    def root_adjoint(self, increment: Fields) -> Array:
        increment = self.grouping.summed(increment)
        if self._shares_control:
            return np.concatenate([coupled.adjoint(increment) for coupled in self._coupled_roots()])
        return _flat([root.adjoint(increment[name]) for name, root in self.roots.items()])

    def _join(self, variables: list[Array]) -> Fields:
        return self.grouping.copied(Fields(self.fields, _flat(variables)))

    def state(self) -> dict[str, Any]:
        return {
            "radius": self.radius.data,
            "vertical radius": self.vertical_radius.data,
            "history": self.history,
            "curves": {name: curves._asdict() for name, curves in self.curves.items()},
            **(self.anisotropy.state() if self.anisotropy else {}),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.radius, self.roots = Fields(self.fields, state["radius"]), {}
        self.vertical_radius = Fields(self.fields, state["vertical radius"])
        self.anisotropy = Anisotropy.restored(self.fields, state) or self.given.anisotropy
        self.history = dict(state["history"])
        self.curves = {name: Curves(**arrays) for name, arrays in state["curves"].items()}
        self._set_up()

    def save(self, path: Path) -> None:
        geometry = self.space.geometry
        entries: dict[str, Entry] = {}
        for name, root in self.roots.items():
            entries |= root_entries(name, root, geometry)
        for name, curves in self.curves.items():
            axes = (f"curve_level_{name}", f"curve_class_{name}")
            distance = np.where(curves.weight[:, 0] > 0, curves.distance[:, 0], np.nan)
            entries[f"curve_distance_{name}"] = Entry(axes, distance)
            entries[f"curve_raw_{name}"] = Entry(axes, curves.raw[:, 0])
            entries[f"curve_radius_{name}"] = Entry(axes[:1], curves.radius[:, 0])
            entries[f"curve_amplitude_{name}"] = Entry(axes[:1], curves.amplitude[:, 0])
        fields = {
            "horizontal_radius": (self.radius, geometry.distance_units),
            "vertical_radius": (with_units(self.vertical_radius, self.units), None),
        }
        self._save(path, "NICAS", fields, entries)

    def summary(self) -> dict[str, Any]:
        deep = [name for name in self.fields.names if len(self.radius[name]) > 1]
        vertical = {name: self._median(self.vertical_radius[name]) for name in deep}
        return self._summary(vertical, self.units)


def _flat(variables: list[Array]) -> Array:
    parts = [values.reshape(-1, *values.shape[2:]) for values in variables]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
