"""The check of an ensemble for members that are copies, were never filled, or blew up.

It keeps only a digest, the extremes and a few hundred values of each member, so members may be
streamed. Each member xₖ is compared with the median member m, one variable at a time:

    dₖ = mean |xₖ − m|

Medians give what is usual, so that a bad member does not hide itself, or another.
"""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.io.conforming import unit_of
from toyvar.io.quantities import QUANTITIES

log = logging.getLogger("toyvar")

SAMPLE = 251  # the most values kept of each variable
UNFILLED = 3  # zeros are refused where dₖ is this many times the usual one
STRAY = 10  # any values get a warning there
BLOWN_UP = 20  # a member is refused where dₖ is this many times the usual range of values
PATCHY = 1e-3  # a field such as rain is mostly under this share of its peak
REMEDY = 'Mend it or leave it out, or list only the "variables" that are needed.'


class MemberCheck:
    """The sketches of members, which are added one at a time and judged together."""

    def __init__(self, first: Fields, remedy: str = REMEDY) -> None:
        self.space, self.lacking, self.remedy = first.space, ~np.isfinite(first.data), remedy
        self.digests: dict[int, tuple[str, bytes]] = {}  # by member: its name, and all its times
        self.sketches: dict[tuple[int, int], tuple[str, list[Array]]] = {}  # by time and member

    def add(self, time: int, number: int, name: str, member: Fields) -> None:
        missing = ~np.isfinite(member.data)
        _check_gaps(self.space, missing, self.lacking, name)
        _check_gaps(self.space, self.lacking, missing, "the first member")
        data = np.where(missing, np.nan, member.data)
        first, digest = self.digests.get(number, (name, b""))
        sketches = []
        for part in self.space.slices.values():
            values = data[part]
            extremes = np.fmin.reduce(values), np.fmax.reduce(values)
            sketches.append(np.append(extremes, values[:: len(values) // SAMPLE + 1]))
        self.digests[number] = first, hashlib.sha256(digest + data.tobytes()).digest()
        self.sketches[time, number] = name, sketches

    def conclude(self, comm: Communicator = ALONE) -> None:
        """Refuse a member that cannot be meant, and warn of a doubtful one. All ranks call it."""
        for digests, sketches in comm.gather((self.digests, self.sketches)):
            self.digests, self.sketches = self.digests | digests, self.sketches | sketches
        doubts: list[str] = []
        for time in sorted({time for time, _ in self.sketches}):
            members = [self.sketches[time, number] for number in sorted(self.digests)]
            names = [name for name, _ in members]
            tables = [np.array(rows) for rows in zip(*(rows for _, rows in members), strict=True)]
            empty = ~np.nan_to_num(np.hstack(tables)).any(axis=1)
            for variable, table in zip(self.space.variables.values(), tables, strict=True):
                doubts += _judge(variable, table, names, empty, self.remedy)
            doubts += [f"{names[k]} is all zero" for k in np.flatnonzero(empty)]
        _warn(doubts, "Check that it is meant, as it is used")
        alike = defaultdict(list)
        for _, (name, digest) in sorted(self.digests.items()):
            alike[digest].append(name)
        copies = [
            f"{name} is a copy of {first}" for first, *rest in alike.values() for name in rest
        ]
        _warn(copies, "Each counts as a member, though it adds nothing")


def check_members(members: Fields, name: str) -> None:
    """Warn of doubtful members in memory, which are counted from 0, as Python counts.

    None is refused, since a small example may well have a member of zeros.
    """
    check = MemberCheck(members.member(0), "Check that it is meant, as it is used.")
    try:
        for number in range(members.data.shape[1]):
            check.add(0, number, f"member {number} of {name}", members.member(number))
        check.conclude()
    except InputError as doubt:
        log.warning("%s", doubt)


def _check_gaps(space: Space, missing: Array, elsewhere: Array, name: str) -> None:
    """Refuse a member that lacks most of a field. The ground hides only a little more or less."""
    if (own := missing & ~elsewhere).any():
        for variable, part in space.slices.items():
            most = 0 if space.geometry.dimension == 1 else np.count_nonzero(~elsewhere[part]) // 2
            if np.count_nonzero(own[part]) > most:
                raise InputError(
                    f"{variable} in {name} is NaN where other members have numbers. "
                    'If B does not need it, list the ensemble\'s "variables".'
                )


def _warn(faults: Sequence[str], effect: str) -> None:
    if faults:
        more = f"; and {len(faults) - 3} more" if faults[3:] else ""
        log.warning("%s%s. %s.", "; ".join(faults[:3]), more, effect)


def _judge(
    variable: Variable, table: Array, names: Sequence[str], empty: Array, remedy: str
) -> list[str]:
    """Return the doubts about one variable, or raise. A row has two extremes, then a sample."""
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < 2:
        return []
    low, high = table[:, 0], table[:, 1]
    sample = table[:, 2:] if table.shape[1] > 2 else table
    possible = _possible(variable, low, high)
    sound = possible if possible.any() else ~possible
    distances = np.abs(sample - np.median(sample[sound], axis=0)).mean(axis=1)
    usual, bottom, top = (np.median(values[sound]) for values in (distances, low, high))
    width = top - bottom + 2 * usual
    beyond = np.maximum(bottom - low, high - top)
    # One member may have rain where the others have none, or the reverse.
    smooth = np.median(np.abs(sample[sound])) > PATCHY * max(top, -bottom)
    comparable = smooth and usual > 0
    unfilled = (low == 0) & (high == 0) & (distances > UNFILLED * usual) & (smooth | empty)
    blown_up = ~sound & (beyond > width) | comparable & (distances > BLOWN_UP * width)

    def described(k: int) -> str:
        return f"{variable.name} in {names[k]} is {_extent(low[k], high[k])}"

    for k in np.flatnonzero(unfilled | blown_up).tolist():
        cause = "may never have been filled" if unfilled[k] else "may have blown up"
        raise InputError(
            f"{described(k)}, and usually {_extent(bottom, top)}, so that member {cause}. " + remedy
        )
    stray = comparable & ((distances > STRAY * usual) | (beyond > BLOWN_UP * width))
    return [f"{described(k)}, and far from the others" for k in np.flatnonzero(stray).tolist()]


def _extent(low: float, high: float) -> str:
    return f"all {low:g}" if low == high else f"from {low:g} to {high:g}"


def _possible(variable: Variable, low: Array, high: Array) -> Array:
    """Tell which members' extremes are possible. Perturbations may have either sign."""
    if not (quantity := QUANTITIES.get(variable.quantity)):
        return np.ones(len(low), dtype=bool)
    if quantity.low < 1:
        quantity = quantity._replace(low=-quantity.high)
    unit = unit_of(variable) or quantity.si
    return quantity.possible(low, unit) & quantity.possible(high, unit)
