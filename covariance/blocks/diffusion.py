from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.anisotropy import Anisotropy
from toyvar.covariance.block import central_blocks
from toyvar.covariance.bump.sections import COUPLED
from toyvar.covariance.context import BuildContext, Localizing, Samples
from toyvar.covariance.diffusion.horizontal import HorizontalRoot
from toyvar.covariance.diffusion.lengths import Lengths, sea
from toyvar.covariance.diffusion.options import DiffusionOptions
from toyvar.covariance.diffusion.vertical import ALL_LEVELS, VerticalRoot
from toyvar.covariance.groups import Grouping
from toyvar.covariance.operator_file import open_operator
from toyvar.covariance.radial import RadialCorrelation
from toyvar.geometry.correlation import SUPPORT
from toyvar.geometry.halo import with_halo


class DiffusionRoot:
    """The square root of one variable's correlation, U = H V, on (levels, points[, members]).

    V correlates the levels of white noise, and leaves each level white. So the correlation within a
    level is that of its own H, with its own lengths and its own coast. Levels that share an H are
    one batch.
    """

    def __init__(self, horizontal: list[HorizontalRoot], vertical: VerticalRoot | None) -> None:
        self.vertical = vertical
        self.levels: dict[HorizontalRoot, list[int]] = {}
        for level, root in enumerate(horizontal):
            self.levels.setdefault(root, []).append(level)

    def forward(self, x: Array) -> Array:
        x = self.vertical.forward(x) if self.vertical else x
        return self._across(HorizontalRoot.forward, x)

    def adjoint(self, y: Array) -> Array:
        x = self._across(HorizontalRoot.adjoint, y)
        return self.vertical.adjoint(x) if self.vertical else x

    def _across(self, apply: Callable[[HorizontalRoot, Array], Array], x: Array) -> Array:
        products: dict[int, Array] = {}
        for root, levels in self.levels.items():
            columns = x[levels].swapaxes(0, 1)
            product = apply(root, columns.reshape(len(columns), -1))
            by_level = product.reshape(-1, *columns.shape[1:]).swapaxes(0, 1)
            products.update(zip(levels, by_level, strict=True))
        return np.array([products[level] for level in range(len(x))])


@central_blocks.register("diffusion")
class Diffusion(RadialCorrelation, static=True, in_place=False):
    """The correlation C = U Uᵀ, where U diffuses for half the time (Weaver and Courtier, 2001).

    No flux crosses a coast. Calibration diagnoses the lengths that are not given.

    The equation is solved by linear finite elements, in about 30 sparse products. A length of
    hundreds of the least gap along a coast needs over 1,000, and gives a warning. The diagonal is
    found by probing, with many impulses at once that are too far apart to meet. On unevenly
    scattered points the shape is off by about 0.03 for a length of 2.6 spacings, and 0.02 for 4.
    """

    Options = DiffusionOptions
    normalization_tolerance = 0.02

    def __init__(self, options: DiffusionOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        calibration = options.calibration
        asked = (context.localizing or Localizing()).strategy
        strategy = "univariate" if asked in COUPLED else asked
        self.grouping = Grouping(space, options.read or calibration, strategy)
        self.fields = self.grouping.inner
        if self.grouping.couplings or asked in COUPLED:
            raise options.error(None, 'its "multivariate strategy" is univariate or duplicated.')
        self.sea = sea(self.grouping, context)
        domain, self.nearest = with_halo(space.geometry)
        self.noise = self.fields if domain is space.geometry else self.fields.moved(domain)
        if options.anisotropy:
            options.anisotropy.check_in(options, space)
            if not options.anisotropy.diagnosed:
                self.anisotropy = Anisotropy.given(options.anisotropy, self.fields)
        if options.read and options.read.file:
            with open_operator(options.read, "diffusion", self.fields) as file:
                self.lengths, self.anisotropy = Lengths.read(file), Anisotropy.read(file)
        else:
            self.lengths = Lengths.given(options, self.grouping, context)
        groups = (calibration and calibration.groups) or ()
        self.to_write = {g.write.filepath: g.fields(space, context) for g in groups if g.write}
        given = groups or options.length_scale or options.support_radius
        self._set_calibration(bool(given), self.lengths.axes)
        if calibration and calibration.drivers and calibration.diagnoses:
            self.is_localization = bool(calibration.drivers.compute_localization)

    @property
    def radius(self) -> Fields:
        """Return the support radii of the Gaspari-Cohn functions of the same width."""
        return Fields(self.fields, SUPPORT * self.lengths.horizontal.data)

    @radius.setter
    def radius(self, radius: Fields) -> None:
        self.lengths.horizontal.data[:] = radius.data / SUPPORT

    def calibrate(self, samples: Samples) -> None:
        if samples.static and self.diagnoses_anisotropy and not self.diagnoses_radii:
            raise InputError("hybrid weights are diagnosed only together with the lengths.")
        self._diagnose(samples)
        given = self.options.vertical_length_scale or self.options.vertical_support_radius
        if self.diagnoses_radii and not given:
            self.lengths.vertical.data[:] = self.diagnosis.vertical_radius.data / SUPPORT

    def _set_up(self) -> None:
        built: dict[tuple[Any, ...], HorizontalRoot] = {}  # levels that are alike share one
        lengths, geometry = self.lengths, self.space.geometry
        for name in self.fields.names:
            (across, up), sea, horizontal = lengths.schemes[name], self.sea[name], []
            tensors = self.anisotropy.tensor(name) if self.anisotropy else [None] * len(sea)
            for own, tensor in zip(lengths.horizontal[name] * sea, tensors, strict=True):
                key = across, own.tobytes(), None if tensor is None else tensor.tobytes()
                if key not in built:
                    built[key] = HorizontalRoot(geometry, own, tensor, across)
                horizontal.append(built[key])
            own, vertical = lengths.vertical[name], None
            if len(own) > 1 and own.any():
                own = own if own.min() >= ALL_LEVELS else own * sea
                heights = np.broadcast_to(lengths.axes[name].values, own.shape)
                vertical = VerticalRoot(own[:, self.nearest], heights[:, self.nearest], up)
            self.roots[name] = DiffusionRoot(horizontal, vertical)

    @property
    def root_size(self) -> int:
        return self.noise.size

    def multiply(self, increment: Fields) -> Fields:
        return self.root(self.root_adjoint(increment))

    def root(self, control: Array) -> Fields:
        noise = Fields(self.noise, control)
        result = self.fields.zeros(noise.members)
        for name, root in self.roots.items():
            result[name] = root.forward(noise[name])
        return self.grouping.copied(result)

    def root_adjoint(self, increment: Fields) -> Array:
        increment, result = self.grouping.summed(increment), self.noise.zeros(increment.members)
        for name, root in self.roots.items():
            result[name] = root.adjoint(increment[name])
        return result.data

    def state(self) -> dict[str, Any]:
        return {
            "length": self.lengths.horizontal.data.copy(),
            "vertical length": self.lengths.vertical.data.copy(),
            "history": self.history,
            **(self.anisotropy.state() if self.anisotropy else {}),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if not self.options.calibration.groups:  # the YAML gives those, and how they are joined
            self.lengths.horizontal.data[:] = state["length"]
            self.lengths.vertical.data[:] = state["vertical length"]
        self.history = dict(state["history"])
        self.anisotropy = Anisotropy.restored(self.fields, state)
        self.roots, self._root_cache = {}, {}
        self._set_up()

    def save(self, path: Path) -> None:
        self._save(path, "diffusion", self.lengths.file_fields(), self.lengths.file_entries())

    def summary(self) -> dict[str, Any]:
        lengths = self.lengths
        deep = {name: axis.units for name, axis in lengths.axes.items() if len(axis.values) > 1}
        vertical = {name: SUPPORT * self._median(lengths.vertical[name]) for name in deep}
        return self._summary(vertical, deep)
