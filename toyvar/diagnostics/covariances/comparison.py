"""The comparison that measures covariances and errors alike, for a summary and a netCDF file."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeInt

from toyvar.config.options import Options
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.memory import require_memory
from toyvar.core.progress import track
from toyvar.covariance.calibration.eofs import level_scales
from toyvar.covariance.chain import Chain
from toyvar.covariance.origins import Origins
from toyvar.covariance.perturbations import Perturbations
from toyvar.diagnostics.covariances.balance import CrossMeasure, GeostrophyMeasure, LatitudeBands
from toyvar.diagnostics.covariances.columns import (
    GROUPS,
    Draws,
    Eigenpairs,
    dense_matrix,
    in_groups,
)
from toyvar.diagnostics.covariances.correlation import CorrelationMeasure, VarianceMeasure
from toyvar.diagnostics.covariances.file import write_measures
from toyvar.diagnostics.covariances.likelihood import Projection, likelihoods
from toyvar.diagnostics.covariances.measure import Estimates, Measure, Statistics, measured
from toyvar.diagnostics.covariances.spectrum import SpectrumMeasure
from toyvar.geometry.layers import DENSITY_RATIO
from toyvar.io.results import Summary

ERRORS = "errors"  # their name among the models


class MeasureOptions(Options):
    exact_up_to: NonNegativeInt = 3000  # the most values in a state whose B is measured exactly
    draws: int = Field(200, ge=10, le=100_000)  # the random draws that measure a larger B
    # The variance of white noise that is added to every B and to the errors for the likelihood, as
    # a share of the errors' variance; by default 0.01 if any B is singular.
    noise_floor: float | None = Field(None, ge=0, le=1)
    # That of the shallow-water layers, for the measure of geostrophic balance.
    density_ratio: float = Field(DENSITY_RATIO, gt=0, lt=1)


class Comparer:
    """A comparison of covariances. It checks its input when made. Calibrate them before `run`."""

    def __init__(
        self,
        options: MeasureOptions,
        chains: Mapping[str, Chain],
        space: Space,
        errors: Perturbations | None,
        seed: int,
    ) -> None:
        self.options, self.chains, self.space, self.seed = options, chains, space, seed
        self.exact = space.size <= options.exact_up_to
        self.errors = None if errors is None else self._checked(errors)
        self.origins = errors.origins if errors else Origins()
        if errors and ERRORS in chains:
            raise InputError(f'no covariance can be named "{ERRORS}", as the errors are.')
        if options.noise_floor is not None and not errors:
            raise options.error("noise floor", "is for the likelihood, which needs errors.")
        with options.blame("exact up to" if self.exact else "draws"):
            if self.exact:
                require_memory(8 * space.size**2, f"matrices of {space.size:,} values")
            else:
                require_memory(space.size * options.draws, "these draws")
        self.notes: list[str] = []
        self.projections: dict[str, Projection] = {}

    def _checked(self, errors: Perturbations) -> Array:
        """Check the errors, and return them as columns X, with X Xᵀ their covariance."""
        if (count := sum(errors.sizes)) < 4:
            raise InputError(f"at least 4 samples of the errors are needed, not {count}.")
        if lacking := [name for name in self.space.names if name not in errors.space.names]:
            raise InputError(f"the errors have {errors.space}, and no {lacking[0]}.")
        columns = errors.on(self.space).whole(0).data / np.sqrt(errors.dof)
        if not columns.any():
            raise InputError("the errors are all the same, so they have no variance.")
        return columns

    def run(self, path: Path) -> Summary:
        space, options = self.space, self.options
        pairs = CorrelationMeasure(space, self.exact, self.seed)
        waves, bands = SpectrumMeasure(space, self.exact), LatitudeBands(space.geometry)
        measures: list[Measure] = [VarianceMeasure(space), pairs, waves, CrossMeasure(bands)]
        measures += filter(None, [GeostrophyMeasure.of(space, bands, options.density_ratio)])

        def measure(groups: Iterable[Array]) -> Estimates:
            return measured(measures, (Fields(space, columns) for columns in groups))

        found = {} if self.errors is None else {ERRORS: measure(in_groups(self.errors))}
        for name in track(list(self.chains), "Measuring"):
            try:
                found[name] = measure(self._columns(name))
            except InputError as error:
                raise InputError(f'the covariance "{name}": {error}') from None
        axes = {"distance": pairs.distances, "wavenumber": waves.wavenumbers}
        write_measures(path, space, found, axes | {"latitude": bands.latitudes})

        entries = {name: self._entry(*result) for name, result in found.items()}
        summary: Summary = {
            "values": space.size,
            "draws": None if self.exact else options.draws,
            "distance units": space.geometry.distance_units,
            "covariances": {n: entries[n] | {"chain": c.outline()} for n, c in self.chains.items()},
        }
        if self.errors is not None:
            summary[ERRORS] = {"samples": self.errors.shape[1]} | entries[ERRORS]
            summary |= self._likelihood(summary["covariances"])
        if not self.exact:
            skipped = "" if self.errors is None else ", and the likelihood is skipped"
            self.notes.append(
                f'With {space.size:,} values, over "exact up to", each B is measured from '
                f"{options.draws} draws{skipped}."
            )
        if len(pairs.origins) < space.geometry.size:
            self.notes.append(f"Correlations are those round {len(pairs.origins):,} of the points.")
        return summary | {"notes": [*self.notes, *filter(None, [waves.basis.note])]}

    def _columns(self, name: str) -> Iterable[Array]:
        """Return columns of B. For one that follows the flow, they are of its mean in the run."""
        chain = self.chains[name]
        follows = self.errors is not None and chain.follows_background()
        if follows and not self.origins.backgrounds:
            follows = False
            self.notes.append(f"“{name}” is held at one background, as the errors have none.")
        elif follows:
            where = "each sample's own background" if self.exact else f"{GROUPS} of the backgrounds"
            self.notes.append(f"“{name}” is taken at {where}. Its measures are of the mean B.")
        return self._exact(name, follows) if self.exact else self._drawn(name, follows)

    def _at_backgrounds(self, chain: Chain, samples: Iterable[int]) -> Iterator[int]:
        """Yield each of these samples while B is at its background, and then put B back."""
        before = chain.context
        assert before
        origins = self.origins.on(before.background.space if before.background else self.space)
        try:
            for sample in samples:
                chain.update(before.of_sample(origins, sample))
                yield sample
        finally:
            chain.update(before)

    def _drawn(self, name: str, follows: bool) -> Iterable[Array]:
        chain = self.chains[name]
        make = partial(Draws, self.space, chain, self.options.draws, self.seed)
        if (draws := make()).polynomial:
            self.notes.append(
                f"“{name}” is drawn from through a polynomial, which may miss a variance by "
                f"{draws.polynomial.bias:.1g} of the mean one."
            )
        if not follows:
            return draws
        assert self.errors is not None
        spread = [(2 * k + 1) * self.errors.shape[1] // (2 * GROUPS) for k in range(GROUPS)]
        return (make().group(k) for k, _ in enumerate(self._at_backgrounds(chain, spread)))

    def _exact(self, name: str, follows: bool) -> list[Array]:
        chain, errors = self.chains[name], self.errors

        def dense() -> Array:
            if not np.isfinite(matrix := dense_matrix(self.space, chain)).all():
                raise InputError("it is not finite.")
            return matrix

        matrix = np.zeros((self.space.size,) * 2) if follows else dense()
        variance = matrix.diagonal() if errors is None else np.vecdot(errors, errors)
        scales, seen = level_scales(self.space, variance), variance > 0  # the others are masked

        def unmasked(whole: Array) -> Eigenpairs:
            return Eigenpairs.of(whole[seen][:, seen], scales[seen])

        def each_with_its_b(errors: Array) -> Iterator[tuple[Eigenpairs, Array]]:
            for sample in self._at_backgrounds(chain, track(range(errors.shape[1]), name)):
                matrix[:] += (own := dense()) / errors.shape[1]
                yield unmasked(own), errors[:, [sample]]

        if errors is not None and follows:
            self.projections[name] = Projection(each_with_its_b(errors[seen]))
        pairs = Eigenpairs.of(matrix, scales)
        if pairs.negative > 1e-6:
            self.notes.append(
                f"“{name}” has eigenvalues down to −{pairs.negative:.1g} of the largest. "
                "They are taken for zero."
            )
        if errors is not None and not follows:
            own = pairs if seen.all() else unmasked(matrix)
            self.projections[name] = Projection([(own, errors[seen])])
        return [pairs.root()]

    def _likelihood(self, models: dict[str, Summary]) -> Summary:
        if not self.exact:
            return {"likelihood": None}
        entries, floor = likelihoods(self.projections, self.options.noise_floor)
        for name, entry in entries.items():
            models[name]["likelihood"] = entry
            if (projection := self.projections[name]).singular:
                rank = f"{entry['rank']:,} of {projection.values.shape[1]:,}"
                lost = round(100 * entry["unreachable variance"], 3)
                self.notes.append(
                    f"“{name}” is singular, with the rank {rank}, and rules out {lost:.3g}% of the "
                    "errors' variance."
                )
            elif not floor and entry["chi-square"] > 100:
                self.notes.append(
                    f"“{name}” has far too little variance in some directions, which decide its "
                    'likelihood. A "noise floor" such as 0.01 makes the score less sensitive.'
                )
        if floor:
            self.notes.append(
                f"For the likelihood, white noise with {100 * floor:g}% of the errors' variance "
                'is added to the errors and to each B. That is the "noise floor".'
            )
        scores = {n: e["log likelihood"] for n, e in entries.items()}
        order = sorted((n for n in scores if scores[n] is not None), key=lambda n: -scores[n])
        return {"likelihood": {"ranking": order, "noise floor": floor}}

    def _entry(self, values: Statistics, standard_errors: Statistics) -> Summary:
        return self._figures(values) | {"uncertainty": self._figures(standard_errors)}

    def _figures(self, found: Statistics) -> Summary:
        """Return the summary's main numbers. Two variables are paired at their first levels."""
        names, points = self.space.names, self.space.geometry.size
        first = {name: part.start // points for name, part in self.space.slices.items()}
        figures = {
            "stddev": {name: _number(found["mean stddev", name]) for name in names},
            "length scale": {name: _number(found["length scale", name]) for name in names},
            "cross correlation": {
                f"{a}, {b}": _number(found["cross correlation",][first[a], first[b]])
                for a, b in combinations(names, 2)
            },
        }
        if ("geostrophic correlation",) in found:
            keys = "correlation", "regression"
            figures["geostrophic"] = {key: _number(found[f"geostrophic {key}",]) for key in keys}
        return figures


def _number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None
