"""The application that compares covariances with each other, and with the errors of a run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from toyvar.apps.application import Application
from toyvar.apps.calibration import calibrate
from toyvar.apps.covariance_tools import SpaceOptions
from toyvar.config.options import input_files
from toyvar.config.section import Section
from toyvar.core.communicator import Communicator
from toyvar.covariance.chain import Chain
from toyvar.covariance.spellings import AnyCovariance
from toyvar.diagnostics.covariances.comparison import Comparer, MeasureOptions
from toyvar.diagnostics.covariances.errors import ErrorsOptions
from toyvar.diagnostics.covariances.file import DATASET
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.output import Output
from toyvar.io.results import Summary


class CompareCovariancesOptions(SpaceOptions, MeasureOptions):
    """Several models of B, measured side by side, and against any true errors."""

    # The grid of all the models; by default that of the errors' run.
    geometry: AnyGeometry | None = None
    # The models. A list of chains with a `name` in each will do too.
    covariances: dict[str, AnyCovariance] = Field(min_length=1)
    # True errors, by which the models are ranked. At least 4 are needed.
    errors: ErrorsOptions | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        """Accept a path as `errors`, and a list of named or numbered chains as `covariances`."""
        super().translate(section)
        if isinstance(errors := section.get("errors"), str):
            key = "file" if errors.endswith(".nc") else "run"
            section.put("errors", {key: errors}, section.place("errors"))
        if isinstance(listed := section.get("covariances"), list):
            section["covariances"] = named = Section(section.place("covariances"))
            for number, entry in enumerate(listed, 1):
                name = f"B{number}"
                if isinstance(entry, Section):
                    entry = entry.copy()
                    name = str(entry.pop("name", name))
                    if list(entry) in (["background error"], ["covariance"]):
                        (entry,) = entry.values()
                if name in named:
                    raise section.error("covariances", f'two are named "{name}".')
                named[name] = entry


class CompareCovariances(Application):
    """A comparison of B models with each other, or with the errors of a run."""

    name = "compare covariances"
    Options: ClassVar = CompareCovariancesOptions

    def __init__(self, options: CompareCovariancesOptions, comm: Communicator) -> None:
        grid = options.geometry or (options.errors and options.errors.geometry())
        if not grid:
            raise options.error(None, 'the key "geometry" is missing.')
        geometry = grid.build()
        errors = options.errors.read(geometry) if options.errors else None
        models = options.covariances
        space, self.context = options.space_and_context(
            grid, geometry, list(models.values()), comm, errors.space if errors else None
        )
        if errors and not options.background and (states := errors.origins.on(space).backgrounds):
            self.context = replace(self.context, background=states.member(0))
        self.chains = {name: Chain(model, space, self.context) for name, model in models.items()}
        with options.blame("errors"):
            self.comparison = Comparer(options, self.chains, space, errors, options.seed)
        scored = set(input_files(options.errors)) if options.errors else set()
        for name in (name for name, model in models.items() if scored & set(input_files(model))):
            self.comparison.notes.append(
                f"“{name}” is made from the errors that it is set against, which flatters it."
            )

    def subjects(self, output: Output) -> Iterator[Subjects]:
        for chain in self.chains.values():
            calibrate(chain, self.context, output)
            yield Subjects(chain=chain)

    def run(self, output: Output) -> Summary:
        found = {name: calibrate(b, self.context, output) for name, b in self.chains.items()}
        summary = self.comparison.run(output.dataset(DATASET))
        for name, calibration in found.items():
            summary["covariances"][name] |= calibration
        return summary
