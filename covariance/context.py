"""The inputs that a block may depend on besides its options."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.bump.weights import PairWeight
from toyvar.covariance.perturbations import Perturbations


@dataclass(slots=True)
class Context:
    """The read-only inputs that pass inward through a chain. Each cycle has new ones."""

    times: tuple[datetime, ...] = ()  # where B is valid; several in 4D-Ens-Var
    background: Fields | None = None
    first_guess: Fields | None = None
    ensemble: Perturbations | None = None  # for an Ensemble block
    samples: Perturbations | None = None  # for calibration
    static: Perturbations | None = None  # draws from the other half of a hybrid that is calibrated
    calibrating: bool = False
    localizing: int | None = None  # in a localization, the size of the ensemble that it is for
    tuning: int = 0  # if not 0, localizations and weights are diagnosed from so many last samples
    noise_share: float = 1.0  # the members' sampling noise, over that of independent draws
    seed: int = 0
    comm: Communicator = ALONE
    duplicated: bool = False  # in a localization, whether its variables are one field by default
    coupled: str | None = None  # its default strategy instead, if that is crossed or weighted
    pair_weights: tuple[PairWeight, ...] = ()  # between its variables, from the Ensemble block
    inflated: bool = False  # whether the ensemble has been multiplied by its inflation field
    geometry_file: Path | None = None  # which may have a vertical coordinate

    def samples_on(self, space: Space) -> Perturbations:
        if self.samples is None:
            raise InputError('calibration needs members, and no "ensemble" is given.')
        return self.samples.on(space)

    def ensemble_on(self, space: Space) -> Perturbations:
        if self.ensemble is None:
            raise InputError('an Ensemble block needs members, and no "ensemble" is given.')
        return self.ensemble.on(space)
