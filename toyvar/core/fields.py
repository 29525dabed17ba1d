"""Named variables as views on one contiguous array."""

import logging
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import FLOAT, Array, real_array, require_rows
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.display import html_table
from toyvar.core.errors import InputError, suggestion
from toyvar.core.geometry import Geometry
from toyvar.core.levels import Levels

log = logging.getLogger("toyvar")

_AMBIGUOUS_AXIS = (
    "an array of %d values is taken as one for each member, as in NumPy. "
    "For one at each point, give it as fields."
)


@dataclass(frozen=True)
class Variable:
    """The description of one field: its name, levels, units and place on the grid."""

    name: str
    levels: int = 1
    units: str = "1"
    long_name: str = ""
    location: str = "point"  # or "edge", in the state of a staggered model
    # What the variable's file tells of it.
    vertical: Levels | None = field(default=None, compare=False, repr=False)
    missing: Array | None = field(default=None, compare=False, repr=False)  # (levels, points)
    ground: Array | None = field(default=None, compare=False, repr=False)  # its height, (points)
    quantity: str = field(default="", compare=False, repr=False)  # such as "air temperature"
    direction: str = field(default="", compare=False, repr=False)  # "east" or "north", of a wind
    limits: tuple[float, float] | None = field(default=None, compare=False, repr=False)  # physical
    sample: Array | None = field(default=None, compare=False, repr=False)  # its values' quantiles
    # Values that a state holds fixed at the sides of its domain, each with a row for each level.
    boundary: Mapping[str, Array] | None = field(default=None, compare=False, repr=False)


class Derived(NamedTuple):
    """A variable that follows from another on each level, as a wind does from a stream function.

    Its value at point i is offset[:, i] + Σₖ weights[i, k] · source[:, points[i, k]].
    """

    variable: Variable
    source: str
    points: Array
    weights: Array
    offset: Array


WIND_NAMES = (
    ("u", "v"),
    ("uReconstructZonal", "uReconstructMeridional"),
    ("eastward_wind", "northward_wind"),
)


class Space:
    """Variables on a geometry, and where each lies in the array."""

    def __init__(self, geometry: Geometry, variables: Iterable[Variable]) -> None:
        self.geometry = geometry
        self.variables = {variable.name: variable for variable in variables}
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, variable in self.variables.items():
            count = geometry.count(variable.location)
            self.slices[name] = slice(self.size, self.size + variable.levels * count)
            self.size = self.slices[name].stop
        self.flat = (self.size,)
        self.signature = [(var.name, var.levels, var.location) for var in self.variables.values()]
        self.names = tuple(self.variables)

    def winds(self) -> tuple[str, str] | None:
        """Return the names of the eastward and northward wind, if both are here."""
        for pair in WIND_NAMES:
            if set(pair) <= self.variables.keys():
                return pair
        deepest = sorted(self.variables.values(), key=lambda variable: -variable.levels)
        east, north = ([v.name for v in deepest if v.direction == way] for way in ("east", "north"))
        return (east[0], north[0]) if east and len(east) == len(north) else None

    def observable(self) -> "Space":
        """Return the space with the variables that its geometry derives, which H may read."""
        more = [derived.variable for derived in self.geometry.derived(self).values()]
        return Space(self.geometry, [*self.variables.values(), *more]) if more else self

    def levels(self, name: str) -> Levels:
        """Return a variable's levels, or else as many of another variable's or of the geometry."""
        count = self.variables[name].levels
        others = self.variables.values() if count > 1 else ()
        for variable in (self.variables[name], *others):
            if variable.vertical is not None and len(variable.vertical) == count:
                return variable.vertical
        return self.geometry.levels.of(count)

    def moved(self, geometry: Geometry) -> "Space":
        """Return the same variables on other points, without their masks and level columns."""
        variables = [
            replace(
                var,
                missing=None,
                ground=None,
                vertical=var.vertical and var.vertical.without_columns(),
            )
            for var in self.variables.values()
        ]
        return Space(geometry, variables)

    def select(self, names: Iterable[str]) -> "Space":
        names = list(names)
        for name in names:
            if name not in self.variables:
                hint = suggestion(name, self.names, "The variables here are")
                raise InputError(f'there is no variable "{name}". {hint}')
        return Space(self.geometry, [self.variables[name] for name in names])

    def labelled(self, label: str, units: str | None = None) -> "Space":
        """Return the space with each variable named `label_name`, as in a file of several sets."""
        words = label.replace("_", " ")
        variables = [
            replace(
                var,
                name=f"{label}_{name}",
                units=units or var.units,
                long_name=f"{words} of {name}",
            )
            for name, var in self.variables.items()
        ]
        return Space(self.geometry, variables)

    def without(self, names: Collection[str]) -> list[Variable]:
        return [variable for name, variable in self.variables.items() if name not in names]

    def matched(self, fields: "Fields") -> "Fields":
        """Return fields in this space's order. They must have just its variables and points."""
        if not isinstance(fields, Fields):
            raise InputError(f"expected fields, not {fields!r:.60}.")
        other = fields.space
        if other is self:
            return fields
        if other.geometry.same_as(self.geometry):
            if other.signature == self.signature:
                return Fields(self, fields.data)
            if sorted(other.signature) == sorted(self.signature):
                return fields.to(self)
        raise InputError(f"expected fields of {self}, not of {other}.")

    def increment(self, fields: "Fields") -> "Fields":
        """Return an increment in this space, staggered as its variables are."""
        return self.matched(self.geometry.stagger(fields, self))

    def zeros(self, members: int | None = None) -> "Fields":
        return Fields(self, np.zeros(self.size if members is None else (self.size, members)))

    def noise(self, rng: np.random.Generator) -> "Fields":
        return Fields(self, rng.standard_normal(self.size))

    def __str__(self) -> str:
        names = [
            f"{name} ({var.levels} levels)" if var.levels > 1 else name
            for name, var in self.variables.items()
        ]
        return f"{', '.join(names)} on {self.geometry}"


class _OnlyOnTheClass:
    """A descriptor that hides `__array_ufunc__` from instances.

    NumPy's functions look for it on the class. A masked array looks on the instance, and leaves
    `masked + fields` to the fields only if it finds None.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __get__(self, instance: object, owner: type) -> Callable[..., Any] | None:
        return self.method if instance is None else None


class Fields:
    """The values of a space's variables, for one state or for the members of an ensemble.

    `data` is (size,) or (size, members). `fields[name]` is (levels, points[, members]).
    Arithmetic pairs variables by name. One set of fields combines with every member of another.
    """

    __slots__ = ("data", "space")
    __iter__ = None  # or Python would try fields[0]

    def __init__(self, space: Space, data: Array) -> None:
        if type(data) is not np.ndarray or data.dtype != FLOAT:
            data = real_array(data, "fields")
        if data.shape != space.flat and not (
            data.ndim == 2 and len(data) == space.size <= data.size
        ):
            raise InputError(
                f"fields of {space} need {space.size:,} values, or a column of so many for each "
                f"member, not the shape {data.shape}."
            )
        self.space = space
        self.data = data

    @property
    def members(self) -> int | None:
        return self.data.shape[1] if self.data.ndim == 2 else None

    def __getitem__(self, name: str) -> Array:
        if name not in self.space.variables:
            raise KeyError(f"{name!r} is not among the variables {', '.join(self.space.names)}")
        levels = self.space.variables[name].levels
        return self.data[self.space.slices[name]].reshape(levels, -1, *self.data.shape[1:])

    def __contains__(self, name: object) -> bool:
        return name in self.space.variables

    def __setitem__(self, name: str, values: Array | float) -> None:
        own = self[name]
        if type(values) is not np.ndarray or values.dtype != FLOAT:
            values = real_array(values, name)
        try:
            own[...] = values
        except ValueError:
            axes = "(levels, points, members)" if self.members else "(levels, points)"
            raise InputError(
                f"an array of the shape {values.shape} does not fit {name}, whose {axes} are "
                f"{own.shape}."
            ) from None

    def with_data(self, data: Array) -> "Fields":
        return Fields(self.space, data)

    def copy(self) -> "Fields":
        return self.with_data(self.data.copy())

    def member(self, index: int) -> "Fields":
        if not self.members:
            raise InputError("these fields are one state, and have no members.")
        return self.with_data(np.ascontiguousarray(self.data[:, index]))

    def mean(self) -> "Fields":
        """Return the ensemble mean."""
        return self.with_data(self.data.mean(axis=1)) if self.members else self.copy()

    def to(self, space: Space) -> "Fields":
        """Return a copy in another space on the same points, with zeros for new variables."""
        result = space.zeros(self.members)
        for name in space.variables.keys() & self.space.variables.keys():
            ours, theirs = self.space.variables[name], space.variables[name]
            if ours.levels != theirs.levels:
                raise InputError(
                    f"{name} has {ours.levels} levels, where {theirs.levels} are expected."
                )
            if ours.location != theirs.location:
                raise InputError(f"{name} is at each {ours.location}, not each {theirs.location}.")
            result[name] = self[name]
        return result

    def select(self, space: Space) -> "Fields":
        """Return the variables of `space`, which must all be here. The data may be shared."""
        if space.signature == self.space.signature:
            return Fields(space, self.data)
        self.space.select(space.names)
        return self.to(space)

    def __add__(self, other: "Operand") -> "Fields":
        return self._add_or_subtract(operator.add, other)

    def __sub__(self, other: "Operand") -> "Fields":
        return self._add_or_subtract(operator.sub, other)

    def __mul__(self, other: "Operand") -> "Fields":
        return self._elementwise(operator.mul, other)

    def __truediv__(self, other: "Operand") -> "Fields":
        return self._elementwise(operator.truediv, other)

    def __pow__(self, other: "Operand") -> "Fields":
        return self._elementwise(operator.pow, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Array | float) -> "Fields":
        return -self + other

    def __rtruediv__(self, other: Array | float) -> "Fields":
        return self._elementwise(lambda ours, theirs: theirs / ours, other)

    def __rpow__(self, other: Array | float) -> "Fields":
        return self._elementwise(lambda ours, theirs: theirs**ours, other)

    def __neg__(self) -> "Fields":
        return self.with_data(-self.data)

    def __pos__(self) -> "Fields":
        return self.copy()

    @_OnlyOnTheClass
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **more: Any) -> Any:
        """Apply a NumPy function: an elementwise one gives fields, and others take the data."""
        if any(isinstance(target, Fields) for target in more.get("out", ())):
            return NotImplemented
        elementwise = not ufunc.signature and "d" * ufunc.nin + "->d" in ufunc.types
        if method != "__call__" or more or not elementwise:
            plain = (value.data if isinstance(value, Fields) else value for value in inputs)
            return getattr(ufunc, method)(*plain, **more)
        if len(inputs) == 1:
            return self.with_data(ufunc(self.data))
        if inputs[0] is self:
            return self._elementwise(ufunc, inputs[1])
        return self._elementwise(lambda ours, theirs: ufunc(theirs, ours), inputs[0])

    def __abs__(self) -> "Fields":
        return self.with_data(np.abs(self.data))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype, copy=copy)

    def _add_or_subtract(
        self, operation: Callable[[Any, Any], Array], other: "Operand"
    ) -> "Fields":
        """Add or subtract. If only one operand is staggered, the other is staggered like it."""
        if not isinstance(other, Fields) or other.space is self.space:
            return self._elementwise(operation, other)
        ours = other.space.geometry.stagger(self, other.space)
        return ours._elementwise(operation, self.space.geometry.stagger(other, self.space))

    def _elementwise(self, operation: Callable[[Any, Any], Array], other: "Operand") -> "Fields":
        ours, theirs = self.data, other
        if isinstance(other, Fields):
            theirs = (other if other.space is self.space else self.space.matched(other)).data
            if ours.shape != theirs.shape:
                require_rows(theirs, len(ours))
                ours, theirs = ours.reshape(len(ours), -1), theirs.reshape(len(theirs), -1)
                if len({1, ours.shape[1], theirs.shape[1]}) > 2:
                    raise InputError(f"{self.members} members do not pair with {other.members}.")
        elif not isinstance(other, float):
            theirs = real_array(other, "what is combined with fields")
            if ours.ndim == 2 and theirs.shape == ours.shape[:1] != ours.shape[1:]:
                theirs = theirs[:, None]  # one state, for every member
            elif len(self.space.names) == 1 and theirs.shape == self[self.space.names[0]].shape:
                theirs = theirs.reshape(ours.shape)
            elif ours.ndim == 2 and theirs.shape == ours.shape[:1]:
                log.warning(_AMBIGUOUS_AXIS, len(theirs))
            try:
                theirs = np.broadcast_to(theirs, ours.shape)
            except ValueError:
                shapes = f"{theirs.shape} does not fit fields whose data is {ours.shape}"
                raise InputError(f"an array of the shape {shapes}.") from None
        return Fields(self.space, operation(ours, theirs))

    def _members_text(self) -> str:
        return f", {self.members} members" if self.members else ""

    def __repr__(self) -> str:
        return f"<Fields of {self.space}{self._members_text()}>"

    def _repr_html_(self) -> str:
        rows = []
        for name, variable in self.space.variables.items():
            statistics = (f"{function(self[name]):.4g}" for function in (np.min, np.mean, np.max))
            rows.append([name, str(variable.levels), variable.units, *statistics])
        title = f"Fields on {self.space.geometry}{self._members_text()}"
        return html_table(title, ["", "levels", "units", "min", "mean", "max"], rows)


Operand = Fields | Array | float


def stack(members: Iterable[Fields]) -> Fields:
    """Return single states as the members of one ensemble."""
    members = list(members)
    return members[0].with_data(np.column_stack([member.data for member in members]))


def deviations(members: Fields, count: int | None = None, comm: Communicator = ALONE) -> Fields:
    """Return this rank's members less the mean of all `count` members."""
    x = members.data
    return Fields(members.space, x - comm.sum(x.dot(_ones(x.shape[1]))) / (count or x.shape[1]))


@cache
def _ones(count: int) -> Array:
    return np.ones((count, 1))


def spread_of(members: Fields) -> Fields:
    """Return the members' standard deviation."""
    return members.with_data(members.data.std(axis=1, ddof=1))


def root_mean_square(fields: Fields) -> dict[str, float]:
    """Return each variable's root mean square, weighted by area, over levels and members alike."""
    areas = fields.space.geometry.areas
    scores = {}
    for name in fields.space.variables:
        squares = np.square(fields[name]).swapaxes(1, -1) @ areas
        scores[name] = float(np.sqrt(squares.sum() / (squares.size * areas.sum())))
    return scores
