"""HDIAG: support radii of correlation or localization, and hybrid weights, on the whole grid."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields
from toyvar.core.geometry import Geometry
from toyvar.covariance.calibration.averaging import Centres, Sample, sample
from toyvar.covariance.calibration.fitting import Curves, correlation_curves, localization_curves
from toyvar.covariance.calibration.options import HdiagOptions
from toyvar.covariance.calibration.pairs import (
    Moments,
    Pairs,
    horizontal_pairs,
    pair_moments,
    vertical_pairs,
)
from toyvar.covariance.calibration.sampling_theory import require_members
from toyvar.covariance.context import Samples
from toyvar.covariance.perturbations import Perturbations


@dataclass
class Diagnosis:
    horizontal_radius: Fields
    vertical_radius: Fields
    ensemble_weight: Fields
    static_weight: Fields
    curves: dict[str, Curves]  # horizontal, over the whole domain

    def fields(self) -> list[Fields]:
        radii = [self.horizontal_radius, self.vertical_radius]
        return [*radii, self.ensemble_weight, self.static_weight]


History = dict[str, Array]  # for each kind of curve, the totals from each of the last samples


class Hdiag:
    """BUMP's HDIAG, for a correlation or for the localization of `localized` members.

    A variable's vertical radius is in the units of its `heights`, or else in levels. The `label`
    keeps apart those that share a history. With a `stretch` for each variable, a horizontal radius
    is the geometric mean of its ellipse's axes.
    """

    def __init__(
        self,
        options: HdiagOptions,
        samples: Perturbations,
        localized: int | None,
        heights: Mapping[str, Array | None],
        label: str = "",
        stretch: Mapping[str, Array] | None = None,
    ) -> None:
        self.options, self.heights, self.label = options, heights, label
        self.dof = samples.dof
        self.geometry: Geometry = samples.space.geometry
        self.gaussian = options.diagnostics.gaussian_approximation if localized else None
        if localized:
            require_members(min(samples.sizes), bool(self.gaussian))
            target = options.diagnostics.target_ensemble_size or localized
            self.noise_ratio = (samples.sizes[0] - 1) / (target - 1)
        elif samples.dof < 2:
            raise InputError("a correlation needs at least 3 members.")
        height = samples.space.size // self.geometry.size
        count = options.sampling.computation_grid_size or min(max(20_000 // height, 300), 3000)
        self.origins: Sample = sample(self.geometry, count)
        self.requests: list[tuple[str, Pairs]] = []
        shared: dict[int, Pairs] = {}  # on circles, variables with as many levels have the same
        for name, variable in samples.space.variables.items():
            where = self.geometry, self.origins.points, variable.levels
            if stretch or variable.levels not in shared:
                own = stretch[name] if stretch else None
                shared[variable.levels] = horizontal_pairs(
                    *where, options.sampling, own, samples.comm
                )
            self.requests.append((name, shared[variable.levels]))
            window = options.sampling.reduced_levels
            self.requests.append((name, vertical_pairs(*where, heights[name], window)))

    def diagnose(
        self, errors: Perturbations, static: Perturbations | None, history: History, how: Samples
    ) -> Diagnosis:
        """Add the moments of these errors to the history, and fit the last `how.window` of them."""
        space, geometry = errors.space, self.geometry
        moments = pair_moments(errors, self.requests, self.gaussian)
        statics = pair_moments(static, self.requests[::2], None) if static else None
        if not any(sums.pairs.any() for sums in moments):
            raise InputError("the members are all the same, so they have no variance.")

        def pooled(key: str, sums: Moments, centres: Centres) -> Moments:
            totals = centres.weights @ np.array(sums)
            # Those from a checkpoint of format version 1 may be for other centres.
            kept = [*(past for past in history.get(key, ()) if past.shape == totals.shape), totals]
            history[key] = np.array(kept[-how.window :])
            return Moments.averaged(history[key].sum(axis=0))

        def curves(
            request: int, scope: str, centres: Centres, bounds: tuple[float, float]
        ) -> Curves:
            key, pairs = f"{self.label}{scope} {request}", self.requests[request][1]
            means, other = pooled(key, moments[request], centres), None
            if self.gaussian is None:
                return correlation_curves(means, pairs, bounds)
            if statics and request % 2 == 0:
                other = pooled(f"static {key}", statics[request // 2], centres)
            return localization_curves(
                means, pairs, bounds, self.noise_ratio * how.noise_share, other
            )

        result = Diagnosis(space.zeros(), space.zeros(), space.zeros(), space.zeros(), {})
        whole = Centres.whole(geometry, self.origins)
        widest = (geometry.spacing / 2, geometry.widest_support)
        for index, (name, variable) in enumerate(space.variables.items()):
            result.curves[name] = local = overall = curves(2 * index, "whole", whole, widest)
            centres = self._centres(overall.radius)
            if len(centres.weights) > 1:
                local = curves(2 * index, "local", centres, widest)
            radius = _on_grid(local.radius, overall.radius, centres, geometry.spacing)
            result.horizontal_radius[name] = radius
            amplitude = np.where(np.isnan(local.radius), 1.0, local.amplitude)
            result.ensemble_weight[name] = centres.to_grid(amplitude)
            result.static_weight[name] = centres.to_grid(local.static_weight)
            if variable.levels > 1 and self.options.sampling.reduced_levels != 1:
                bounds = _vertical_bounds(self.heights[name], variable.levels)
                overall = curves(2 * index + 1, "whole", whole, bounds)
                local = curves(2 * index + 1, "local", centres, bounds)
                result.vertical_radius[name] = _on_grid(
                    local.radius, overall.radius, centres, bounds[0]
                )
        return self._filtered_and_scaled(result)

    def _filtered_and_scaled(self, result: Diagnosis) -> Diagnosis:
        options, geometry = self.options, self.geometry
        if options.fit and options.fit.filtering and options.local is not False:
            discs = Centres.discs(geometry, self.origins, options.fit.filtering, None, flat=True)
            means = discs.weights / discs.weights.sum(axis=1, keepdims=True)
            for fields in result.fields():
                sampled = fields.data.reshape(-1, geometry.size)[:, self.origins.points]
                fields.data[:] = discs.to_grid(sampled @ means.T).ravel()
        if scaling := options.diagnostics.diagnosed_lengths_scaling:
            scaled = scaling * result.horizontal_radius.data
            result.horizontal_radius.data[:] = np.minimum(scaled, geometry.widest_support)
            result.vertical_radius.data *= scaling
        return result

    def _centres(self, radii: Array) -> Centres:
        """Return the centres for averaging. A localization is global by default.

        That is because fourth moments are noisy. A correlation is averaged over a disc that holds
        enough independent samples for an error of about 5%, or over the whole domain if that disc
        would be as large.
        """
        sampling, geometry = self.options.sampling, self.geometry
        local, localization = self.options.local, self.gaussian is not None
        if local is False:
            return Centres.whole(geometry, self.origins)
        if sampling.chosen or (localization and not local) or np.isnan(radii).all():
            return Centres.chosen(geometry, self.origins, sampling, bool(self.options.drivers))
        between = np.mean(self.origins.areas) ** (1 / geometry.dimension)
        enough = 1000 if geometry.dimension == 1 else 200
        widths = max(1.2, (enough / self.dof) ** (1 / geometry.dimension))
        reach = max(widths * float(np.nanmedian(radii)), 6 * between)
        if local:
            reach = min(reach, geometry.diameter)
        elif reach > geometry.diameter:
            return Centres.whole(geometry, self.origins)
        return Centres.discs(geometry, self.origins, reach, sampling.diagnostic_grid_size)


def _vertical_bounds(heights: Array | None, levels: int) -> tuple[float, float]:
    if heights is None:
        return 1.0, 100.0 * levels
    gaps = np.diff(np.unique(heights))
    if not gaps.size:
        raise InputError("the vertical coordinate is the same at every level.")
    return float(gaps.min()), 100.0 * float(gaps.sum())


def _on_grid(local: Array, overall: Array, centres: Centres, fallback: float) -> Array:
    """Interpolate radii to the grid. With no variance, take the level's, or the other levels'."""
    known = overall[np.isfinite(overall)]
    overall = np.nan_to_num(overall, nan=np.median(known) if known.size else fallback)
    return centres.to_grid(np.where(np.isnan(local), overall, local))
