"""The `obs space` section."""

from pathlib import Path
from typing import ClassVar, Literal

from pydantic import Field, NonNegativeInt

from toyvar.config.options import InputFile, Names, Options
from toyvar.config.section import Section
from toyvar.io.dated_names import DatedFile, expand_wildcards
from toyvar.obs.channels import Channels
from toyvar.obs.files import NETCDF_SUFFIXES
from toyvar.obs.files.qg import OBS_TYPES
from toyvar.obs.files.standardize import TableKeys
from toyvar.obs.networks.base import AnyNetwork


class _Engine(Options):
    """The keys of a file, which JEDI has written both directly and under `engine`."""

    accepted: ClassVar = ("type", "allow overwrite", "max frame size", "obsgrouping")

    @classmethod
    def translate(cls, section: Section) -> None:
        section.lift("engine")


class DataIn(_Engine, TableKeys):
    # An IODA, CSV, `.obt` or QG file. With `%Y` or `%y`, and any of `%m %d %j %H %M %S`, it is a
    # series of files.
    obsfile: DatedFile | None = None
    # Several files, read as one. A name may have `*`.
    obsfiles: tuple[InputFile, ...] | None = Field(None, min_length=1)

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        if isinstance(name := section.get("obsfile"), list) or "*" in str(name):
            section.rename("obsfile", "obsfiles")
        expand_wildcards(section, "obsfiles")

    def check(self) -> None:
        self.one_of("obsfile", "obsfiles")

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.obsfile,) if self.obsfile else self.obsfiles or ()

    def __str__(self) -> str:
        others = f" and {len(self.paths) - 1} more" if self.paths[1:] else ""
        return f"{self.paths[0]}{others}"


class DataOut(_Engine):
    obsfile: Path  # the file. In cycling it needs date codes, which take the window's end

    def check_format(self, on_ring: bool, columns: int) -> None:
        if on_ring and columns > 1:
            raise self.error(None, "an .obt file holds one variable, with no channels.")
        suffix = self.obsfile.suffix.lower()
        if suffix in (NETCDF_SUFFIXES if on_ring else (".obt",)) or suffix == ".csv":
            kind = "an .obt file" if on_ring else "IODA, in a file such as obs.nc"
            raise self.error("obsfile", f"these observations are written as {kind}.")


class ObsSpaceOptions(Options):
    """The source of a set of observations: files, or a network that observes a simulated truth."""

    accepted: ClassVar = ("distribution", "io pool", "observed variables")

    # Its name in results and key paths; by default the `obs type`, or `obs1`, `obs2` and so on.
    name: str | None = Field(None, min_length=1)
    # In the QG channel, what is observed: the stream function, u and v, or the wind's speed.
    obs_type: Literal["Stream", "Wind", "WSpeed"] | None = None
    obsdatain: DataIn | None = None  # the files to read
    generate: AnyNetwork | None = None  # a network in their place
    obsdataout: DataOut | None = None  # writes them with H(x), departures and flags
    # The variables to use. Most networks need it; by default all in the file.
    simulated_variables: Names | None = None
    channels: Channels | None = None  # the channels to use; by default all in the file
    obs_perturbations_seed: NonNegativeInt = 0  # gives this obs space other noise

    @classmethod
    def translate(cls, section: Section) -> None:
        """Let a QG `obs type` give the variables, and the kind of network."""
        if variables := OBS_TYPES.get(str(section.get("obs type"))):
            if section.get("simulated variables") is None:
                section.put("simulated variables", [*variables], section.place("obs type"))
            if isinstance(network := section.get("generate"), Section) and "network" not in network:
                section["generate"] = network = network.copy()
                network.put("network", "QG")

    def check(self) -> None:
        self.one_of("obsdatain", "generate")

    @property
    def origin_key(self) -> str | None:
        return next(filter(self.given, ("obsdatain", "generate")), None)
