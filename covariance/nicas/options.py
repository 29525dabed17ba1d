"""The keys of the block BUMP_NICAS."""

from typing import ClassVar

from pydantic import Field

from toyvar.config.section import Section
from toyvar.covariance.anisotropy import AnisotropyOptions, translate_anisotropy
from toyvar.covariance.block import BlockOptions
from toyvar.covariance.bump.files import computes_under_read, take_input_fields
from toyvar.covariance.bump.keys import (
    NICAS_NUMERICS,
    LenientOptions,
    bump_sections,
    drop,
    move_to_block,
    no_effect,
    parse_or_warn,
)
from toyvar.covariance.bump.sections import LENGTH_KEYS
from toyvar.covariance.bump.weights import WEIGHTS, PairWeight
from toyvar.covariance.calibration.options import HdiagOptions
from toyvar.covariance.groups import COMMON
from toyvar.covariance.values import AnySignedValues, AnyValues
from toyvar.covariance.vertical import VerticalUnits

TENSOR_KEYS = ("rh1", "rh2", "rhc")


class FieldMetadata(LenientOptions):
    accepted: ClassVar = ("gmask",)

    # The field in which its vertical radius is measured. For one level, the ground's height, which
    # shortens the reach across slopes.
    vert_coord: str | None = Field(None, alias="vert_coord")


class Alias(LenientOptions):
    in_code: str  # a variable or group that the file lacks
    in_file: str  # the variable or group of the file whose operator `in code` takes


class NicasOptions(BlockOptions):
    """A correlation on any grid, close to Gaspari and Cohn's bell, and computed on a subgrid."""

    file_suffix: ClassVar = "nicas"
    refused: ClassVar = {
        **BlockOptions.refused,
        "same horizontal convolution": 'give one "horizontal radius", and a "vertical radius" of 0',
        "overriding component in file": "a correlation has one component",
    }

    # The support radius, where it reaches zero, in m or points of a ring. That is about 3.65
    # Gaussian lengths.
    horizontal_radius: AnyValues | None = None
    # The support radius between levels. With none, a correlation keeps levels apart, and a
    # localization does not localize them.
    vertical_radius: AnyValues | None = None
    # The units of `vertical radius`, given or estimated; by default `levels`.
    vertical_radius_units: VerticalUnits | None = None
    # By variable, SABER's way to give the units of `vertical radius`.
    fields_metadata: dict[str, FieldMetadata] | None = None
    resolution: float = Field(8.0, ge=3, le=40)  # the subgrid's spacings in one radius
    anisotropy: AnisotropyOptions | None = None  # stretches the correlation in one direction
    # BUMP's tensor, in place of the radius and `anisotropy`: √D₁₁, eastward, in m.
    rh1: AnyValues | None = None
    rh2: AnyValues | None = None  # the tensor's √D₂₂, northward, in m
    rhc: AnySignedValues | None = None  # the tensor's D₁₂ / (rh1 rh2); by default 0
    # The weights of `duplicated and weighted`.
    common_localization_weights: tuple[PairWeight, ...] | None = None
    alias: tuple[Alias, ...] | None = None  # with `read`, other names in the file
    calibration: HdiagOptions | None = None  # estimates the radii from samples

    @classmethod
    def translate(cls, section: Section) -> None:
        """Move BUMP's keys to the block, such as the resolution and our own under `nicas`."""
        radii = {"rh": "horizontal radius", "rv": "vertical radius"}
        take_input_fields(section, radii | {key: key for key in TENSOR_KEYS})
        _take_weights(section)
        computes_under_read(section)
        _take_alias(section)
        translate_anisotropy(section)
        super().translate(section)
        parse_or_warn(cls, section, ["fields metadata", "alias"])
        inner = section.get("calibration")
        if isinstance(inner, Section) and isinstance(inner.get("nicas"), Section):
            nicas, lengths = inner.pop("nicas").copy(), Section(inner.place("nicas"))
            drop(nicas, NICAS_NUMERICS, 'toyvar lays its own subgrid, from the "resolution"')
            for key in [key for key in LENGTH_KEYS if key in nicas]:
                if isinstance(nicas[key], bool | list):
                    lengths.put(key, nicas.pop(key), nicas.place(key))
                elif key == LENGTH_KEYS[0]:
                    drop(nicas, [key], "expected true or false")
                else:
                    nicas.rename(key, key.replace("length-scale", "radius"))
            if lengths:
                inner.put("nicas", lengths)
            section.put("nicas", nicas)
            section.lift("nicas")

    def check(self) -> None:
        for key in filter(self.given, TENSOR_KEYS):
            if not (self.rh1 and self.rh2):
                raise self.error(key, 'a tensor needs both "rh1" and "rh2".')
            for other in ("read", "horizontal radius", "anisotropy"):
                self.one_of(other, key)
        if self.read:
            for key in ("horizontal radius", "vertical radius", "vertical radius units"):
                self.one_of("read", key)
        elif not (self.calibration or self.horizontal_radius or self.rh1):
            raise self.error(None, 'needs "horizontal radius", "calibration" or "read".')
        if self.alias and not self.read:
            raise self.error("alias", 'needs "read".')
        lengths = self.calibration and self.calibration.nicas
        for axis in ("horizontal", "vertical"):
            if lengths and getattr(lengths, axis) and self.given(f"{axis} radius"):
                message = f'this is another spelling of "{axis} radius". Keep one of them.'
                raise lengths.error(f"{axis} length-scale", message)
        if self.vertical_radius_units:
            for metadata in (self.fields_metadata or {}).values():
                if metadata.vert_coord:
                    no_effect(metadata.place("vert_coord"), '"vertical radius units" is also given')

    def by_variable(self) -> str | None:
        """Return a key that has values for several variables, if no groups are named."""
        if self.calibration and self.calibration.grouped:
            return None
        given = [("horizontal radius", self.horizontal_radius), ("rh1", self.rh1)]
        given += [("vertical radius", self.vertical_radius), ("rh2", self.rh2), ("rhc", self.rhc)]
        if shape := self.anisotropy:
            given += [("anisotropy", shape.axis_ratio), ("anisotropy", shape.angle)]
        for key, values in given:
            if values and len(names := values.by_variable or {}) > 1 and COMMON not in names:
                return key
        return None


def _take_weights(block: Section) -> None:
    """Move BUMP's weights to the block, under `read` too, as the operator's file lacks them."""
    for _, bump in bump_sections(block):
        if nicas := bump.editable("nicas"):
            move_to_block(WEIGHTS, nicas, block)


def _take_alias(block: Section) -> None:
    """Move `read.io.alias` to the block, as the rest of `io` becomes the name of one file."""
    if (read := block.editable("read")) and (io := read.editable("io")) and "alias" in io:
        block.put("alias", io.pop("alias"), io.place("alias"))
