"""A covariance by itself: calibration, the Dirac test, randomization and block tests."""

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
from toyvar.covariance.context import Context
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
    members: int = Field(ge=1, le=100_000)


class OperatorApplication(Options):
    input: StateFile
    operator: Literal["covariance", "outer blocks", "outer adjoints", "outer inverses"] = (
        "covariance"
    )


class SpaceOptions(ExperimentOptions):
    background: StateFile | None = None
    input_variables: Names | None = None
    one_level: tuple[str, ...] = Field((), alias="2d variables")

    def setting(
        self,
        grid: GeometryOptions,
        geometry: Geometry,
        chains: Sequence[ChainOptions],
        comm: Communicator,
        errors: Space | None = None,
    ) -> tuple[Space, Context]:
        """Levels and units come from the background, the errors or the members, in that order."""
        background = _centred(self.background, geometry) if self.background else None
        found = next(filter(None, (_member_variables(each, geometry) for each in chains)), [])
        members = errors.variables if errors else {each.name: each for each in found}
        described = members | (background.space.variables if background else {})
        listed = next(filter(None, (each.variables for each in chains)), None)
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
        return space, Context(
            times, background, background, seed=self.seed, comm=comm, geometry_file=file
        )


class CovarianceToolsOptions(SpaceOptions):
    geometry: AnyGeometry
    background_error: AnyCovariance
    dirac: DiracOptions | None = None
    randomization: Randomization | None = None
    block_tests: BlockTestOptions | None = None
    operators_application: tuple[OperatorApplication, ...] = ()

    @classmethod
    def translate(cls, section: Section) -> None:
        """SABER asks for tests and for randomization inside `background error`."""
        super().translate(section)
        chain = section.get("background error")
        if "block tests" in section and section["block tests"] in (None, True, False):
            section.put("block tests", None if section["block tests"] is False else {})
        if isinstance(chain, Section):
            if any(chain.get(f"{test} test") for test in ("adjoint", "inverse", "square-root")):
                section.put(
                    "block tests", {k: v for k, v in chain.items() if k.endswith(" tolerance")}
                )
            if chain.get("randomization size"):
                section.put(
                    "randomization",
                    {"members": chain["randomization size"]},
                    chain.place("randomization size"),
                )


class CovarianceTools(Application):
    name = "covariance"
    Options: ClassVar = CovarianceToolsOptions

    def __init__(self, options: CovarianceToolsOptions, comm: Communicator) -> None:
        self.options = options
        geometry = options.geometry.build()
        chains = [options.background_error]
        self.space, self.context = options.setting(options.geometry, geometry, chains, comm)
        self.chain = Chain(options.background_error, self.space, self.context)
        if options.randomization:
            self.chain.require_root("randomization")
            with options.randomization.blame("members"):
                require_memory(4 * self.space.size * options.randomization.members, "these draws")
        self.dirac = options.dirac and Dirac(options.dirac, self.space)
        self.inputs = [self._input(each, geometry) for each in options.operators_application]
        calibrates = self.chain.calibrated()
        if not (
            calibrates or self.dirac or options.randomization or options.block_tests or self.inputs
        ):
            tasks = '"dirac", "randomization", "block tests" or a "calibration"'
            raise options.error(None, f"there is nothing to do. Add {tasks}.")

    def _input(self, options: OperatorApplication, geometry: Geometry) -> Fields:
        space = self.chain.central.space if options.operator == "outer blocks" else self.space
        with options.blame("input"):
            return _centred(options.input, space.geometry).select(space)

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
        for number, (each, fields) in enumerate(
            zip(options.operators_application, self.inputs, strict=True), 1
        ):
            write_fields(
                output.dataset(f"applied-{number}"), each.operator, operators[each.operator](fields)
            )
        return summary


def _centred(file: StateFile, geometry: Geometry) -> Fields:
    state = file.read(geometry)
    return at_points(state)


def _member_variables(chain: ChainOptions, geometry: Geometry) -> list[Variable]:
    """Those of the first ensemble in a chain or in its components."""
    if chain.ensemble:
        own = chain.ensemble_geometry.build() if chain.ensemble_geometry else geometry
        return list(next(chain.ensemble.open(own, ())[0](0, [0]))[1].space.variables.values())
    components = getattr(chain.saber_central_block, "components", ())
    return next(
        filter(None, (_member_variables(each.covariance, geometry) for each in components)), []
    )
