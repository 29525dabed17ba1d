"""Variables that are derived from those in a model's file: pressure, height and temperature."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Variable
from toyvar.io.columns import Columns
from toyvar.io.conventions import known
from toyvar.io.quantities import AIR_TEMPERATURE, POTENTIAL

KAPPA = 2 / 7  # R / cₚ
WRF_THETA = 300.0  # K, which WRF takes from the potential temperature


class Derivation(Columns):
    """The derived variables of one record and member of a file, as (levels, points) in SI units."""

    def variable(self, name: str) -> tuple[Variable, Array] | None:
        """Derive a variable that the file lacks, from JEDI's name for it, or return None."""
        wanted, file = name.lower().replace("_", ""), self.file
        for source, variable in file.variables.items():
            dimension, values = file.axes.vertical(file.source(source)), None
            if variable.quantity == POTENTIAL.name and dimension:
                if wanted in ("temperature", "airtemperature"):
                    values, units = self._temperature(source, dimension), "K"
                elif wanted in ("pressure", "airpressure"):
                    values, units = self.pressure(dimension), "Pa"
            elif source in known("mixing_ratio") and wanted in ("spechum", "specifichumidity"):
                ratio = np.maximum(self._si(source), 0)
                values, units = ratio / (1 + ratio), "kg kg-1"
            if values is not None:
                quantity = AIR_TEMPERATURE.name if units == "K" else ""
                made = Variable(
                    name, len(values), units, vertical=variable.vertical, quantity=quantity
                )
                return made, values
        return None

    def _temperature(self, theta: str, dimension: str) -> Array | None:
        levels, pressure = self.file.axes.levels(dimension), self.pressure(dimension)
        if pressure is None and levels.kind == "pressure":
            pressure = levels.pressures()[:, None]
        if pressure is None:
            return None
        perturbed = "perturbation" in self.file.variables[theta].long_name.lower()
        return (self._si(theta) + (WRF_THETA if perturbed else 0.0)) * (pressure / 1e5) ** KAPPA
