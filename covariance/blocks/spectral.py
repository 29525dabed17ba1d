from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.layout import Entry
from toyvar.covariance.block import CentralBlock, central_blocks
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.operator_file import open_operator, write_operator
from toyvar.covariance.spectral.given import given_matrices
from toyvar.covariance.spectral.options import SpectralOptions
from toyvar.geometry.correlation import symmetric_root
from toyvar.geometry.waves import surface_for, transform_on

SMALL = 128  # points on which a dense product is quicker than two transforms


@central_blocks.register("spectral covariance", "spectral correlation")
class Spectral(CentralBlock, static=True, in_place=False):
    """The homogeneous, isotropic covariance B = S V Sᵀ + W. Variables are not correlated.

    S sums waves: Fourier's on a ring or a plane, and spherical harmonics on the sphere. V has a
    covariance between levels for each degree. W is what samples have beyond the truncation, and is
    taken as uncorrelated between points. A correlation is scaled to a diagonal of 1.

    Courtier et al. (1998), "The ECMWF implementation of three-dimensional variational
    assimilation (3D-Var). I: Formulation".

    On a plane, degree n holds the waves of which about n fit along the longer axis. An axis that is
    not periodic is extended to at least twice its length, so that nothing wraps round. Samples are
    measured in cosines along it, and the variance that the sides leak between degrees is put back.
    The Earth's waves stop at degree 2000. For a Gaussian length under 10 km and no `truncation`, a
    region is laid on a smaller sphere, which changes its distances by 1% at the most.
    """

    Options = SpectralOptions

    def __init__(self, options: SpectralOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.normalized = self.name == "spectral correlation" or bool(options.function)
        surface = space.geometry
        if options.function and options.truncation is None:
            surface = surface_for(surface, options.function)
        with options.blame():
            self.waves = transform_on(surface, function=options.function)
        if options.read:
            with open_operator(options.read, "Spectral", space) as file:
                self.restore({key: file.array(key) for key in self._keys()})
        elif options.calibration:
            self._check_calibration(context)
        else:
            localizing = bool(context.localizing)
            self._set_spectra(given_matrices(options, space, self.waves, localizing), {})

    def _check_calibration(self, context: BuildContext) -> None:
        options = self.options
        if context.localizing:
            message = "only BUMP_NICAS and diffusion diagnose a localization."
            raise options.error("calibration", message)
        with options.blame("calibration"):
            most = self.waves.resolved_degree()
        if (truncation := most if options.truncation is None else options.truncation) > most:
            raise options.error("truncation", f"this grid resolves degrees up to {most}.")
        self.waves = transform_on(self.space.geometry, truncation)

    def _set_spectra(self, matrices: dict[str, Array], remainder: dict[str, Array]) -> None:
        """Set V and any W for each variable, and derive their square roots and the transform."""
        self.unnormalized = self.matrix_key = matrices, remainder
        self.matrices, self.remainder = dict(matrices), dict(remainder)
        for name in matrices if self.normalized else ():
            whole = matrices[name].sum(axis=0) + remainder.get(name, 0.0)
            if not (variances := whole.diagonal()).all():
                raise InputError(f"a level of {name} has no variance, and so no correlation.")
            scale = np.outer(variances, variances) ** -0.5
            self.matrices[name] = scale * matrices[name]
            self.remainder |= {name: scale * remainder[name]} if remainder else {}
        self.roots = {name: symmetric_root(matrix) for name, matrix in self.matrices.items()}
        self.remainder_roots = {name: symmetric_root(w) for name, w in self.remainder.items()}
        geometry, first = self.waves.geometry, next(iter(self.matrices.values()))
        self.waves = transform_on(geometry, len(first) - 1, self.options.function)
        self.dense = None
        alike = all(np.array_equal(matrix, first[:, :1, :1]) for matrix in self.matrices.values())
        if alike and not remainder and geometry.size <= SMALL:
            self.dense = self.waves.multiply(np.eye(geometry.size)[None], first)[0]

    def calibrate(self, samples: Samples) -> None:
        errors = samples.on(self.space)
        sums = {  # a rank may have no samples
            name: self.waves.products(np.zeros((variable.levels, self.space.geometry.size, 1)))
            for name, variable in self.space.variables.items()
        }
        for _, batch in errors.batches(0):
            for name in sums:
                sums[name] += self.waves.products(batch[name])
        means = {name: errors.comm.sum(total) / errors.dof for name, total in sums.items()}
        if not any(mean.any() for mean in means.values()):
            raise InputError("the members are all the same, so they have no variance.")
        matrices, remainder = {}, {}
        for name, mean in means.items():
            matrices[name], remainder[name] = self.waves.fitted(mean)
        self._set_spectra(matrices, remainder)

    def share_control(self, blocks: Sequence["Spectral"]) -> None:
        """Pad the spectrum with zeros, up to the highest truncation among these blocks."""
        if len({block.waves.geometry.radius for block in blocks}) > 1:
            message = "lengths under and over 10 km share no waves. Use BUMP_NICAS or diffusion."
            raise self.options.error(None, message)
        extra = max(block.waves.truncation for block in blocks) - self.waves.truncation
        more = ((0, extra), (0, 0), (0, 0))
        matrices, remainder = self.unnormalized
        self._set_spectra({name: np.pad(v, more) for name, v in matrices.items()}, remainder)

    def multiply(self, increment: Fields) -> Fields:
        if self.dense is not None:
            data, points = increment.data, len(self.dense)
            levels = data.reshape(self.space.size // points, points, -1)
            return increment.with_data((self.dense @ levels).reshape(data.shape))
        products = []
        for name, matrices in self.matrices.items():
            fields = np.atleast_3d(increment[name])
            products.append(self.waves.multiply(fields, matrices))
            if self.remainder:
                products[-1] += np.tensordot(self.remainder[name], fields, 1)
        return increment.with_data(_flat(products, increment.data))

    @property
    def root_size(self) -> int:
        return self.space.size // self.space.geometry.size * self._controls

    @property
    def _controls(self) -> int:
        """Return the control vector's size for one level: the waves' part, and then W's."""
        return self.waves.size + (self.space.geometry.size if self.remainder else 0)

    def root(self, control: Array) -> Fields:
        levels = control.reshape(self.root_size // self._controls, self._controls, -1)
        ends = np.cumsum([variable.levels for variable in self.space.variables.values()])
        parts, size = [], self.waves.size
        for name, own in zip(self.space.names, np.split(levels, ends[:-1]), strict=True):
            parts.append(self.waves.root(own[:, :size], self.roots[name]))
            if self.remainder:
                parts[-1] += np.tensordot(self.remainder_roots[name], own[:, size:], 1)
        return Fields(self.space, _flat(parts, control))

    def root_adjoint(self, increment: Fields) -> Array:
        parts = []
        for name in self.space.names:
            fields = np.atleast_3d(increment[name])
            controls = [self.waves.root_adjoint(fields, self.roots[name])]
            if self.remainder:
                controls.append(np.tensordot(self.remainder_roots[name], fields, 1))
            parts.append(np.hstack(controls))
        return _flat(parts, increment.data)

    def support_radius(self) -> float:
        length = self.options.length_scale or self.options.daley_length or 0
        given = self.options.support_radius or 3.65 * length
        return given or max(map(self._radius, self.space.names))

    def _radius(self, name: str) -> float:
        """Return the support radius of the Gaspari-Cohn function with the same e^(−½) distance."""
        geometry = self.space.geometry
        spectrum = np.einsum("nkk->n", self.matrices[name])
        if not spectrum.any():
            return 0.0
        white = np.trace(self.remainder[name]) if self.remainder else 0
        share = spectrum.sum() / (spectrum.sum() + white)
        distances = np.geomspace(geometry.spacing / 10, geometry.diameter, 2000)
        near = share * self.waves.correlation(spectrum, distances) > np.exp(-0.5)
        return 3.44 * float(distances[-1 if near.all() else near.argmin()])

    def _keys(self) -> list[str]:
        return [f"{part}_{name}" for part in ("spectrum", "remainder") for name in self.space.names]

    def state(self) -> dict[str, Any]:
        arrays = [part[name] for part in self.unnormalized for name in self.space.names]
        return dict(zip(self._keys(), arrays, strict=True))

    def restore(self, state: Mapping[str, Any]) -> None:
        self._set_spectra(
            {name: state[f"spectrum_{name}"] for name in self.space.names},
            {name: state[f"remainder_{name}"] for name in self.space.names},
        )

    def save(self, path: Path) -> None:
        entries = {}
        for key, values in self.state().items():
            name = key.split("_", 1)[1]
            axes = ("degree", f"row_{name}", f"column_{name}")
            entries[key] = Entry(axes[-values.ndim :], values)
        stddev = self.space.zeros()
        for name, values in self._stddevs().items():
            stddev[name] = values[:, None]
        write_operator(path, "Spectral", self.space, {"stddev": (stddev, None)}, entries)

    def _stddevs(self) -> dict[str, Array]:
        """Return the samples' standard deviation at each level of each variable."""
        matrices, remainder = self.unnormalized
        return {n: np.sqrt((v.sum(axis=0) + remainder[n]).diagonal()) for n, v in matrices.items()}

    def summary(self) -> dict[str, Any]:
        found = {"radius": {name: self._radius(name) for name in self.space.names}}
        if not self.normalized:
            found["stddev"] = {name: float(std.mean()) for name, std in self._stddevs().items()}
        return found


def _flat(parts: list[Array], like: Array) -> Array:
    """Join arrays of (levels, values, members) into one vector, or a batch if `like` is one."""
    whole = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return whole.reshape(len(whole) * whole.shape[1], *like.shape[1:])
