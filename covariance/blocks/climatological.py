"""The sample covariance S of a long run, cut to its leading EOFs or shrunk to its diagonal.

    B = F Fᵀ + D

F holds the modes that are kept, times √(1 − ρ) for a shrinkage ρ. With a shrinkage, the diagonal
D gives back all the variance of S that F lacks. Without one, D is zero.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from toyvar.config.options import describe
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.layout import Entry
from toyvar.core.memory import require_memory
from toyvar.covariance.block import BlockOptions, CentralBlock, central_blocks
from toyvar.covariance.calibration import eofs
from toyvar.covariance.calibration.options import CalibrationOptions
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.operator_file import file_order, open_operator, write_operator
from toyvar.covariance.perturbations import Perturbations

log = logging.getLogger("toyvar")

KIND = "Climatological"
PLOTTED_MODES = 3  # modes that the operator's file also has as fields
STATISTICS = ("samples", "modes", "explained variance", "shrinkage")


class ClimatologicalCalibration(CalibrationOptions):
    modes: PositiveInt | None = None  # how many leading eigenvectors (EOFs) to keep; by default all
    # Keeps the fewest modes that hold this share of the variance.
    explained_variance: float | None = Field(None, gt=0, le=1)
    # ρ from 0 to 1, for B = (1 − ρ) S + ρ diag S. `auto` estimates it.
    shrinkage: float | Literal["auto"] | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        given = section.get("shrinkage")
        if given is True or str(given).lower() in ("auto", "automatic", "ledoit-wolf"):
            section["shrinkage"] = "auto"
        elif given is False:
            del section["shrinkage"]
        elif given is not None and not (isinstance(given, int | float) and 0 <= given <= 1):
            raise section.error(
                "shrinkage", f"must be from 0 to 1, or auto, not {describe(given)}."
            )

    def check(self) -> None:
        super().check()
        self.one_of("modes", "explained variance", required=False)
        if self.grouped or self.drivers:
            raise self.error(None, 'takes no BUMP drivers or groups. Use "active variables".')


class ClimatologicalOptions(BlockOptions):
    """The sample covariance S of many states or errors, such as those of a long run."""

    file_suffix: ClassVar = "climatological"

    # How S is estimated. The three keys below may also stand in the block itself.
    calibration: ClimatologicalCalibration | None = None
    stddev_scale_factor: PositiveFloat = 1.0  # B is multiplied by its square

    @classmethod
    def translate(cls, section: Section) -> None:
        """Add a calibration unless the block is read, and move its keys from beside it."""
        beside = [key for key in ("modes", "explained variance", "shrinkage") if key in section]
        if "read" in section and beside:
            raise section.error(beside[0], 'is set in the file that "read" names.')
        if "read" not in section and "calibration" not in section:
            section.put("calibration", None)
        super().translate(section)
        for key in beside if isinstance(section.get("calibration"), Section) else ():
            if key in section["calibration"]:
                raise section.error(key, 'is also under "calibration". Keep one of them.')
            section["calibration"].put(key, section.pop(key), section.place(key))


@central_blocks.register("climatological", "Climatological", "climatological covariance")
class Climatological(CentralBlock, static=True, in_place=False):
    """The sample covariance of a long run, with EOF truncation or shrinkage.

    Its square root is F Eᵀ beside √D, where E is F's unit vectors in the EOFs' norm. A mode's
    sign is in both, and cancels.

    EOFs are weighted by area, with each level of each variable scaled to the same mean variance.
    The shrinkage `auto` has the least squared error in the standardized covariances, in the manner
    of Ledoit and Wolf, and allows for correlation in time. For n values and N samples, calibration
    takes n N min(n, N) operations and 5 n N numbers on every rank, and a product 2 n per mode.
    """

    Options = ClimatologicalOptions

    def __init__(self, options: ClimatologicalOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        if context.localizing:
            raise InputError(
                "a climatological covariance is no correlation, so it cannot localize."
            )
        if options.read:
            self._read()
        elif context.samples:
            count = sum(context.samples.sizes)
            require_memory(5 * space.size * count, f"the EOFs of {count:,} samples")

    def calibrate(self, samples: Samples) -> None:
        errors = samples.on(self.space)
        self.restore(self._estimate(errors.gathered().data / np.sqrt(errors.dof), errors))

    def _estimate(self, x: Array, samples: Perturbations) -> dict[str, Any]:
        options, variance = self.options.calibration, np.vecdot(x, x)
        if not variance.any():
            raise InputError("the samples are all the same, so they have no variance.")
        modes, held = eofs.eofs(x, eofs.eof_weights(self.space, variance))
        shares, count = held.cumsum() / held.sum(), options.modes or len(held)
        if count > len(held):
            message = "%s: the samples have only %d modes, and all are kept."
            log.warning(message, options.place("modes"), count := len(held))
        if (wanted := options.explained_variance) and wanted < 1:
            count = min(int(shares.searchsorted(wanted - eofs.TIE)) + 1, count)
        count, shrinkage = eofs.with_ties(held, count), options.shrinkage
        if shrinkage == "auto":
            shrinkage = eofs.shrinkage_intensity(x, eofs.area_shares(self.space), samples.sizes)
        modes, rest = modes[:, :count], np.vecdot(modes[:, count:], modes[:, count:])
        if shrinkage is not None:
            rest += shrinkage * np.vecdot(modes, modes)
        return {
            "modes": modes * np.sqrt(1 - (shrinkage or 0)),
            "diagonal": np.zeros(len(x)) if shrinkage is None else rest,
            "variance": variance,
            "facts": np.array([x.shape[1], count, shares[count - 1], shrinkage or 0]),
        }

    def state(self) -> dict[str, Any]:
        return self.estimates

    def restore(self, state: Mapping[str, Any]) -> None:
        self.estimates = {key: state[key] for key in ("modes", "diagonal", "variance", "facts")}
        factor = self.options.stddev_scale_factor
        self.modes = self.matrix_key = factor * self.estimates["modes"]
        self.white_stddev = factor * np.sqrt(self.estimates["diagonal"])  # √D
        self.weights = eofs.eof_weights(self.space, self.estimates["variance"])
        norms = np.linalg.norm(self.weights[:, None] * self.modes, axis=0)
        self.inverse_norms = 1 / np.where(norms > 0, norms, np.inf)

    def multiply(self, increment: Fields) -> Fields:
        x = increment.data
        white = _scale_rows(self.white_stddev**2, x)
        return increment.with_data(self.modes @ (self.modes.T @ x) + white)

    @property
    def root_size(self) -> int:
        return 2 * self.space.size

    def root(self, control: Array) -> Fields:
        smooth, white = np.split(control, 2)
        weighted = _scale_rows(self.weights, smooth)
        amplitudes = _scale_rows(self.inverse_norms, self.modes.T @ weighted)
        return Fields(self.space, self.modes @ amplitudes + _scale_rows(self.white_stddev, white))

    def root_adjoint(self, increment: Fields) -> Array:
        amplitudes = _scale_rows(self.inverse_norms, self.modes.T @ increment.data)
        smooth = _scale_rows(self.weights, self.modes @ amplitudes)
        return np.concatenate([smooth, _scale_rows(self.white_stddev, increment.data)])

    def save(self, path: Path) -> None:
        space, estimates = self.space, self.estimates
        modes, order = Fields(space, estimates["modes"]), file_order(space.geometry)
        fields: dict[str, tuple[Fields, str | None]] = {
            "stddev": (Fields(space, np.sqrt(estimates["variance"])), None),
            "uncorrelated_stddev": (Fields(space, np.sqrt(estimates["diagonal"])), None),
        }
        for number in range(min(PLOTTED_MODES, modes.data.shape[1])):
            fields[f"eof{number + 1}"] = (modes.member(number), None)
        entries = {
            f"modes_of_{name}": Entry((f"rows_of_{name}", "row", "mode"), modes[name][:, order])
            for name in space.names
        }
        for fact, value in zip(STATISTICS, estimates["facts"], strict=True):
            entries[f"calibration_{fact.replace(' ', '_')}"] = Entry((), value)
        write_operator(path, KIND, space, fields, entries)

    def _read(self) -> None:
        with open_operator(self.options.read, KIND, self.space) as file:
            parts = [file.array(f"modes_of_{name}")[:, file.rows()] for name in self.space.names]
            facts = [file.array(f"calibration_{fact.replace(' ', '_')}") for fact in STATISTICS]
            self.restore(
                {
                    "modes": np.concatenate(parts).reshape(self.space.size, -1),
                    "diagonal": file.fields("uncorrelated_stddev").data ** 2,
                    "variance": file.fields("stddev").data ** 2,
                    "facts": np.array(facts),
                }
            )

    def summary(self) -> dict[str, Any]:
        samples, modes, *shares = self.estimates["facts"].tolist()
        values = int(samples), int(modes), *shares
        return {"climatological": dict(zip(STATISTICS, values, strict=True))}


def _scale_rows(factors: Array, values: Array) -> Array:
    """Multiply each row of a vector or a matrix by its factor."""
    return (factors * values.T).T
