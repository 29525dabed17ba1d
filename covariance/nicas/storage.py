"""A NICAS square root as netCDF variables."""

from collections.abc import Mapping
from dataclasses import replace

from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.layout import Entry
from toyvar.core.sparse import Sparse
from toyvar.covariance.anisotropy import Anisotropy
from toyvar.covariance.groups import COMMON, Grouping, deepest_levels, level_at
from toyvar.covariance.nicas.operator import NicasRoot
from toyvar.covariance.operator_file import (
    OperatorFile,
    ReadOptions,
    file_order,
    open_operator,
    stored_levels,
)

_PARTS = ("starts", "columns", "values")  # of a matrix in compressed rows


def root_entries(name: str, root: NicasRoot, geometry: Geometry) -> dict[str, Entry]:
    order, arrays = file_order(geometry), {f"{name}_vertical": root.vertical}
    for level, (interpolation, convolution) in enumerate(root.horizontal):
        for label, matrix in (("S", Sparse(interpolation.matrix[order])), ("U", convolution)):
            for part, array in zip(_PARTS, matrix.arrays, strict=True):
                arrays[f"{name}_{label}{level}_{part}"] = array
    return {
        key: Entry(tuple(f"{key}_{axis}" for axis in range(a.ndim)), a) for key, a in arrays.items()
    }


def read_nicas(
    options: ReadOptions, grouping: Grouping, aliases: Mapping[str, str]
) -> tuple[Fields, Fields, dict[str, str], dict[str, NicasRoot], Anisotropy | None]:
    """Return both radii, the vertical one's units, the roots and any anisotropy, from a file.

    A group that is not univariate, and that the file does not have, takes its `common` operator.
    """
    inner, held = grouping.inner, stored_levels(options)
    deepest = deepest_levels(grouping.space)
    sources, ends = dict(inner.variables), {}
    for group in grouping.groups:
        for name, variable in group.inner.variables.items():
            if name not in held and (alias := aliases.get(name, aliases.get(group.label))) in held:
                sources[name] = replace(variable, name=alias)
            elif (group.joined or group.coupled) and name not in held and COMMON in held:
                flat = variable.levels == 1 and held[COMMON] == len(deepest)
                levels = deepest if flat else inner.levels(name)
                sources[name] = Variable(COMMON, len(levels), vertical=levels)
                ends[name] = group.end
    if COMMON in sources and sources[COMMON].name not in held and len(held) > 1:
        message = (
            f"{options.file} is for {', '.join(held)}, and has no {COMMON}. Give the "
            '"multivariate strategy" that it was made with, such as crossed or univariate.'
        )
        raise options.error("file", message)
    radii, units, roots = [inner.zeros() for _ in range(4)], {}, {}
    with open_operator(options, "NICAS", Space(inner.geometry, sources.values())) as file:
        stored = [file.fields("horizontal_radius"), file.fields("vertical_radius")]
        if tensor := Anisotropy.read(file):
            stored += [tensor.ratio, tensor.angle]
        for name, source in sources.items():
            roots[name], rows = read_root(source.name, file), slice(None)
            if source.levels > inner.variables[name].levels:
                level = level_at(ends[name], grouping.space)
                roots[name], rows = roots[name].at_level(level), slice(level, level + 1)
            for ours, theirs in zip(radii[: len(stored)], stored, strict=True):
                ours[name] = theirs[source.name][rows]
            units[name] = file.reader.source(f"vertical_radius_{source.name}").units
    return radii[0], radii[1], units, roots, tensor and Anisotropy(*radii[2:])


def read_root(name: str, file: OperatorFile) -> NicasRoot:
    from scipy.sparse import csr_array

    def matrix(label: str, width: int | None = None) -> csr_array:
        starts, columns, values = (file.array(f"{name}_{label}_{part}") for part in _PARTS)
        height = len(starts) - 1
        loaded = csr_array((values, columns, starts), shape=(height, width or height))
        loaded.check_format()  # the kernels trust the indices
        return loaded

    order = file.rows()
    horizontal: list[tuple[Sparse, Sparse]] = []
    while not horizontal or file.has(f"{name}_U{len(horizontal)}_starts"):
        convolution = matrix(f"U{len(horizontal)}")
        interpolation = matrix(f"S{len(horizontal)}", convolution.shape[0])
        horizontal.append((Sparse(interpolation[order]), Sparse(convolution)))
    return NicasRoot(horizontal, file.array(f"{name}_vertical"))
