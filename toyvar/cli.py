"""The `toyvar` command. Each subcommand imports what it needs, so that the others start at once."""

import gc
import json
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import toyvar
from toyvar.apps import interrupts, shipped
from toyvar.core.errors import InputError, RunError, ToyvarError, WriteError
from toyvar.core.progress import showing_progress

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    help="Variational data assimilation with JEDI's methods, YAML and numbers, on toy models.",
)

Experiment = Annotated[str, typer.Argument(help="A YAML file, or a name from `toyvar list`.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Replace a value. It is read as YAML."),
]
_WRITTEN = "Report:  {}, with its figures beside it as {}"


@contextmanager
def _messages() -> Iterator[None]:
    """Turn toyvar's errors into one message and an exit status."""
    try:
        yield
    except ToyvarError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError:
        typer.echo("error: out of memory. Use a smaller grid, ensemble or window.", err=True)
        raise typer.Exit(1) from None


def _print_tables(contents: Iterable[tuple[str, Any, Any]]) -> None:
    from toyvar.report.tables import GAP, fitted, lines

    width = shutil.get_terminal_size().columns
    for whole in contents:
        for table, widths in fitted(whole, width):
            title, heading, body = lines(table, widths, width)
            for line in title + heading:
                typer.secho(line, bold=True)
            if heading:
                rule = "─" if str(sys.stdout.encoding).lower().startswith("utf") else "-"
                typer.echo(rule * (sum(widths) + GAP * len(widths) - 1))
            typer.echo("\n".join([*body, ""]))


class _Notes(logging.Handler):
    """A log handler that prints each message once."""

    def __init__(self) -> None:
        super().__init__()
        self.printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self.printed:
            self.printed.add(text)
            print(f"warning: {text}" if record.levelno > logging.INFO else text, file=sys.stderr)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"toyvar {toyvar.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    log = logging.getLogger("toyvar")
    log.handlers = [_Notes()]
    log.setLevel(logging.INFO)


@app.command()
def run(
    experiment: Experiment,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write everything under this folder.")
    ] = None,
    settings: Settings = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the run in DIR, from its checkpoint.")
    ] = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Write no report or figures.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")] = False,
) -> None:
    """Run an experiment. Under mpiexec, its members or variants are spread over the ranks."""
    from toyvar.core.communicator import world
    from toyvar.report.standby import report_writer

    def advise(folder: Path) -> None:
        again = "run the same command with --resume"  # an added --out would move the outputs
        again += ", and without --overwrite" if overwrite else ""
        interrupts.advice[:] = [f"What was written in {folder} is whole. To go on, {again}."]

    with _messages(), ExitStack() as stack:
        stack.callback(interrupts.advice.clear)
        comm = world()
        write_report = stack.enter_context(report_writer(ahead=not no_report and comm.size == 1))
        from toyvar.apps.runner import all_or_none, plan  # the slow imports, once that has begun
        from toyvar.report.sentence import health_messages, sentence
        from toyvar.report.tables import tables

        with all_or_none(comm), nullcontext() if comm.rank else showing_progress():
            job = plan(experiment, settings, comm, out=out, resume=resume)
            try:
                folder = stack.enter_context(job.completed(out, overwrite, resume, advise))
            except (KeyboardInterrupt, WriteError):
                interrupts.give_advice()
                raise
            result = toyvar.Result(folder)
        if comm.rank == 0:
            _print_tables(tables(result.summary))
            typer.echo(sentence(result.summary))
            for lines in health_messages(result.summary):
                typer.secho(lines[0], bold=True)
                typer.echo("\n".join(f"  {line}" for line in lines[1:]))
            typer.echo(f"Results: {result.out}")
            if not no_report:
                with showing_progress():
                    page = write_report(result)
                typer.echo(_WRITTEN.format(page, "PNG"))


@app.command()
def check(
    experiment: Experiment,
    settings: Settings = None,
    tests: Annotated[
        bool,
        typer.Option("--tests", help="Also test the adjoints and tangent-linears of its classes."),
    ] = False,
) -> None:
    """Validate an experiment and the files that it names, without running it."""
    from toyvar.apps.runner import plan

    with _messages():
        with showing_progress():
            job = plan(experiment, settings)
            application = job.prepare()
        if tests:
            _test(application)
        with showing_progress():
            application.check()
        typer.echo(f"{experiment} is valid. Application: {job.kind.name}.")


def _test(application: Any) -> None:
    from toyvar.diagnostics.linear_tests import findings
    from toyvar.io.output import Output

    with tempfile.TemporaryDirectory() as scratch, showing_progress():
        subjects = application.subjects(Output(Path(scratch)))
        found = list(
            dict.fromkeys(finding for subject in subjects for finding in findings(subject))
        )
    rows = []
    for finding in found:
        outcome = "not run" if finding.error is None else "FAILED" if finding.failed else "passed"
        error = "" if finding.error is None else f"{finding.error:.1e}"
        rows.append([finding.subject, finding.test, error, outcome])
    _print_tables([("Tests", ["", "test", "relative error", ""], rows)])
    for finding in found:
        if finding.failed:
            test = f"{finding.test} test (limit {finding.tolerance:g})"
            raise RunError(f"the {finding.subject} fails its {test}.")


@app.command("list")
def list_experiments() -> None:
    """List the shipped experiments."""
    known = shipped.experiments()
    width = max(map(len, known))
    for name, path in known.items():
        typer.echo(f"{name:{width}}  {shipped.headline(path)}")


@app.command()
def copy(name: Annotated[str, typer.Argument(help="A name from `toyvar list`.")]) -> None:
    """Copy a shipped experiment to this folder, with any plugin of its own, to edit."""
    with _messages():
        sources = shipped.files(name)
        names = [source.name for source in sources]
        for taken in (name for name in names if Path(name).exists()):
            raise InputError(f"{taken} is already here. Rename or remove it first.")
        for source in sources:
            try:
                shutil.copyfile(source, source.name)
            except OSError as error:
                raise InputError(f"cannot write {source.name} here: {error.strerror}.") from None
        typer.echo(f"Wrote {' and '.join(names)}. Run it with: toyvar run {names[0]}")


@app.command()
def tutorials(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the notebooks.")],
    answers: Annotated[bool, typer.Option(help="Also write worked copies, in DIR/answers.")] = True,
) -> None:
    """Write the tutorials as Jupyter notebooks. A file that is already there is kept."""
    from importlib.util import find_spec

    from toyvar.course.notebooks import write_notebooks

    with _messages():
        written = write_notebooks(folder, answers)
    for path, is_new in written.items():
        typer.echo(f"{'Wrote' if is_new else 'Kept '} {path}")
    if not all(written.values()):
        typer.echo("Those kept were already there. For fresh copies, name another folder.")
    if not (find_spec("jupyterlab") and find_spec("ipywidgets")):
        typer.echo("Install Jupyter and its sliders with: pip install jupyterlab ipywidgets")
    typer.echo(f'Open them with: jupyter lab "{folder}"')


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="Observations, a mesh, fields or coefficients.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Describe a file."""
    from toyvar.apps.inspection import describe_file
    from toyvar.report.tables import description_tables

    with _messages():
        description = describe_file(file)
    if as_json:
        typer.echo(json.dumps(description, indent=2))
    else:
        _print_tables(description_tables(file.name, description))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    kind: Annotated[
        str, typer.Option("--format", metavar="pdf|svg", help="Also save each figure as this.")
    ] = "png",
) -> None:
    """Write the report and the figures of a finished run."""
    from toyvar.report.page import write_report

    with _messages(), showing_progress():
        result, kinds = toyvar.Result(folder), "PNG"
        if kind.lower() != "png":
            result.save_figures(kind.lower())
            kinds += f" and {kind.upper()}"
        page = write_report(result)
    typer.echo(_WRITTEN.format(page, kinds))


@app.command()
def schema(
    markdown: Annotated[
        bool, typer.Option("--markdown", help="As the manual's page instead.")
    ] = False,
) -> None:
    """Print a JSON Schema of experiments, with which an editor can complete keys."""
    from toyvar.apps.reference import Reference
    from toyvar.apps.schema import Schema

    typer.echo("\n".join(Reference().markdown()) if markdown else Schema().text())


def main() -> None:
    if sys.getfilesystemencoding() == "ascii":  # as with LC_ALL=C, where no name may have accents
        again = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, again, os.environ | {"PYTHONUTF8": "1"})
    interrupts.exit_on_interrupt()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the copy that SciPy loads later
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would search every package for them
    for stream in (sys.stdout, sys.stderr):  # a Windows code page has no β
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    gc.set_threshold(500_000)  # imports make many lasting objects, which are costly to collect
    try:
        app(prog_name="toyvar")
    finally:
        gc.freeze()  # likewise at the exit
