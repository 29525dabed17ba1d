"""The application for a covariance alone: calibration, Dirac test, randomization, block tests."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from pydantic import Field

from toyvar.apps.application import Application
from toyvar.apps.calibration import calibrate
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Names, Options
from toyvar.config.section import Section
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, Space, Variable, root_mean_square, stack
from toyvar.core.geometry import Geometry
from toyvar.core.memory import require_memory
from toyvar.core.progress import track
from toyvar.core.random import stream
from toyvar.covariance.chain import Chain, ChainOptions
from toyvar.covariance.context import BuildContext
from toyvar.covariance.spellings import AnyCovariance
from toyvar.covariance.vertical import geometry_file
from toyvar.diagnostics.block_tests import BlockTestOptions, run_block_tests
from toyvar.diagnostics.dirac import Dirac, DiracOptions
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.geometry.staggering import at_points
from toyvar.io.field_writer import write_fields
from toyvar.io.geometry_options import AnyGeometry, GeometryOptions
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_files import StateFile


class Randomization(Options):
    members: int = Field(ge=1, le=100_000)  # the number of draws


class OperatorApplication(Options):
    input: StateFile  # the fields to apply it to
    # What is applied: B, its outer blocks, their adjoints or their inverses.
    operator: Literal["covariance", "outer blocks", "outer adjoints", "outer inverses"] = (
        "covariance"
    )


class SpaceOptions(ExperimentOptions):
    """These keys give the variables of a B that is studied by itself."""

    background: StateFile | None = None  # the state that B is built for, if a block needs one
    # B's variables; by default the chain's, or else those of the errors, members or background.
    input_variables: Names | None = None
    one_level: tuple[str, ...] = Field((), alias="2d variables")  # those that have only one level

    def space_and_context(
        self,
        grid: GeometryOptions,
        geometry: Geometry,
        chains: Sequence[ChainOptions],
        comm: Communicator,
        errors: Space | None = None,
    ) -> tuple[Space, BuildContext]:
        """Return B's space and context.

        Levels and units come from the background, the errors or the members, in that order.
        """
        background = at_points(self.background.read(geometry)) if self.background else None
        found = _member_variables(chains, geometry)
        members = errors.variables if errors else {variable.name: variable for variable in found}
        described = members | (background.space.variables if background else {})
        listed = next(filter(None, (chain.variables for chain in chains)), None)
        if not (names := self.input_variables or listed or tuple(members or described)):
            raise chains[0].error(None, 'the key "variables" is missing.')
        levels = {name: 1 if name in self.one_level else len(geometry.levels) for name in names}
        space = Space(
            geometry, [described.get(name) or Variable(name, levels[name]) for name in names]
        )
        with self.blame("2d variables"):
            space.select(self.one_level)
        times = (self.background.date,) if self.background else ()
        file = geometry_file(grid)
        return space, BuildContext(times, background, seed=self.seed, comm=comm, geometry_file=file)


class CovarianceToolsOptions(SpaceOptions):
    """A B by itself, which can be calibrated, drawn from, tested and applied."""

    geometry: AnyGeometry  # the grid
    background_error: AnyCovariance  # the B to study
    # Multiplies B, and each component and localization, by impulses, and writes `dirac.nc`.
    dirac: DiracOptions | None = None
    randomization: Randomization | None = None  # writes draws from B to `randomized.nc`
    block_tests: BlockTestOptions | None = None  # tests each block. A failure ends the run
    # Applies B or its outer blocks to files, and writes `applied-N.nc`.
    operators_application: tuple[OperatorApplication, ...] = ()

    @classmethod
    def translate(cls, section: Section) -> None:
        """Take SABER's requests for tests and randomization from inside `background error`."""
        super().translate(section)
        chain = section.get("background error")
        if "block tests" in section and section["block tests"] in (None, True, False):
            section.put("block tests", None if section["block tests"] is False else {})
        if isinstance(chain, Section):
            if any(chain.get(f"{test} test") for test in ("adjoint", "inverse", "square-root")):
                tolerances = {k: v for k, v in chain.items() if k.endswith(" tolerance")}
                section.put("block tests", tolerances)
            if size := chain.get("randomization size"):
                section.put("randomization", {"members": size}, chain.place("randomization size"))


class CovarianceTools(Application):
    name = "covariance"
    Options: ClassVar = CovarianceToolsOptions

    def __init__(self, options: CovarianceToolsOptions, comm: Communicator) -> None:
        self.options = options
        grid, chains = options.geometry, [options.background_error]
        self.space, self.context = options.space_and_context(grid, grid.build(), chains, comm)
        self.chain = Chain(options.background_error, self.space, self.context)
        if options.randomization:
            self.chain.require_root("randomization")
            with options.randomization.blame("members"):
                require_memory(4 * self.space.size * options.randomization.members, "these draws")
        self.dirac = options.dirac and Dirac(options.dirac, self.space)
        self.inputs = [self._input(request) for request in options.operators_application]
        has_task = self.dirac or options.randomization or options.block_tests or self.inputs
        if not (has_task or self.chain.calibrated()):
            tasks = '"dirac", "randomization", "block tests" or a "calibration"'
            raise options.error(None, f"there is nothing to do. Add {tasks}.")

    def _input(self, options: OperatorApplication) -> Fields:
        space = self.chain.central.space if options.operator == "outer blocks" else self.space
        with options.blame("input"):
            return at_points(options.input.read(space.geometry)).select(space)

    def subjects(self, output: Output) -> Iterator[Subjects]:
        calibrate(self.chain, self.context, output)
        yield Subjects(chain=self.chain)

    def run(self, output: Output) -> Summary:
        options, chain = self.options, self.chain
        summary = calibrate(chain, self.context, output) | {"chain": chain.outline()}
        if options.block_tests:
            summary |= run_block_tests(options.block_tests, chain, options.seed)
        if self.dirac:
            summary |= self.dirac.run(chain, output)
        if options.randomization:
            numbers = track(range(1, options.randomization.members + 1), "Drawing")
            draws = stack(
                chain.randomize(stream(options.seed, "member", number)) for number in numbers
            )
            write_fields(output.dataset("randomized"), "Draws from B", draws)
            summary["randomization"] = {"members": draws.members, "stddev": root_mean_square(draws)}
        operators = {
            "covariance": chain.multiply,
            "outer blocks": chain.outward,
            "outer adjoints": chain.inward,
            "outer inverses": chain.inverted,
        }
        requests = zip(options.operators_application, self.inputs, strict=True)
        for number, (request, fields) in enumerate(requests, 1):
            product = operators[request.operator](fields)
            write_fields(output.dataset(f"applied-{number}"), request.operator, product)
        return summary


def _member_variables(chains: Sequence[ChainOptions], geometry: Geometry) -> list[Variable]:
    """Return the variables of the first ensemble in these chains or in their components."""
    for chain in chains:
        if chain.ensemble:
            own = chain.ensemble_geometry.build() if chain.ensemble_geometry else geometry
            reader, _ = chain.ensemble.open(own, ())
            _, first = next(reader(0, [0]))
            return list(first.space.variables.values())
        components = getattr(chain.saber_central_block, "components", ())
        if found := _member_variables([part.covariance for part in components], geometry):
            return found
    return []
