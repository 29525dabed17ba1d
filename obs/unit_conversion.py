"""The conversion of observations and of the model's variables to common units.

Where they differ, the observations are put in SI units, and H gives the model's values in those.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space, Variable
from toyvar.core.geometry import Places
from toyvar.io.conforming import is_possible, unit_of
from toyvar.io.quantities import QUANTITIES, Quantity, quantity_of
from toyvar.io.units import NONE, Conversion, Unit, conversion, is_unknown, parse_unit
from toyvar.obs.files.standardize import converted
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.potential import check_potential
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")

PER_CENT = Unit(NONE, 0.01)


def _is_fraction(values: Array | None) -> bool:
    return values is not None and 0 < np.nanmax(values, initial=0) <= 1.5


def _is_per_cent(values: Array | None) -> bool:
    """Tell whether positive values are mostly over 1.5, and their top is from 10 to about 100."""
    if values is None or not len(positive := values[values > 0]):
        return False
    return bool(np.median(positive) > 1.5 and 10 < np.quantile(positive, 0.95) <= 110)


def _absurdly_low(low: float) -> float:
    """Return the bound for a value such as 0 K. Other gross errors are left to the filters."""
    return low / 100 if low > 0 else -np.inf


class Rescaled(ObsOperator):
    """The operator a H(x) + b, with an a and a b for each column."""

    def __init__(self, operator: ObsOperator, conversions: list[Conversion]) -> None:
        self.operator, self.inputs = operator, operator.inputs
        self.scale, self.offset = np.array(conversions).T

    def places_read(self, obs: ObsSpace) -> Places | None:
        return self.operator.places_read(obs)

    def simulate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        return self.scale * self.operator.simulate(obs, columns) + self.offset

    def jacobian(self, obs: ObsSpace, columns: GeoVaLs) -> Mapping[str, Array]:
        slopes = self.operator.jacobian(obs, columns)
        return {name: self.scale[:, None] * slope for name, slope in slopes.items()}


class UnitConversion:
    """The conversions between a sample of the obs space `name` and what its operator reads."""

    def __init__(self, name: str, obs: ObsSpace, operator: ObsOperator, space: Space) -> None:
        self.name = name
        self.conversions: dict[str, tuple[Conversion, str]] = {}
        self.ranges: dict[str, tuple[Quantity, Unit]] = {}  # of the values that are kept
        self.warned: set[str] = set()
        by_column = []
        for observed, source in operator.measured.items():
            by_column.append(self._reconcile(obs, observed, space.variables[source], operator))
        changes = any(convert.changes for convert in by_column)
        self.operator = Rescaled(operator, by_column) if changes else operator

    def _reconcile(
        self, obs: ObsSpace, observed: str, model: Variable, operator: ObsOperator
    ) -> Conversion:
        """Decide on one observed variable's unit, and return the conversion of H to it."""
        values = obs.group("ObsValue")[:, obs.columns([observed])]
        text = obs.units.get(observed, "")
        quantity = quantity_of(observed) or QUANTITIES.get(model.quantity)
        check_potential(self.name, obs, observed, model, operator)
        unstated_ratio = quantity and quantity.is_fraction and not parse_unit(model.units)
        if unstated_ratio and _is_per_cent(model.sample):
            log.info("%s: the model's %s is taken to be in per cent.", self.name, model.name)
            model = replace(model, units="%")
        self._check_model(observed, values, parse_unit(text), quantity, model)
        # Only a model that is in the real world shows what an observation cannot be.
        physical = quantity if is_possible(model, quantity) else None
        own, unit = unit_of(model) or (physical and physical.si), parse_unit(text)
        if unit and not own and unit.dimension == NONE and _is_fraction(model.sample):
            own = Unit(NONE)
        if own and not unit and "ObsValue" in obs.groups:
            unit = self._assumed_unit(observed, values, quantity, own, physical)
            if unit == own != unit.si:
                message = "%s: %s is taken to be in the model's %s."
                log.info(message, self.name, observed, model.units)
        elif unit and physical:
            if not physical.fits(values, unit):
                unit = self._corrected_unit(observed, values, text, physical)
            widened = physical._replace(low=_absurdly_low(physical.low), high=10 * physical.high)
            self.ranges[observed] = widened, unit
        if text != model.units and (unknown := next(filter(is_unknown, (text, model.units)), "")):
            message = '%s: the unit "%s" is not known, so %s is not converted. State its "units".'
            log.warning(message, self.name, unknown, observed)
        self._check_per_cent(observed, values, unit, model, own)
        if not (own and unit) or not (direct := conversion(own, unit)):
            if own and unit:
                self._refuse_units(observed, text, model, operator)
            return Conversion()
        if not direct.changes:
            return Conversion()
        if (to_si := conversion(unit, unit.si)) and to_si.changes:
            self.conversions[observed] = to_si, unit.si_name
            message = "%s: %s is changed from %s to %s, which is then its unit in the YAML too."
            log.info(message, self.name, observed, text or "%", unit.si_name)
        return conversion(own, unit.si) or Conversion()

    def _check_model(
        self,
        observed: str,
        values: Array,
        unit: Unit | None,
        quantity: Quantity | None,
        model: Variable,
    ) -> None:
        if not quantity or model.sample is None or is_possible(model, quantity):
            return
        # The observations may be in the same world, as in a toy, or with no units on both.
        unit = unit or unit_of(model) or quantity.si
        if np.isfinite(values).any() and quantity.fits(values, unit):
            message = (
                "%s: the model's %s is impossible for %s%s. If it is in other units, "
                'state its "units" beside the name of its file.'
            )
            stated = "" if model.units == "1" else f" in {model.units}"
            log.warning(message, self.name, model.name, quantity.name, stated)

    def _check_per_cent(
        self, observed: str, values: Array, unit: Unit | None, model: Variable, own: Unit | None
    ) -> None:
        """Warn where two ratios are taken in one unit, and only one looks to be in per cent."""
        if {unit, own} - {None} not in (set(), {Unit(NONE)}, {PER_CENT}):
            return
        if model.sample is None or model.sample[0] < -0.1 or (values < -0.1).any():
            return
        sides = {observed: values, f"the model's {model.name}": model.sample}
        for small, large in permutations(sides):
            if _is_fraction(sides[small]) and _is_per_cent(sides[large]):
                message = '%s: %s looks like a fraction, and %s like per cent. State their "units".'
                log.warning(message, self.name, small, large)

    def _assumed_unit(
        self,
        observed: str,
        values: Array,
        quantity: Quantity | None,
        own: Unit,
        physical: Quantity | None,
    ) -> Unit:
        """Return the unit of observations that state none: the model's if possible, or else SI."""
        candidates = [own]
        if quantity:
            alike = own.dimension == quantity.si.dimension
            candidates = [own, quantity.si] if alike else [quantity.si]
        if own == PER_CENT and _is_fraction(values):
            message = "%s: %s is never above 1.5, so is taken as a fraction."
            log.warning(message, self.name, observed)
            candidates = [Unit(NONE)]
        elif own == Unit(NONE) and physical and physical.is_fraction and _is_per_cent(values):
            message = "%s: %s reaches %g, so is taken to be in per cent."
            log.warning(message, self.name, observed, np.nanmax(values))
            candidates = [PER_CENT]
        if not quantity:
            return candidates[0]
        unit = next((guess for guess in candidates if quantity.fits(values, guess)), None)
        likely = quantity.likely_units(values)
        if physical:
            self.ranges[observed] = quantity, unit or candidates[0]
        if unit or not (physical and likely):
            return unit or candidates[0]
        example = np.nanmedian(values[~quantity.possible(values, quantity.si)])
        raise InputError(
            f"{observed} has no units that toyvar knows, and values such as "
            f"{example:g} are impossible in {quantity.units[0]}. "
            f'State them in obsdatain, as "units: {{{observed}: {likely}}}".'
        )

    def _corrected_unit(self, observed: str, values: Array, text: str, quantity: Quantity) -> Unit:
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
        """Return a table of the obs space in the common units, and without impossible values."""
        for name, (quantity, unit) in self.ranges.items():
            columns, table = obs.columns([name]), obs.group("ObsValue").copy()
            values = table[:, columns]
            if (bad := np.isfinite(values) & ~quantity.possible(values, unit)).any():
                if name not in self.warned:
                    message = "%s: values of %s such as %g are impossible, and count as missing."
                    log.warning(message, self.name, name, values[bad][0])
                    self.warned.add(name)
                table[:, columns] = np.where(bad, np.nan, values)
                obs = obs.with_groups(ObsValue=table)
        for name, (convert, units) in self.conversions.items():
            obs = converted(obs, name, convert, units)
        return obs
