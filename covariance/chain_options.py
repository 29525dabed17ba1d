"""The keys of a chain, and reading its ensemble."""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import ClassVar, Literal

from pydantic import Field, PositiveFloat

from toyvar.config.options import Names, Options
from toyvar.config.section import Section
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Space
from toyvar.covariance.block import MULTISCALE, AnyCentralBlock, AnyOuterBlock
from toyvar.covariance.bump.keys import drop
from toyvar.covariance.members import Members, differences, load
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spectral.spellings import translate_spectral
from toyvar.io.geometry_options import AnyGeometry

log = logging.getLogger("toyvar")

GIVEN_PERTURBATIONS = ("ensemble pert", "ensemble base", "ensemble pert on other geometry")
DENOMINATOR = "denominator for normalizing ensemble covariance"


class ChainOptions(Options):
    """A covariance, such as B or Q: a central block C in outer blocks, B = Kₙ … K₁ C K₁ᵀ … Kₙᵀ."""

    accepted: ClassVar = (
        *("date", "full inverse", "full inverse iterations", "full inverse accuracy"),
        *("localization method", "change background resolution", "time covariance"),
        *("adjoint test", "inverse test", "square-root test", "randomization size"),
        *("adjoint tolerance", "inverse tolerance", "square-root tolerance"),
    )
    refused: ClassVar = {
        "linear variable change": "list the change under saber outer blocks",
        "dual resolution calibration": "a calibration has one ensemble",
    }

    covariance_model: Literal["SABER"] = "SABER"  # a chain of blocks, as in JEDI's library SABER
    # Its variables. In an analysis, they must be those that are analysed.
    variables: Names | None = None
    # Members for an `Ensemble` block or a calibration; by default those of the cycled run.
    ensemble: Members | None = None
    ensemble_pairs: Members | None = None  # is subtracted from `ensemble`, member by member
    # Whether the members' mean is taken out; by default true, but for `ensemble pert` and `ensemble
    # base`.
    recentre_ensemble: bool | None = None
    # Each run of so many members loses its own mean. B still divides by N − 1.
    sub_ensembles_size: int | None = Field(None, ge=2, alias="sub-ensembles size")
    # What the sum over the N members is divided by; by default N − 1.
    denominator: PositiveFloat | None = Field(None, alias=DENOMINATOR)
    ensemble_geometry: AnyGeometry | None = None  # the members' grid, if that is coarser
    iterative_ensemble_loading: bool = False  # reads one member at a time, to save memory
    saber_central_block: AnyCentralBlock  # C, which sets the shape of the correlations
    saber_outer_blocks: tuple[AnyOuterBlock, ...] = ()  # K₁ to Kₙ, from the innermost outward

    @classmethod
    def translate(cls, section: Section) -> None:
        _translate_ensemble(section)
        translate_spectral(section)
        drop(section, ["output ensemble"], "toyvar does not write the members")
        if section.get("time covariance") not in (None, "multivariate duplicated"):
            raise section.error("time covariance", "not supported: B is fully correlated in time.")
        central = section.get("saber central block")
        central = central[0] if isinstance(central, list) and len(central) == 1 else central
        if isinstance(central, Section) and isinstance(central.get("saber outer blocks"), list):
            central = section["saber central block"] = central.copy()
            outer = [*central.pop("saber outer blocks"), *(section.get("saber outer blocks") or [])]
            section.put("saber outer blocks", outer)

    def check(self) -> None:
        keys = ("ensemble pairs", "ensemble geometry", "recentre ensemble", "sub-ensembles size")
        if not self.ensemble:
            self.forbid((*keys, DENOMINATOR), 'needs an "ensemble".')
        elif self.ensemble.sub_ensembles:
            self.forbid(["sub-ensembles size"], '"sub-ensembles" is also given. Keep one.')

    def read_ensemble(
        self, space: Space, times: Sequence[datetime], comm: Communicator
    ) -> Perturbations | None:
        if not self.ensemble:
            return None
        geometry = self.ensemble_geometry.build() if self.ensemble_geometry else space.geometry
        reader, sizes = self.ensemble.open(geometry, times)
        if self.ensemble_pairs:
            subtracted, others = self.ensemble_pairs.open(geometry, times)
            if sum(others) != sum(sizes):
                raise self.error(
                    "ensemble pairs", f"has {sum(others)} members, and the ensemble {sum(sizes)}."
                )
            reader = differences(reader, subtracted)
        streamed, centred = self.iterative_ensemble_loading, self.recentre_ensemble is not False
        if size := self.sub_ensembles_size:
            if (total := sum(sizes)) % size:
                raise self.error("sub-ensembles size", f"does not divide the {total} members.")
            sizes, centred = [size] * (total // size), True
        with self.blame("ensemble"):
            members = load(reader, sizes, len(times) or 1, streamed, comm, centred, space)
        if self.ensemble_pairs:
            return members
        return members.with_origins(self.ensemble.origins(geometry))

    def normalized(self, members: Perturbations) -> Perturbations:
        """Scale members for SABER's denominator, which sub-ensembles do not lower from N − 1."""
        if not (self.denominator or self.sub_ensembles_size):
            return members
        factor = (members.dof / (self.denominator or sum(members.sizes) - 1)) ** 0.5
        return members.mapped(lambda batch: batch * factor, members.space)

    def has_ensemble_block(self) -> bool:
        """Return whether the members go into B itself, and so must be valid when B is."""
        central = self.saber_central_block
        inner = [component.covariance for component in getattr(central, "components", ())]
        return central.saber_block_name in ("Ensemble", MULTISCALE) or any(
            not chain.ensemble and chain.has_ensemble_block() for chain in inner
        )


def _translate_ensemble(section: Section) -> None:
    """Translate SABER's kinds of ensemble, of which only an `ensemble` of states is recentred."""
    for key in GIVEN_PERTURBATIONS:
        if section.get(key) is not None and section.get("recentre ensemble") is None:
            if key != "ensemble base":
                drop(section, ["ensemble pairs"], 'it is subtracted from an "ensemble base"')
            if key == "ensemble base" and not section.get("ensemble pairs"):
                message = '%s: has no "ensemble pairs", so it is read as an "ensemble" of states.'
                log.warning(message, section.place(key))
            else:
                section.put("recentre ensemble", False, section.place(key))
        section.rename(key, "ensemble")
