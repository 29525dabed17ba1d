"""What a filter does to the observations that fail it."""

from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.obs.filters.screening import Screening
from toyvar.obs.filters.variables import VariableName, in_columns
from toyvar.obs.quality import Flag

_KEYS = {
    "assign error": ("error parameter", "error parameter vector", "error function"),
    "inflate error": ("inflation factor", "inflation variable"),
}
_REFUSED = dict.fromkeys(("set", "unset", "set flag bit"), "there are no diagnostic flags") | {
    "reduce obs space": 'rows are never removed. Use "reject"',
    "flag original and averaged profiles": "there are no profiles",
}
_DEFECTS = (Flag.MISSING, Flag.PRE_QC, Flag.OPERATOR_FAILED)  # these cannot be accepted


class Action(Options):
    """What a filter does to an observation that fails it."""

    # `accept` takes back a rejection, unless the flag is 10, 11 or 15. `passivate` monitors it and
    # does not assimilate it.
    name: Literal["reject", "accept", "passivate", "assign error", "inflate error"] = "reject"
    error_parameter: PositiveFloat | None = None  # the error to assign, in the observations' units
    # The error to assign to each filter variable.
    error_parameter_vector: tuple[PositiveFloat, ...] | None = None
    error_function: VariableName | None = None  # the variable that holds the errors to assign
    inflation_factor: PositiveFloat | None = None  # the factor by which to inflate the error
    inflation_variable: VariableName | None = None  # the variable that holds inflation factors

    @classmethod
    def translate(cls, section: Section) -> None:
        if (name := str(section.get("name"))) in _REFUSED:
            raise section.error("name", f'the action "{name}" is not supported: {_REFUSED[name]}.')

    def check(self) -> None:
        for name, keys in _KEYS.items():
            if self.name == name:
                self.one_of(*keys)
            else:
                for key in filter(self.given, keys):
                    raise self.error(None, f'"{key}" and the name "{name}" go together.')

    @property
    def sets_flags(self) -> bool:
        return self.name not in _KEYS

    def apply(self, screening: Screening, failed: Array, columns: Array, flag: Flag) -> None:
        """Act on what failed. `columns` are the filter's variables, and `flag` is its reason."""
        if self.name == "accept":
            screening.flags[failed & ~np.isin(screening.flags, _DEFECTS)] = Flag.PASSED
        elif self.sets_flags:
            screening.reject(failed, Flag.PASSIVE if self.name == "passivate" else flag)
        else:
            with self.blame():
                amounts = in_columns(self._amounts(screening), columns, screening.obs)
            if self.name == "assign error":
                np.copyto(screening.errors, amounts, where=failed & np.isfinite(amounts))
            else:
                inflated = failed & screening.passed
                screening.errors[inflated] *= amounts[inflated]

    def _amounts(self, screening: Screening) -> Array:
        if variable := self.error_function or self.inflation_variable:
            return variable.numbers(screening)
        constant = self.error_parameter or self.inflation_factor
        return np.array([[constant] if constant else self.error_parameter_vector])
