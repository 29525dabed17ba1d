"""The choice of the figures that apply to a run, and their files."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from toyvar.core.atomic import atomic
from toyvar.core.errors import InputError
from toyvar.io.earlier_outputs import read_manifest
from toyvar.io.results import Results
from toyvar.report import (
    analysis,
    assimilation,
    bias,
    comparison,
    covariance,
    covariance_figures,
    cycling,
    fields,
    impact,
    observations,
    scorecard,
)
from toyvar.report.coastlines import add_coastlines, add_mountains, mountain_outlines, on_earth
from toyvar.report.style import save_png, styled

Drawing = Callable[[Results], Iterator[tuple[str, Figure]]]

FORMATS = ("png", "pdf", "svg")

_DRAWINGS: dict[str, tuple[Drawing, ...]] = {
    "analysis": (assimilation.figures, analysis.figures, observations.figures, bias.figures),
    "cycling": (assimilation.figures, cycling.figures, impact.figures, bias.figures),
    "comparison": (comparison.figures, impact.comparison_figures),
    "forecast": (fields.forecast_figures,),
    "ensemble": (fields.ensemble_figures,),
    "covariance": (),
    "compare covariances": (covariance_figures.figures,),
    "hofx": (observations.figures,),
    "local ensemble": (fields.figures, observations.figures),
    "members": (fields.figures,),
    "mean and variance": (fields.figures,),
    "difference": (fields.figures,),
    "addition": (fields.figures,),
    "adjoint forecast": (fields.forecast_figures, fields.figures),
}


# Figures that the report leaves out, and that `Result.figure` still draws when asked by name.
_ON_REQUEST: dict[str, tuple[Drawing, ...]] = {
    "cycling": (
        cycling.last_errors,
        assimilation.in_time,
        partial(covariance.figures, on_request=True),
    ),
    "comparison": (impact.comparison_maps, partial(scorecard.figures, on_request=True)),
    "covariance": (covariance.block_tests,),
}


def all_figures(result: Results, on_request: bool = False) -> Iterator[tuple[str, Figure]]:
    real, application = on_earth(result), result.summary["application"]
    mountains = mountain_outlines(result)
    extra = _ON_REQUEST.get(application, ()) if on_request else ()
    for drawing in (*_DRAWINGS[application], analysis.stddev, covariance.figures, *extra):
        for name, figure in drawing(result):
            if real:
                add_coastlines(figure.axes)
            add_mountains(figure, mountains)
            yield name, figure


def draw_figures(
    result: Results, kind: str = "png", folder: Path | None = None
) -> Iterator[tuple[Path, Figure]]:
    """Write every figure of the report, and give each with its path."""
    if kind not in FORMATS:
        raise InputError(f'the format of figures is "{kind}". It must be png, pdf or svg.')
    beside_results = folder is None or folder.resolve() == result.out
    path_for = folder.joinpath if folder and not beside_results else read_manifest(result.out).claim
    with styled():
        for name, figure in all_figures(result):
            with atomic(path := path_for(f"{name}.{kind}")) as temporary:
                if kind == "png":
                    save_png(figure, temporary)
                else:
                    figure.savefig(temporary, format=kind, dpi=200)
            yield path, figure
