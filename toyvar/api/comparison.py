"""The comparison of covariances from Python."""

import tempfile
from base64 import b64encode
from collections.abc import Mapping
from html import escape
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

from toyvar.api.arguments import as_fields, keywords, whole_number
from toyvar.api.covariance import covariance_for
from toyvar.api.samples import NO_GRID, as_samples
from toyvar.core.display import html_table
from toyvar.core.errors import InputError, suggestion
from toyvar.core.fields import Fields
from toyvar.core.layout import with_given_names
from toyvar.core.operator import LinearOperator
from toyvar.diagnostics.covariances.comparison import Comparer, MeasureOptions
from toyvar.geometry.staggering import at_points
from toyvar.io.results import Summary
from toyvar.report.covariance_tables import covariance_sentence, covariance_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class CovarianceComparison:
    """The result of `compare_covariances`. It prints as tables, and a notebook adds the figures.

    `ranking` lists the models by likelihood, and `figure(name)` draws one of the `figures`. Below
    are their names, with their arrays in the `dataset`, for a variable x. Means are weighted by
    area.

        variance, variance-maps: stddev_x, rms_stddev, rms_stddev_by_latitude
        correlation:             correlation_x, which is Σ Bᵢⱼ / Σ σᵢ σⱼ at each distance
        spectrum:                spectrum_x, the variance in each wavenumber
        balance:                 cross_correlation, and the regression of `field` on `other_field`
        balance-by-latitude:     those, geostrophic_correlation and geostrophic_regression,
                                 each with _by_latitude, in 12 bands. On a plane it is balance-by-y
        likelihood:              only in the summary

    A `field` is one level of one variable. The geostrophic measures are 1 for a geostrophic wind,
    and need a wind or stream function, a height, and latitudes. A grid with no waves of its own has
    the eigenvectors of its Laplacian, of which only 200 are taken above 3000 points. The summary's
    `length scale` is where the correlation falls to exp(−½). For a singular B it has the `rank`,
    and the share of the errors' variance that B rules out.

    An array's standard error has its name after `uncertainty_`. It comes from ten groups of draws
    or ten stretches of the run, so it is too small if errors stay correlated for longer than one. A
    B that follows the flow is measured by its mean over the errors' backgrounds, or over ten of
    them if it is drawn from. With no backgrounds, it stays at the one that it was built for.

    Attributes:
        summary: the main numbers, as in the `summary.json` of the same from YAML.
        dataset: every curve and map along the dimension `model`, as an xarray dataset.
    """

    def __init__(self, summary: Summary, dataset: "Dataset") -> None:
        self.summary, self.dataset = summary, dataset

    @property
    def ranking(self) -> list[str]:
        """Return the names by likelihood, best first, or none where there is no likelihood."""
        return list((self.summary.get("likelihood") or {}).get("ranking", ()))

    @property
    def figures(self) -> list[str]:
        """Return the names that `figure` takes."""
        return list(self._makers())

    def figure(self, name: str) -> "Figure":
        """Return one of the `figures`, as a matplotlib figure."""
        from toyvar.report.style import styled

        if name not in (makers := self._makers()):
            raise KeyError(f"{name}. {suggestion(name, makers, 'This comparison has')}")
        with styled():
            return makers[name]()

    def _makers(self) -> dict[str, Any]:
        from toyvar.report.covariance_figures import CovarianceFigures

        return CovarianceFigures(self.summary, self.dataset).makers()

    def __repr__(self) -> str:
        parts = [fill(covariance_sentence(self.summary), 100)]
        for title, header, rows in covariance_tables(self.summary):
            first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
            lines = [
                "   ".join([name.ljust(first), *map(str.rjust, cells, widths)])
                for name, *cells in (header, *rows)
            ]
            lines = lines if widths else [fill(note, 100) for (note,) in rows]
            parts.append("\n".join([title, *lines]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(covariance_sentence(self.summary))}</p>"]
        parts += [html_table(*table) for table in covariance_tables(self.summary)]
        for name in self.figures:
            image = b64encode(self.figure(name)._repr_png_()).decode()  # type: ignore[attr-defined]
            parts.append(f'<p><img alt="{name}" src="data:image/png;base64,{image}"></p>')
        return "".join(parts)


def compare_covariances(
    covariances: Any,
    errors: Any = None,
    *,
    background: Fields | None = None,
    backgrounds: Any = None,
    times: Any = None,
    exact_up_to: int | None = None,
    draws: int | None = None,
    noise_floor: float | None = None,
    density_ratio: float | None = None,
    seed: int = 0,
) -> CovarianceComparison:
    """Measure variance, correlation, spectrum and balance, and the likelihood of any errors.

    Args:
        covariances: chains, arrays or linear operators: a dict by name, a list, or just one.
        errors: a cycled run's `Result` or folder, a netCDF file of members, or members as fields
            or as the columns of an array. There must be 4 or more. Their mean is taken out.
        background: fields that tell the grid and the variables, if nothing else does.
        backgrounds: each error's background, as members. A B that follows the flow is judged at
            them. A run has its own.
        times: each error's date.
        exact_up_to: the largest state, in values, that is measured exactly. By default 3000.
        draws: how many are taken from a larger B. By default 200.
        noise_floor: white noise for the likelihood, as a share of the errors' variance.
            By default 0.01 if any B is singular, and else 0.
        density_ratio: of the shallow-water layers, for geostrophic balance.
    """
    import xarray

    keys = {
        "exact_up_to": exact_up_to,
        "draws": draws,
        "noise_floor": noise_floor,
        "density_ratio": density_ratio,
    }
    options = MeasureOptions.model_validate(keywords("compare_covariances", keys))
    seed, named = whole_number(seed, "the seed", 0), _named(covariances)
    known = (model.spaces() for model in named.values() if isinstance(model, LinearOperator))
    space = next((spaces[0] for spaces in known if spaces), None)
    if background is not None:
        state = at_points(as_fields(background, "the background"))
        space = space or state.space
    samples = as_samples("compare_covariances", "the errors", errors, space, backgrounds, times)
    if not (space := space or (samples.space if samples else None)):
        raise InputError(NO_GRID)
    chains = {}
    for name, model in named.items():
        try:
            chains[name] = chain = covariance_for(model, space.zeros(), "it")
        except InputError as error:
            raise InputError(f'the covariance "{name}" does not fit {space}: {error}') from None
        if set(chain.space.names) != set(space.names):
            raise InputError(f'the covariance "{name}" is for {chain.space}, not for {space}.')
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "b.nc")
        summary = Comparer(options, chains, space, samples, seed).run(path)
        return CovarianceComparison(summary, with_given_names(xarray.load_dataset(path)))


def _named(covariances: Any) -> dict[str, Any]:
    if isinstance(covariances, Mapping):
        named = {str(name): model for name, model in covariances.items()}
    elif isinstance(covariances, list | tuple):
        named = {f"B{number}": model for number, model in enumerate(covariances, 1)}
    else:
        named = {"B": covariances}
    if not named:
        raise InputError("there is no covariance to compare.")
    return named
