"""Makes observations and the model's variables agree in their units.

Where they differ, the observations are put in SI units, and H gives the model's values in those.
"""

import logging
from collections.abc import Mapping

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space, Variable
from toyvar.io.conforming import is_possible, unit_of
from toyvar.io.quantities import AIR_TEMPERATURE, POTENTIAL, QUANTITIES, Quantity, quantity_of
from toyvar.io.units import NONE, Conversion, Unit, conversion, is_unknown, parse_unit
from toyvar.obs.files.settling import converted
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.space import ObsSpace, canonical

log = logging.getLogger("toyvar")

_OF_THE_SEA_TOO = ("t", "temp", "temperature")


def _is_fraction(values: Array | None) -> bool:
    return values is not None and 0 < np.nanmax(values, initial=0) <= 1.5


def _absurd(low: float) -> float:
    """With a stated unit a gross error is left to the filters, but for one such as 0 K."""
    return low / 100 if low > 0 else -np.inf


class Rescaled(ObsOperator):
    """a H(x) + b, with an a and a b for each column."""

    def __init__(self, operator: ObsOperator, conversions: list[Conversion]) -> None:
        self.operator, self.inputs = operator, operator.inputs
        self.scale, self.offset = np.array(conversions).T

    def simulate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        return self.scale * self.operator.simulate(obs, columns) + self.offset

    def jacobian(self, obs: ObsSpace, columns: GeoVaLs) -> Mapping[str, Array]:
        slopes = self.operator.jacobian(obs, columns)
        return {name: self.scale[:, None] * slope for name, slope in slopes.items()}


class UnitConversion:
    """Between the observations in a sample, of the obs space `name`, and what an operator reads."""

    def __init__(self, name: str, obs: ObsSpace, operator: ObsOperator, space: Space) -> None:
        self.name = name
        self.conversions: dict[str, tuple[Conversion, str]] = {}
        self.ranges: dict[str, tuple[Quantity, Unit]] = {}  # of the values that are kept
        self.told: set[str] = set()
        by_column = []
        for observed, source in operator.measured.items():
            by_column.append(self._settle(obs, observed, space.variables[source], operator))
        changes = any(each.changes for each in by_column)
        self.operator = Rescaled(operator, by_column) if changes else operator

    def _settle(
        self, obs: ObsSpace, observed: str, model: Variable, operator: ObsOperator
    ) -> Conversion:
        """Gives the conversion of H."""
        values, text = (
            obs.group("ObsValue")[:, obs.columns([observed])],
            obs.units.get(observed, ""),
        )
        quantity = quantity_of(observed) or QUANTITIES.get(model.quantity)
        self._check_model(observed, values, parse_unit(text), quantity, model)
        # Only a model that is in the real world shows what an observation cannot be.
        real = quantity if is_possible(model, quantity) else None
        own, unit = unit_of(model) or (real and real.si), parse_unit(text)
        if unit and not own and unit.dimension == NONE and _is_fraction(model.sample):
            own = Unit(NONE)
        if own and not unit and "ObsValue" in obs.groups:
            unit = self._assumed(observed, values, quantity, own, real)
            if unit != unit.si:
                log.info(
                    "%s: %s is taken to be in the model's %s.", self.name, observed, model.units
                )
        elif unit and real:
            if not real.fits(values, unit):
                unit = self._mislabelled(observed, values, text, real)
            self.ranges[observed] = real._replace(low=_absurd(real.low), high=10 * real.high), unit
        if text != model.units and (unknown := next(filter(is_unknown, (text, model.units)), "")):
            message = '%s: the unit "%s" is not known, so %s is not converted. State its "units".'
            log.warning(message, self.name, unknown, observed)
        if not (own and unit) or not (direct := conversion(own, unit)):
            if own and unit:
                self._refuse_units(observed, text, model, operator)
            return Conversion()
        if not direct.changes:
            return Conversion()
        if (to_si := conversion(unit, unit.si)) and to_si.changes:
            self.conversions[observed] = to_si, unit.si_name
            message = "%s: %s is changed from %s to %s, which is then its unit in the YAML too."
            log.info(message, self.name, observed, text, unit.si_name)
        return conversion(own, unit.si) or Conversion()

    def _check_model(
        self,
        observed: str,
        values: Array,
        unit: Unit | None,
        quantity: Quantity | None,
        model: Variable,
    ) -> None:
        of_the_air = quantity is AIR_TEMPERATURE and canonical(observed) not in _OF_THE_SEA_TOO
        if model.quantity == POTENTIAL.name and (
            of_the_air or "perturb" in model.long_name.lower()
        ):
            raise InputError(
                f"the model's {model.name} is a potential temperature, or a perturbation of one, "
                f'and cannot stand for {observed}. List "air_temperature" in the state\'s '
                '"state variables" to have that worked out from it and the pressure.'
            )
        if not quantity or model.sample is None or is_possible(model, quantity):
            return
        # The observations may be in the same world, as in a toy, or with no units on both.
        if np.isfinite(values).any() and quantity.fits(
            values, unit or unit_of(model) or quantity.si
        ):
            message = (
                "%s: the model's %s is impossible for %s%s. If it is in other units, "
                'state its "units" beside the name of its file.'
            )
            stated = "" if model.units == "1" else f" in {model.units}"
            log.warning(message, self.name, model.name, quantity.name, stated)

    def _assumed(
        self,
        observed: str,
        values: Array,
        quantity: Quantity | None,
        own: Unit,
        real: Quantity | None,
    ) -> Unit:
        """The unit of observations that state none: the model's if they can be, or else SI."""
        candidates = [own]
        if quantity:
            candidates = (
                [own, quantity.si] if own.dimension == quantity.si.dimension else [quantity.si]
            )
        if own == parse_unit("%") and _is_fraction(values):
            log.warning(
                "%s: %s is never above 1.5, so is taken as a fraction.", self.name, observed
            )
            candidates = [Unit(NONE)]
        if not quantity:
            return candidates[0]
        unit = next((each for each in candidates if quantity.fits(values, each)), None)
        likely = quantity.likely_units(values)
        if real:
            self.ranges[observed] = quantity, unit or candidates[0]
        if unit or not (real and likely):
            return unit or candidates[0]
        raise InputError(
            f"{observed} has no units that toyvar knows, and values such as "
            f"{np.nanmedian(values):g} are impossible in {quantity.units[0]}. "
            f'State them in obsdatain, as "units: {{{observed}: {likely}}}".'
        )

    def _mislabelled(self, observed: str, values: Array, text: str, quantity: Quantity) -> Unit:
        message = f"most values of {observed} are impossible in {text}"
        if not (likely := quantity.likely_units(values)):
            log.warning("%s: %s.", self.name, message)
            return parse_unit(text) or quantity.si
        if likely != quantity.units[0]:
            remedy = f'State the right ones in obsdatain, as "units: {{{observed}: {likely}}}"'
            raise InputError(f"{message}. {remedy}.")
        log.warning("%s: %s, and are taken to be in %s.", self.name, message, quantity.units[0])
        return quantity.si

    def _refuse_units(
        self, observed: str, text: str, model: Variable, operator: ObsOperator
    ) -> None:
        message = f"{observed} is in {text}, and the model's {model.name} in {model.units}."
        if model.name not in getattr(operator.options, "model_variables", {}).values():
            raise InputError(f'{message} Pair it in "model variables", or state the right "units".')
        log.warning("%s: %s They are compared as they are.", self.name, message)

    def adopt(self, obs: ObsSpace) -> ObsSpace:
        """Any table of the obs space, in the agreed units and without impossible values."""
        for name, (quantity, unit) in self.ranges.items():
            columns, table = obs.columns([name]), obs.group("ObsValue").copy()
            values = table[:, columns]
            if (bad := np.isfinite(values) & ~quantity.possible(values, unit)).any():
                if name not in self.told:
                    message = "%s: values of %s such as %g are impossible, and count as missing."
                    log.warning(message, self.name, name, values[bad][0])
                    self.told.add(name)
                table[:, columns] = np.where(bad, np.nan, values)
                obs = obs.with_groups(ObsValue=table)
        for name, (convert, units) in self.conversions.items():
            obs = converted(obs, name, convert, units)
        return obs
