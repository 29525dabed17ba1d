from dataclasses import replace
from typing import ClassVar

import numpy as np

from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import OuterBlock, outer_blocks
from toyvar.covariance.blocks.psichi import PsiChiOptions, PsiChiToUV
from toyvar.covariance.context import BuildContext, Context
from toyvar.io.conforming import in_si
from toyvar.io.units import parse_unit

HUMIDITIES = ("spechum", "specific_humidity", "q")
TEMPERATURES = ("temperature", "air_temperature", "t")


def saturation_humidity(temperature: Array, pressure: Array) -> Array:
    """Return q_sat in kg/kg, over water, from Bolton's (1980) vapour pressure."""
    vapour = 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    vapour = np.minimum(vapour, pressure)
    return 0.622 * vapour / (pressure - 0.378 * vapour)


@outer_blocks.register("Control2Analysis")
class Control2Analysis(OuterBlock, in_place=False):
    """MPAS-JEDI's K₁: winds from ψ and χ, and δq = q_sat δrh / 100 with the background's q_sat."""

    class Options(PsiChiOptions):
        """The winds from ψ and χ, and specific humidity from relative humidity, as in MPAS-JEDI."""

        accepted: ClassVar = (*PsiChiOptions.accepted, "output variables")

        pseudo_relative_humidity: bool = False  # whether the blocks inside it have `relhum`, in %

        @classmethod
        def translate(cls, section: Section) -> None:
            super().translate(section)
            if isinstance(listed := section.get("input variables"), list):
                section.rename("input variables", "pseudo relative humidity")
                section["pseudo relative humidity"] = "relhum" in listed

    _reads_background = False  # as in SABER, one background serves all samples

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        has_winds = space.winds() or not options.pseudo_relative_humidity
        self.winds = PsiChiToUV(options, space, context) if has_winds else None
        self.between = self.inner = self.winds.inner if self.winds else space
        self.factors = Fields(self.between, np.ones(self.between.size))
        self.humidity = None
        if options.pseudo_relative_humidity:
            self.humidity = _first_of(HUMIDITIES, space, "the variables")
            variables = dict(self.between.variables)
            variables[self.humidity] = replace(
                variables[self.humidity], name="relhum", units="%", long_name=""
            )
            self.inner = Space(space.geometry, variables.values())
            self.update(context)

    def update(self, context: Context) -> None:
        if not self.humidity:
            return
        if not (background := context.background):
            raise InputError('pseudo relative humidity needs a "background".')
        where = 'the background (see "state variables to inverse")'
        name = _first_of(TEMPERATURES, background.space, where)
        temperature = in_si(background, name)
        if temperature.shape != self.factors[self.humidity].shape or temperature.min() < 100:
            raise InputError(
                f"the background's temperature must be in K, on the levels of {self.humidity}."
            )
        levels = background.space.levels(name)
        pressure = levels.columns.get("pressure", levels.pressures()[:, None])
        if "pressure" in background.space.names:
            pressure = in_si(background, "pressure")
        unit = parse_unit(self.space.variables[self.humidity].units)
        percent = 100 * (unit.scale if unit else 1.0)
        self.factors[self.humidity] = saturation_humidity(temperature, pressure) / percent

    def multiply(self, increment: Fields) -> Fields:
        scaled = Fields(self.between, increment.data) * self.factors
        return self.winds.multiply(scaled) if self.winds else scaled

    def multiply_adjoint(self, increment: Fields) -> Fields:
        increment = self.winds.multiply_adjoint(increment) if self.winds else increment
        return Fields(self.inner, (increment * self.factors).data)

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        increment = self.winds.left_inverse_multiply(increment) if self.winds else increment
        return Fields(self.inner, (increment / self.factors).data)

    def invert_samples(self, samples: Fields) -> Fields:
        samples = self.winds.invert_samples(samples) if self.winds else samples
        return Fields(self.inner, (samples / self.factors).data)


def _first_of(names: tuple[str, ...], space: Space, where: str) -> str:
    for name in names:
        if name in space.names:
            return name
    raise InputError(f"pseudo relative humidity needs {' or '.join(names)} in {where}.")
