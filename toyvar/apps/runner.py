"""From an experiment to its results."""

import json
import os
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import yaml

import toyvar
from toyvar.apps.experiments import Experiment, load
from toyvar.apps.result import SUMMARY_FILE, SUMMARY_VERSION, Result
from toyvar.core.atomic import write_text
from toyvar.core.errors import InputError
from toyvar.core.output import Output, Tracker, untracked
from toyvar.core.overrides import Overrides, apply_overrides

if TYPE_CHECKING:
    from toyvar.apps.application import Application

CONFIG_FILE = "config.resolved.yaml"


def run(
    experiment: Experiment,
    out: str | os.PathLike[str] | None = None,
    overrides: Overrides | None = None,
    *,
    report: bool = True,
    overwrite: bool = False,
) -> Result:
    """Runs an experiment.

    Args:
        experiment: the name of a shipped experiment, the path of a YAML file, or a dict.
        out: the folder for everything written. By default, a new folder under `runs/`.
        overrides: values to replace, as `{"cycling.cycles": 300}` or `["cycling.cycles=300"]`.
        report: whether to draw the figures.
        overwrite: whether `out` may already hold a finished run.

    Raises:
        InputError: for a fault in the experiment or in a file that it names.
        RunError: for a run that could not finish.
    """
    return Job(experiment, overrides).run(out, report, overwrite)


class Job:
    """An experiment whose configuration has been parsed."""

    def __init__(self, experiment: Experiment, overrides: Overrides | None = None) -> None:
        from toyvar.apps.catalogue import choose  # brings numba, which `--help` must not load

        self.started = perf_counter()
        self.name, config = load(experiment)
        apply_overrides(config, overrides or ())
        self.kind = choose(config)
        self.options = self.kind.Options.model_validate(config)

    def prepare(self) -> "Application":
        """Reads and checks the inputs."""
        return self.kind(self.options)

    def run(
        self,
        out: str | os.PathLike[str] | None,
        report: bool,
        overwrite: bool,
        track: Tracker = untracked,
    ) -> Result:
        folder = self._new_folder() if out is None else Path(out).expanduser()
        if (folder / SUMMARY_FILE).is_file() and not overwrite:
            raise InputError(f"{folder} holds another run. Choose another folder, or --overwrite.")
        application = self.prepare()
        _claim(folder)
        resolved = yaml.safe_dump(self.options.dump(), sort_keys=False, allow_unicode=True)
        write_text(folder / CONFIG_FILE, resolved)
        output = Output(folder, confined=out is not None, track=track)
        summary = application.run(output)
        summary["seconds"] = {"total": perf_counter() - self.started, **summary.get("seconds", {})}
        header = {
            "format version": SUMMARY_VERSION,
            "toyvar": toyvar.__version__,
            "experiment": self.name,
            "application": self.kind.name,
        }
        content = header | summary | {"datasets": output.datasets}
        write_text(folder / SUMMARY_FILE, json.dumps(content, indent=2, allow_nan=False) + "\n")
        result = Result(folder)
        if report:
            from toyvar.report.figures import draw_figures

            draw_figures(result)
        return result

    def _new_folder(self) -> Path:
        names = (self.name if number == 1 else f"{self.name}-{number}" for number in count(1))
        return next(path for name in names if not (path := Path("runs") / name).exists())


def _claim(folder: Path) -> None:
    """Makes the folder. An old summary goes first, so that it never describes new files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / SUMMARY_FILE).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another.") from None
