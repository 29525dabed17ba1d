"""The `toyvar` command."""

import json
import logging
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

import toyvar
from toyvar.apps import experiments
from toyvar.apps.runner import Job, all_or_none
from toyvar.core.communicator import world
from toyvar.core.errors import InputError, ToyvarError, WriteError
from toyvar.report.tables import Table as TextTable
from toyvar.report.tables import description_tables, tables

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


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


@contextmanager
def _messages() -> Iterator[None]:
    """Turns our errors into one message and an exit status."""
    try:
        yield
    except ToyvarError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError:
        typer.echo("error: out of memory. Use a smaller grid, ensemble or window.", err=True)
        raise typer.Exit(1) from None


def _track(items: Sequence[Any], description: str) -> Iterable[Any]:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=_console(stderr=True)) as progress:
        yield from progress.track(items, description=description)


def _print_tables(contents: Iterable[TextTable]) -> None:
    console = _console()
    for title, header, rows in contents:
        table = Table(
            title=title,
            title_justify="left",
            min_width=min(len(title), console.width),
            show_header=any(header),
        )
        for index, heading in enumerate(header):
            table.add_column(heading, justify="right" if index else "left", overflow="fold")
        for row in rows:
            table.add_row(*row)
        console.print(table)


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
    logging.basicConfig(format="warning: %(message)s")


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
    no_report: Annotated[bool, typer.Option("--no-report", help="Draw no figures.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")] = False,
) -> None:
    """Run an experiment. Under mpiexec, its members or variants are spread over the ranks."""
    with _messages():
        with all_or_none(comm := world()):
            job = Job(experiment, settings, comm)
            try:
                result = job.run(out, overwrite, resume, _track)
            except (KeyboardInterrupt, WriteError):
                if job.folder and comm.rank == 0:
                    again = f'run the same command with --out "{job.folder}" --resume'
                    typer.echo(f"What was written is whole. To go on, {again}.", err=True)
                raise
        if comm.rank == 0:
            _print_tables(tables(result.summary))
            typer.echo(f"Results: {result.out}")
            if not no_report:
                report(result.out)


@app.command()
def check(experiment: Experiment, settings: Settings = None) -> None:
    """Validate an experiment and the files that it names, without running it."""
    with _messages():
        job = Job(experiment, settings)
        job.prepare()
        typer.echo(f"{experiment} is valid. Application: {job.kind.name}.")


@app.command("list")
def list_experiments() -> None:
    """List the shipped experiments."""
    known = experiments.shipped()
    width = max(map(len, known))
    for name, path in known.items():
        typer.echo(f"{name:{width}}  {experiments.headline(path)}")


@app.command()
def copy(name: Annotated[str, typer.Argument(help="A name from `toyvar list`.")]) -> None:
    """Copy a shipped experiment to this folder, to edit."""
    with _messages():
        source = experiments.find_shipped(name)
        if Path(source.name).exists():
            raise InputError(f"{source.name} is already here. Rename or remove it first.")
        try:
            shutil.copyfile(source, source.name)
        except OSError as error:
            raise InputError(f"cannot write {source.name} here: {error.strerror}.") from None
        typer.echo(f"Wrote {source.name}. Run it with: toyvar run {source.name}")


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="Observations, a mesh, fields or coefficients.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Describe a file."""
    from toyvar.apps.inspection import describe_file

    with _messages():
        description = describe_file(file)
    if as_json:
        typer.echo(json.dumps(description, indent=2))
    else:
        _print_tables(description_tables(file.name, description))


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Draw the figures of a finished run."""
    from toyvar.report.figures import draw_figures

    with _messages():
        for path in draw_figures(toyvar.Result(folder)):
            typer.echo(f"Figure:  {path}")


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the copy that SciPy loads later
    for stream in (sys.stdout, sys.stderr):  # a Windows code page has no β
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    app(prog_name="toyvar")
