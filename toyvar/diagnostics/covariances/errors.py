"""The errors that covariances are set against: those of a run, or members in files."""

from pathlib import Path
from typing import ClassVar

from toyvar.config.options import InputFile
from toyvar.config.section import Section, located
from toyvar.config.yaml_reader import read_yaml
from toyvar.core.communicator import ALONE
from toyvar.core.geometry import Geometry
from toyvar.covariance.members import Members, load
from toyvar.covariance.perturbations import Perturbations
from toyvar.cycling.training_options import DATASETS
from toyvar.io.geometry_options import GeometryOptions, parse_geometry
from toyvar.io.results import CONFIG_FILE, SUMMARY_FILE, dataset_in


class ErrorsOptions(Members):
    """The keys of an ensemble in files, or the folder of a `run`."""

    min_members: ClassVar[int] = 4

    run: InputFile | None = None  # the folder of a cycled run that has a truth

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        if isinstance(run := section.get("run"), str | Path) and Path(run).suffix != ".nc":
            folders, run = (Path.cwd(), section.where.folder or Path.cwd()), Path(run).expanduser()
            found = next((folder / run for folder in folders if (folder / run).is_dir()), run)
            section["run"] = path = run / dataset_in(found, DATASETS["true errors"]).name
            for folder in folders:
                file = folder / path
                if file.with_name(SUMMARY_FILE).exists() and not file.exists():
                    message = (
                        f"{run} has no {path.name}. Only a cycled run with a nature run keeps its "
                        "errors. Of a comparison, name the folder of one variant."
                    )
                    raise section.error("run", message)

    def check(self) -> None:
        self.one_of("run", "file", "members")
        if not self.run:
            super().check()

    def geometry(self) -> GeometryOptions | None:
        """Return the geometry of the run, or None if there is no run or it has no configuration."""
        if not (self.run and (path := self.run.with_name(CONFIG_FILE)).is_file()):
            return None
        return parse_geometry(read_yaml(path)["cost function"]["geometry"])

    def read(self, geometry: Geometry) -> Perturbations:
        """Read all the errors, on every rank."""
        members: Members = self
        if self.run:
            keys = {key: value for key, value in self.dump().items() if key != "run"}
            members = Members.model_validate(located(keys | {"file": self.run}, self.place("run")))
        with self.blame():
            errors = load(*members.open(geometry, ()), 1, False, ALONE)
        return errors.with_origins(members.origins(geometry))
