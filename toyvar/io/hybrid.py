"""The pressure on an atmosphere's hybrid levels, p = A + B pₛ, in which σ levels are a case."""

import re

import numpy as np

from toyvar.core.arrays import Array
from toyvar.io.conventions import known
from toyvar.io.field_reader import FieldReader
from toyvar.io.netcdf import attribute
from toyvar.io.units import NONE, PRESSURE, parse_unit
from toyvar.io.vertical import constant, formula, midpoints

P0 = 1e5  # Pa, the reference pressure of hybrid levels and of the potential temperature


def says_hybrid(file: FieldReader, dimension: str) -> bool:
    """Tell whether a coordinate describes itself as hybrid, or as only a reference pressure."""
    coordinate = file.dataset.variables.get(dimension)
    if coordinate is None:
        return False
    keys = ("long_name", "standard_name", "units", "B_var")
    said = " ".join([dimension, *(attribute(coordinate, key) for key in keys)])
    return bool(re.search(r"hybrid|hybm|\b(ref|reference|approx) .*pressure", said, re.I))


def coefficients(file: FieldReader, dimension: str) -> tuple[Array, Array] | None:
    """Return each level's A in Pa and its B, by CF's terms or else by the models' names."""
    dataset, levels = file.dataset, file.axes.levels(dimension)
    terms = formula(dataset, dimension)[1]
    if levels.kind == "height" or (terms and "ps" not in terms):
        return None
    spelled = {name.lower(): name for name in (*dataset.ncattrs(), *dataset.variables)}
    pairs = [(terms.get("ap") or terms.get("a", ""), terms.get("b", ""))]
    for a_name, b_name in (*known("hybrid_at_levels"), *known("hybrid_at_interfaces")):
        pairs.append((spelled.get(a_name, ""), spelled.get(b_name, "")))
    own = {name for name, source in dataset.variables.items() if dimension in source.dimensions}
    described = {attribute(dataset[name], "long_name").lower()[:9]: name for name in sorted(own)}
    pairs.append((described.get("hybrid a ", ""), described.get("hybrid b ", "")))
    for names in sorted(pairs, key=lambda pair: pair[1] not in own):
        a, b = (constant(dataset, name) for name in names)
        if a is None or b is None or len(a) != len(b) or not 0 <= b.min() <= b.max() <= 1.001:
            continue
        unit = parse_unit(attribute(dataset.variables.get(names[0], dataset), "units"))
        if unit and unit.dimension not in (NONE, PRESSURE):
            continue
        if not (unit and unit.dimension == PRESSURE) and names[0] != terms.get("ap"):
            a = a * _scale(a, b, constant(dataset, terms.get("p0") or spelled.get("p0", "")))
        if names[1] in own:
            return a, b
        if len(a) != len(levels) and tuple(map(str.lower, names)) in known("hybrid_at_interfaces"):
            a, b = midpoints(a), midpoints(b)
        if (rows := _rows(file, dimension, a + b * P0)) is not None:
            return a[rows], b[rows]
    sigma = constant(dataset, terms.get("sigma", ""))
    if not terms and levels.kind == "sigma" and not says_hybrid(file, dimension):
        sigma = levels.values
    if sigma is None or len(sigma) != len(levels):
        return None
    top = constant(dataset, terms.get("ptop") or spelled.get("ptop", ""))
    return (0 if top is None else top) * (1 - sigma), sigma  # p = pₜ + σ (pₛ − pₜ)


def _scale(a: Array, b: Array, p0: Array | None) -> float:
    """Return what turns an A with no units into Pa: p₀, 100 or 1, as far as p stays under pₛ."""
    scales = [P0 if p0 is None else in_pascals(p0)[0], *([100.0] if b.any() else [])]
    return next((scale for scale in scales if (a * scale + b * P0).max() < 1.02 * P0), 1.0)


def in_pascals(surface: Array) -> Array:
    """Return a surface pressure in Pa, which its size shows to be in Pa, hPa or ln Pa."""
    most = np.fmax.reduce(surface, axis=None)
    return np.exp(surface) if most < 20 else 100 * surface if most < 1200 else surface


def _rows(file: FieldReader, dimension: str, reference: Array) -> Array | None:
    """Return each level's place among coefficients that have a dimension of their own.

    Tools cut and turn the levels, and leave the coefficients whole. They also leave them in a file
    that they have put on pressure levels, so the `reference` pressures that they give must fit.
    """
    levels, rows = file.axes.levels(dimension), np.arange(len(reference))
    declared = says_hybrid(file, dimension) or bool(formula(file.dataset, dimension)[1])
    if len(rows) == len(levels):
        if levels.from_the_bottom == (reference[0] < reference[-1]):
            rows = rows[::-1]
        fits = np.isclose(levels.pressures(), reference[rows], rtol=0.1).mean() > 0.5
        return rows if declared or fits or not levels.located else None
    if not declared or len(rows) < len(levels):
        return None
    if levels.located:
        rows = np.abs(levels.pressures()[:, None] - reference).argmin(axis=1)
        return rows if len(set(rows)) == len(rows) else None
    numbered = levels.kind == "number" and np.isin(levels.values, rows + 1).all()
    return levels.values.astype(int) - 1 if numbered else None
