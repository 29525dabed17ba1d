"""The covariances by degree that a spectral block's keys give."""

import logging

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.core.geometry import Geometry
from toyvar.covariance.spectral.options import SpectralOptions
from toyvar.covariance.vertical import axis_in
from toyvar.geometry.correlation import gaspari_cohn, gaussian
from toyvar.geometry.waves import SpectralTransform, filter_truncation

log = logging.getLogger("toyvar")


def given_matrices(
    options: SpectralOptions, space: Space, waves: SpectralTransform, localizing: bool
) -> dict[str, Array]:
    """Return each variable's spectrum times its vertical correlation, all to one truncation."""
    spectra = _spectra(options, space, waves)
    degrees = max(map(len, spectra.values()))
    return {
        name: np.pad(spectrum, (0, degrees - len(spectrum)))[:, None, None]
        * _vertical(options, space, name, localizing)
        for name, spectrum in spectra.items()
    }


def _spectra(options: SpectralOptions, space: Space, waves: SpectralTransform) -> dict[str, Array]:
    geometry = waves.geometry
    if options.daley_length and waves.spherical:
        return dict.fromkeys(space.names, _of_filter(options, options.daley_length, geometry))
    if options.function:
        return dict.fromkeys(space.names, _of_function(options, waves))
    given = options.spectrum
    named = given if isinstance(given, dict) else dict.fromkeys(space.names, given or ())
    with options.blame("spectrum"):
        space.select(named)
    most, found = waves.max_degree, {}
    for name in space.names:
        found[name] = _truncated(np.array(named.get(name, ()), float), options)
        if not found[name].any():
            raise options.error("spectrum", f'has no variance for "{name}".')
        if len(found[name]) > most + 1:
            message = f"goes to degree {len(found[name]) - 1}, and the highest here is {most}."
            raise options.error("spectrum", message)
    return found


def _truncated(spectrum: Array, options: SpectralOptions) -> Array:
    return spectrum if options.truncation is None else spectrum[: options.truncation + 1]


def _of_filter(options: SpectralOptions, length: float, geometry: Geometry) -> Array:
    """Return SABER's spectrum (2n + 1) exp(−n²L²/2R²), scaled to a sum of 1."""
    top = filter_truncation(geometry) if options.truncation is None else options.truncation
    degrees = np.arange(top + 1)
    spectrum = (2 * degrees + 1) * gaussian(degrees, geometry.radius / length)
    if (lost := gaussian(degrees + 1, geometry.radius / length)[-1]) > 0.01:
        message = (
            "%s: is too short for the waves up to degree %d, which lack %.0f%% of its variance."
        )
        log.warning(message, options.place("daley length"), top, 100 * lost)
    spectrum = spectrum[: np.count_nonzero(spectrum[::-1].cumsum() > 1e-10 * spectrum.sum())]
    return spectrum / spectrum.sum()


def _of_function(options: SpectralOptions, waves: SpectralTransform) -> Array:
    assert options.function
    geometry, spectrum = waves.geometry, _truncated(waves.spectrum(), options)
    if not spectrum.any():
        raise options.error(None, f"this correlation is far too narrow for {geometry}.")
    if (change := waves.misfit(spectrum)) > waves.tolerance:
        wide = not waves.spherical or options.function(np.array(geometry.diameter / 2)) > 1e-6
        log.warning(
            "%s: this correlation is too wide to be positive on %s. Dropping its negative "
            "eigenvalues changed it by up to %.1e."
            if wide and options.truncation is None
            else "%s: this correlation is too narrow for the waves that are kept on %s. That "
            "changed it by up to %.1e.",
            *(options.place(), geometry, change),
        )
    return spectrum / spectrum.sum()


def _vertical(options: SpectralOptions, space: Space, name: str, localizing: bool) -> Array:
    levels = space.levels(name)
    if options.vertical_radius is None and localizing and space.geometry.dimension == 2:
        return np.ones((len(levels), len(levels)))
    if not options.vertical_radius:
        return np.ones((1, 1))
    units = options.vertical_radius_units or "levels"
    heights = axis_in(units, levels, options.place("vertical radius")).values
    return gaspari_cohn(heights - heights.T, options.vertical_radius)
