"""BUMP's keys that toyvar does not act on, and the warnings for them."""

import logging
from collections.abc import Collection, Iterable, Iterator
from typing import Any, ClassVar

from pydantic import TypeAdapter, ValidationError

from toyvar.config.options import Options, describe
from toyvar.config.section import Section, Where
from toyvar.core.errors import InputError, suggestion

log = logging.getLogger("toyvar")


def listed(text: str) -> tuple[str, ...]:
    return tuple(" ".join(key.split()) for key in text.split(","))


# These say how BUMP discretizes an operator, or tests it, and not which operator it is.
NICAS_NUMERICS = listed(
    """max horizontal grid size, min effective resolution, grid type, interpolation type,
    smooth interpolation factor, normalization randomization size, positive-definiteness test,
    horizontal interpolation test, similar levels threshold, interpolation in global file"""
)
SAMPLING_NUMERICS = listed("grid type, max number of draws, interpolation type")
SMOOTHER_NUMERICS = listed(
    """initial length-scale, smoother resolution, smoother max horizontal grid size,
    smoother min effective resolution"""
)
IO_UNSUPPORTED = listed(
    """alias, overriding sampling file, overriding vertical covariance file,
    overriding moments file, overriding lowres moments file, overriding universe radius file,
    overriding psichitouv file, gsi data file, gsi namelist"""
)
SECTIONS = {
    "general": listed(
        """color log, testing, default seed, reproducibility operators, reproducibility threshold,
        universe length-scale, sampling method"""
    ),
    "io": IO_UNSUPPORTED
    + listed(
        """data directory, files prefix, new files, parallel netcdf, io tasks,
        overriding vertical balance file, overriding nicas file"""
    ),
    "sampling": SAMPLING_NUMERICS
    + listed(
        """computation grid size, diagnostic grid size, distance classes, angular sectors,
        distance class width, reduced levels, local diagnostic, averaging length-scale,
        averaging latitude width, masks, contiguous levels threshold"""
    ),
    "diagnostics": listed(
        """target ensemble size, target lowres ensemble size, gaussian approximation,
        localization option, generalized kurtosis threshold, histogram bins,
        diagnosed lengths scaling"""
    ),
    "vertical balance": listed(
        "vbal, pseudo inverse, dominant mode, variance threshold, identity blocks"
    ),
    "variance": SMOOTHER_NUMERICS
    + listed(
        "explicit stddev, stddev, objective filtering, filtering iterations, filtering passes"
    ),
    "fit": listed(
        """raw diagnostic lower threshold, horizontal filtering length-scale,
        vertical filtering length-scale, vertical stride, number of components"""
    ),
    "nicas": NICAS_NUMERICS
    + listed(
        """resolution, explicit length-scales, horizontal length-scale, vertical length-scale,
        common localization weights, overriding component in file, same horizontal convolution"""
    ),
}


def bump_sections(block: Section) -> Iterator[tuple[str, Section]]:
    """Yield a block's sections `read` and `calibration`, each as its key and an editable copy."""
    for mode in ("read", "calibration"):
        if (section := block.editable(mode)) is not None:
            yield mode, section


def move_to_block(key: str, inner: Section, block: Section) -> None:
    """Move a key, if it is given, from a section inside a block to the block itself."""
    if key in inner:
        if key in block:
            raise inner.error(key, "the block has this key too. Keep one of them.")
        block.put(key, inner.pop(key), inner.place(key))


def no_effect(place: Where, why: str) -> None:
    log.warning("%s: has no effect: %s", place, why if why.endswith((".", "?")) else f"{why}.")


def drop(section: Section, keys: Iterable[str], why: str) -> None:
    """Remove these keys, with a warning for each that asks for something."""
    for key in keys:
        if section.pop(key, None):
            no_effect(section.place(key), why)


def drop_unknown(section: Section, known: Collection[str]) -> None:
    section.match_case(known)
    for key in [key for key in section if key not in known]:
        no_effect(section.place(key), f"BUMP has no such key. {suggestion(key, known)}")
        del section[key]


def take_section(parent: Section, key: str) -> Section:
    """Remove one of BUMP's `SECTIONS` from its parent, and return it with only its valid keys."""
    value = parent.pop(key, None)
    if not isinstance(value, Section):
        if value is not None:
            no_effect(parent.place(key), f"expected a section of keys, not {describe(value)}")
        return Section(parent.place(key))
    section = value.copy()
    drop_unknown(section, SECTIONS[key])
    return section


def parse_or_warn(cls: type[Options], section: Section, keys: Iterable[str]) -> None:
    """Parse these keys ahead of the rest. One with a faulty value is dropped with a warning."""
    kinds: dict[Any, Any] = {field.alias: field.annotation for field in cls.model_fields.values()}
    for key in [key for key in keys if section.get(key) is not None]:
        try:
            section[key] = TypeAdapter(kinds[key]).validate_python(section[key])
        except ValidationError as error:
            expected = error.errors()[0]["msg"].replace("Input should be", "expected")
            expected = expected.removeprefix("Value error, ").replace("valid tuple", "list")
            no_effect(section.place(key), expected)
            del section[key]
        except InputError as error:
            no_effect(section.place(key), str(error))
            del section[key]


class LenientOptions(Options):
    """A section in which a faulty key is a warning, so that a pasted one still runs."""

    unsupported: ClassVar[tuple[str, ...]] = ()  # BUMP's keys that warn

    @classmethod
    def translate(cls, section: Section) -> None:
        own = [str(field.alias) for field in cls.model_fields.values()]
        drop_unknown(section, [*own, *cls.accepted, *cls.unsupported])
        drop(section, cls.unsupported, "toyvar does not do this")
        parse_or_warn(cls, section, own)
