"""Draws the figures that apply to a run."""

from collections.abc import Callable, Iterator
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from toyvar.apps.result import Result
from toyvar.core.atomic import atomic
from toyvar.report import analysis, bias, comparison, covariance, cycling, forecast, observations
from toyvar.report.style import SETTINGS

Drawing = Callable[[Result], Iterator[tuple[str, Figure]]]

_DRAWINGS: dict[str, tuple[Drawing, ...]] = {
    "analysis": (analysis.figures, observations.figures, bias.figures),
    "cycling": (cycling.figures, bias.figures),
    "comparison": (comparison.figures,),
    "forecast": (forecast.figures,),
    "ensemble": (forecast.ensemble_figures,),
    "covariance": (),
    "hofx": (observations.figures,),
}


def draw_figures(result: Result) -> list[Path]:
    paths = []
    with matplotlib.rc_context(SETTINGS):
        for drawing in (*_DRAWINGS[result.summary["application"]], covariance.figures):
            for name, figure in drawing(result):
                paths.append(result.out / f"{name}.png")
                with atomic(paths[-1]) as temporary:
                    figure.savefig(temporary, format="png")
    return paths
