"""The ellipses of equal correlation, from an ensemble.

Round each origin, the correlations with its partners are fitted by exp(−(d/ℓ)ᵖ), where d is
measured against an ellipse. As ℓ and p are free, the ellipse does not depend on the correlation's
width or shape. These stretches s are then averaged by the smoother S with the least of Stein's
estimate of the error, ‖S s − s‖² + 2 eᴴ S e. The noise e is what half of the members would change.

In a disc the axes are parallel-transported along great circles, so a pole is like any other place.
The whole domain and bands of latitude keep the angle from east. A localization takes the ellipses
of the members' correlation, and in a B that tunes itself, of the present members alone.
"""

from collections.abc import Iterator

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Geometry
from toyvar.core.random import stream
from toyvar.covariance.calibration.averaging import Sample, latitudes, sample
from toyvar.covariance.calibration.options import HdiagOptions
from toyvar.covariance.calibration.pairs import Pairs, pair_moments
from toyvar.covariance.ellipses import displacements, elliptic_length, frames, transport
from toyvar.covariance.perturbations import Batches, Perturbations, own_members
from toyvar.geometry.ordering import nearest

CLASSES, BEARINGS = 8, 8
MAX_STRETCH = np.log(10.0)  # the largest axis ratio that is diagnosed
NOISE_FACTOR = 1.5  # on the noise's part of the error, as one draw of the noise is itself uncertain


def diagnose_stretch(samples: Perturbations, options: HdiagOptions | None) -> dict[str, Array]:
    """Return the stretch of each variable's correlation, as (levels, points)."""
    if samples.dof < 3:
        raise InputError("an anisotropy needs at least 4 members.")
    geometry = samples.space.geometry
    height = samples.space.size // geometry.size
    count = options and options.sampling.computation_grid_size
    origins = sample(geometry, min(count or max(20_000 // height, 300), 1500))
    partners, displacement = _partners(geometry, origins.points)
    distances, valid = np.abs(displacement)[..., None], displacement[..., None] != 0
    requests, unused = [], np.ones(partners.shape[1])
    for name, variable in samples.space.variables.items():
        offsets = geometry.size * np.arange(variable.levels)[:, None, None, None]
        ends = offsets + origins.points[:, None, None], offsets + partners[..., None]
        requests.append((name, Pairs(*ends, distances, valid, unused, unused)))
    whole, half = (pair_moments(members, requests, None) for members in (samples, _half(samples)))
    found = {}
    for name, all_, some in zip(samples.space.names, whole, half, strict=True):
        noise = np.where(some.pairs > 0, some.correlation - all_.correlation, 0.0)
        levels = zip(all_.correlation, noise, all_.pairs > 0, strict=True)
        fits = [_fit(displacement, *level) for level in levels]
        stretch, change, known = map(np.array, zip(*fits, strict=True))
        found[name] = _averaged(geometry, origins, stretch, change, known, options)
    return found


def _partners(geometry: Geometry, origins: Array) -> tuple[Array, Array]:
    """Return points on rings round each origin, and their displacements: 0 across a mask."""
    extent = geometry.distance(geometry.xyz[origins[0]], geometry.xyz[origins]).max()
    steps = np.geomspace(geometry.spacing, max(extent / 3, 3 * geometry.spacing), CLASSES)
    turn = stream(0, "bearings").uniform(size=(len(origins), CLASSES, 1))
    bearings = 2 * np.pi * (turn + np.arange(BEARINGS)) / BEARINGS
    aims = geometry.displaced(origins[:, None, None], steps[:, None] + 0 * bearings, bearings)
    partners = nearest(geometry.tree, aims)[1].reshape(len(origins), -1)
    seen = geometry.in_sight(origins[:, None], partners)
    return partners, displacements(geometry, origins[:, None], partners) * seen


def _half(samples: Perturbations) -> Perturbations:
    """Return the samples with their later half set to zero, however the ranks share them."""
    early = 2 * np.array(own_members(samples.sizes, samples.comm)) < sum(samples.sizes)

    def batches(time: int) -> Batches:
        done = 0
        for group, batch in samples.batches(time):
            count = batch.data.shape[1]
            yield group, batch.with_data(batch.data * early[done : done + count])
            done += count

    return Perturbations(samples.space, samples.sizes, batches, 1, samples.comm)


def _fit(displacement: Array, raw: Array, noise: Array, valid: Array) -> tuple[Array, Array, Array]:
    """Fit (ln ℓ, p, stretch) at all origins of a level by Gauss-Newton, starting from a circle.

    Return the stretch, its change by the `noise`, and whether the origin has a fit.
    """
    displacement, known = np.where(valid, displacement, 1.0), valid.sum(axis=1) >= BEARINGS
    if not known.any():
        return np.zeros(len(displacement), complex), np.zeros(len(displacement), complex), known
    apart = np.abs(displacement[valid])
    lengths = np.geomspace(apart.min() / 2, 10 * apart.max(), 30)
    misfits = [np.sum((raw[valid] - np.exp(-((apart / length) ** 1.5))) ** 2) for length in lengths]
    first = np.array([np.log(lengths[np.argmin(misfits)]), 1.5, 0.0, 0.0])
    prior = np.diag([1e-3, 1e-2, 3e-3, 3e-3])  # holds what the pairs leave open

    def log_length(stretch: Array) -> Array:
        return np.log(elliptic_length(displacement, stretch[:, None]))

    x = np.tile(first, (len(displacement), 1))
    for _ in range(10):
        stretch, power = x[:, 2] + 1j * x[:, 3], x[:, 1:2]
        scaled = log_length(stretch) - x[:, :1]
        exponent = np.exp(power * scaled)
        model = np.exp(-exponent)
        turns = [(log_length(stretch + h) - log_length(stretch - h)) / 0.02 for h in (0.01, 0.01j)]
        parts = np.broadcast_arrays(power, -scaled, -power * turns[0], -power * turns[1])
        slopes = np.stack(parts, axis=1) * (model * exponent)[:, None]
        weight = valid * model / (1.1 - model**2) ** 2  # a high correlation is sampled best
        weighted = slopes * weight[:, None]
        inverse = np.linalg.inv(weighted @ slopes.mT + prior)
        gradient = np.vecdot(weighted, (raw - model)[:, None]) - (x - first) @ prior
        step = np.vecdot(inverse, gradient[:, None])
        x += 0.7 * step / np.maximum(2 * np.abs(step).max(axis=1, keepdims=True), 1)
        x[:, 1] = x[:, 1].clip(0.3, 2.5)
    change = np.vecdot(inverse, np.vecdot(weighted, noise[:, None])[:, None])
    stretch = x[:, 2] + 1j * x[:, 3]
    stretch /= np.maximum(np.abs(stretch) / MAX_STRETCH, 1)
    return stretch, change[:, 2] + 1j * change[:, 3], known


def _averaged(
    geometry: Geometry,
    origins: Sample,
    stretch: Array,
    noise: Array,
    known: Array,
    options: HdiagOptions | None,
) -> Array:
    """Smooth the stretch from (levels, origins) onto the grid. Where unknown, it is a circle."""
    weight, frame = known * origins.areas, frames(geometry)
    turn = transport(frame[origins.points] @ frame[origins.points].conj().T)
    candidates = []
    for kernel, transported in _kernels(geometry, origins, options):
        total = np.maximum(weight @ kernel.T, 1e-300)
        turned = (kernel * turn if transported else kernel).T
        mean, left = (weight * field @ turned / total for field in (stretch, noise))
        errors = np.abs(mean - stretch) ** 2 + 2 * NOISE_FACTOR * (left * noise.conj()).real
        candidates.append((np.sum(weight * errors), mean, transported))
    _, mean, transported = min(candidates, key=lambda candidate: candidate[0])
    if mean.shape[1] == 1:
        return mean.repeat(geometry.size, axis=1)
    corners, shares, _ = geometry.interpolation_from(origins.points)
    if transported:
        shares = shares * transport(np.vecdot(frame[origins.points[corners]], frame[:, None]))
    return (mean[:, corners] * shares).sum(axis=-1)


def _kernels(
    geometry: Geometry, origins: Sample, options: HdiagOptions | None
) -> Iterator[tuple[Array, bool]]:
    """Yield smoothing weights (1 or origins, origins), and whether to transport the stretch.

    Over a disc it is parallel-transported, so that a pole is like any other place. Otherwise it
    keeps its angle.
    """
    xyz, local = geometry.xyz[origins.points], options.local if options else None
    sampling = options.sampling if options and local is not False else None
    if sampling and sampling.averaging_latitude_width:
        latitude = latitudes(geometry, sampling)[origins.points]
        yield _bell(latitude[:, None] - latitude, sampling.averaging_latitude_width), False
        return
    given = sampling.averaging_length_scale if sampling else None
    if not (local or given):
        yield np.ones((1, len(xyz))), False
    if local is not False:
        apart = geometry.distance(xyz[:, None], xyz)
        least = 2 * np.sqrt(origins.areas.mean())
        for reach in [given] if given else np.geomspace(least, max(apart.max(), least), 7):
            yield _bell(apart, reach), True


def _bell(apart: Array, reach: float) -> Array:
    return np.maximum(1 - (apart / reach) ** 2, 0) ** 2
