import json
import logging
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from toyvar.config.options import Options
from toyvar.core.arrays import Array, indices, kernel
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.layout import Entry
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.bump.keys import no_effect
from toyvar.covariance.bump.sections import BumpOptions
from toyvar.covariance.calibration.averaging import Centres, Sample, sample
from toyvar.covariance.calibration.options import Averaging, CalibrationOptions
from toyvar.covariance.calibration.regression import BalancePair, regressions
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.operator_file import (
    OperatorFile,
    ReadOptions,
    file_order,
    open_operator,
    write_operator,
)

log = logging.getLogger("toyvar")


class LinkOptions(Options):
    refused: ClassVar = {
        "diagonal autocovariance": 'use the whole regression, or "diagonal regression"',
        "identity block weight": "the coefficients come from members",
    }

    balanced_variable: str  # the variable that is explained
    unbalanced_variable: str  # the one whose unbalanced part explains it
    diagonal_regression: bool = False  # links each level only to itself


class BalanceOptions(Options):
    refused: ClassVar = {
        **dict.fromkeys(
            ("pseudo inverse", "dominant mode", "variance threshold"),
            "the regression keeps every mode that is above rounding",
        ),
        "identity blocks": "the coefficients come from members",
    }

    # The pairs of variables; by default every other on the first, or none with `drivers`.
    vbal: tuple[LinkOptions, ...] = ()


class VbalOptions(CalibrationOptions):
    computes: ClassVar = ("compute vertical balance",)

    # What is regressed on what.
    vertical_balance: BalanceOptions = Field(default_factory=BalanceOptions)
    # Where samples are pooled; by default bands of latitude, or the whole of a ring or a plain
    # plane.
    sampling: Averaging = Field(default_factory=Averaging)


@outer_blocks.register("BUMP_VerticalBalance")
class VerticalBalance(OuterBlock, in_place=False):
    """A regression in each column: balanced = its unbalanced part + Σ R · (that of another).

    R links all levels. It is held at centres, and interpolated to each point.
    """

    class Options(BlockOptions):
        """The balance that adds to a variable its regression on others, between all levels."""

        file_suffix: ClassVar = "vbal"

        calibration: VbalOptions | None = None  # estimates the regressions. It or `read` is needed

        def check(self) -> None:
            self.one_of("calibration", "read")

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.coefficients: dict[BalancePair, Array] = {}
        if options.read:
            with open_operator(options.read, "VerticalBalance", space) as file:
                self._load(file)
            self._keep_listed(options.read)
        if options.calibration:
            with options.calibration.vertical_balance.blame("vbal"):
                links = _in_order(self._links(options.calibration.vertical_balance))
            self.links = self._within_grids(links, options.calibration)

    def _within_grids(self, links: list[BalancePair], options: BumpOptions) -> list[BalancePair]:
        grids = [set(names) for _, names in options.split(self.space.names)]
        kept = [link for link in links if any(set(link[:2]) <= grid for grid in grids)]
        for link in links:
            if link not in kept:
                message = "%s: %s and %s are not in one grid, so they have no balance."
                log.warning(message, options.place("grids"), *link[:2])
        return kept

    def _keep_listed(self, options: ReadOptions) -> None:
        links = self._within_grids(list(self.coefficients), options)
        if listed := options.vertical_balance and options.vertical_balance.vbal:
            pairs = {(link.balanced_variable, link.unbalanced_variable): link for link in listed}
            for pair in pairs.keys() - {stored[:2] for stored in self.coefficients}:
                no_effect(pairs[pair].place(), f"{options.file} does not have this pair")
            links = [link for link in links if link[:2] in pairs]
        self.coefficients = {link: self.coefficients[link] for link in links}

    def _links(self, options: BalanceOptions) -> list[BalancePair]:
        links: list[BalancePair] = []
        for entry in options.vbal:
            names = entry.balanced_variable, entry.unbalanced_variable
            link = BalancePair(*names, entry.diagonal_regression)
            with entry.blame():
                pair = self.space.select(link[:2]).variables.values()
            if link.diagonal and len({variable.levels for variable in pair}) > 1:
                raise entry.error("diagonal regression", "needs variables with the same levels.")
            if link[:2] in [earlier[:2] for earlier in links]:
                raise entry.error(None, "this pair is listed twice.")
            links.append(link)
        if not links and self.options.calibration.drivers:
            message = '%s: "vertical balance" lists no pairs under "vbal", so there is no balance.'
            log.warning(message, self.options.place("calibration"))
            return []
        if len(self.space.names) < 2:
            raise InputError("a balance needs at least two variables.")
        return links or [BalancePair(name, self.space.names[0]) for name in self.space.names[1:]]

    def multiply(self, increment: Fields) -> Fields:
        result = increment.copy()
        for link, matrices in self.coefficients.items():
            result[link.balanced] += self._regress(matrices, increment[link.unbalanced])
        return result

    def multiply_adjoint(self, increment: Fields) -> Fields:
        result = increment.copy()
        for link, matrices in self.coefficients.items():
            result[link.unbalanced] += self._regress(matrices.mT, increment[link.balanced])
        return result

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        result = increment.copy()
        for link, matrices in self.coefficients.items():
            result[link.balanced] -= self._regress(matrices, result[link.unbalanced])
        return result

    def _regress(self, matrices: Array, x: Array) -> Array:
        batch = np.ascontiguousarray(x).reshape(*x.shape[:2], -1)
        out = np.zeros((matrices.shape[1], *batch.shape[1:]))
        _column_products(np.ascontiguousarray(matrices), self.corners, self.shares, batch, out)
        return out.reshape(len(out), *x.shape[1:])

    def calibrate(self, samples: Samples) -> None:
        errors, sampling = samples.on(self.space), self.options.calibration.sampling
        sampled = sample(self.space.geometry, sampling.computation_grid_size or 20_000)
        centres = self._centres(sampled, errors.dof)
        self.corners, self.shares = indices(centres.corners), centres.shares
        self.coefficients = regressions(errors, self.links, sampled, centres)

    def _centres(self, sampled: Sample, dof: int) -> Centres:
        """Return the centres: by default latitude bands, as balance follows the Coriolis f."""
        geometry, sampling = self.space.geometry, self.options.calibration.sampling
        latitude = geometry.completed(geometry.places).get("latitude")
        if sampling.chosen or latitude is None:
            flat = bool(self.options.calibration.drivers)
            return Centres.chosen(geometry, sampled, sampling, flat)
        width = max(
            np.clip(200 / np.sqrt(dof), 15, 60),
            4 * np.degrees(geometry.spacing / geometry.radius),
        )
        return Centres.bands(latitude, sampled, width)

    def _mean_coefficient(self, matrices: Array) -> Array:
        """Return one coefficient at each point: the mean of those from a level to itself."""
        if matrices.shape[1] == matrices.shape[2]:
            means = np.trace(matrices, axis1=1, axis2=2) / matrices.shape[1]
        else:
            means = matrices.mean(axis=(1, 2))
        return np.vecdot(means[self.corners], self.shares)

    def summary(self) -> dict[str, Any]:
        balance: dict[str, dict[str, float]] = {}
        for link, matrices in self.coefficients.items():
            mean = np.average(self._mean_coefficient(matrices), weights=self.space.geometry.areas)
            balance.setdefault(link.balanced, {})[link.unbalanced] = float(mean)
        return {"balance": balance}

    def state(self) -> dict[str, Any]:
        matrices = {f"link {n}": self.coefficients[link] for n, link in enumerate(self.links)}
        return {"corners": self.corners, "shares": self.shares} | matrices

    def restore(self, state: Mapping[str, Any]) -> None:
        self.corners, self.shares = indices(state["corners"]), state["shares"]
        self.coefficients = {link: state[f"link {n}"] for n, link in enumerate(self.links)}

    def save(self, path: Path) -> None:
        order = file_order(self.space.geometry)
        entries = {
            "centres": Entry(("row", "corner"), self.corners[order]),
            "shares": Entry(("row", "corner"), self.shares[order]),
        }
        fields = {}
        for number, (link, matrices) in enumerate(self.coefficients.items()):
            axes = ("centre", f"level_of_{link.balanced}", f"level_of_{link.unbalanced}")
            entries[f"regression_{number}"] = Entry(axes, matrices, {"link": json.dumps(link)})
            above, below = (self.space.variables[name].units for name in link[:2])
            units = "1" if above == below else f"({above})/({below})"
            space = Space(self.space.geometry, [Variable(link.unbalanced)])
            typical = Fields(space, self._mean_coefficient(matrices))
            fields[f"coefficient{number}_{link.balanced}_on"] = typical, units
        write_operator(path, "VerticalBalance", self.space, fields, entries)

    def _load(self, file: OperatorFile) -> None:
        order = file.rows()
        self.corners = indices(file.array("centres")[order])
        self.shares = file.array("shares")[order]
        while file.has(name := f"regression_{len(self.coefficients)}"):
            link = BalancePair(*json.loads(file.reader.source(name).link))
            self.space.select(link[:2])
            self.coefficients[link] = file.array(name)


def _in_order(links: list[BalancePair]) -> list[BalancePair]:
    graph: TopologicalSorter[str] = TopologicalSorter()
    for link in links:
        graph.add(link.balanced, link.unbalanced)
    try:
        order = list(graph.static_order())
    except CycleError as error:
        raise InputError(
            f"these balances go round in a circle: {' → '.join(error.args[1])}."
        ) from None
    return sorted(links, key=lambda link: order.index(link.balanced))


@kernel
def _column_products(matrices: Array, corners: Array, shares: Array, x: Array, out: Array) -> None:
    for point in range(len(corners)):
        for i in range(matrices.shape[1]):
            for j in range(matrices.shape[2]):
                coefficient = 0.0
                for k in range(corners.shape[1]):
                    coefficient += shares[point, k] * matrices[corners[point, k], i, j]
                for member in range(x.shape[2]):
                    out[i, point, member] += coefficient * x[j, point, member]
