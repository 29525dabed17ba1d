"""The sections `obs error`, `true error`, `gross errors` and `desroziers`."""

from pathlib import Path
from typing import Any, ClassVar, Literal, get_args

from pydantic import Field, NonNegativeFloat, PositiveFloat

from toyvar.config.options import InputFile, Names, Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.obs.errors.robust import RobustNorm

CovarianceModel = Literal[
    "diagonal", "cross variable covariances", "within group covariances", "spatial covariances"
]
DIAGONAL, CROSS_VARIABLE, WITHIN_GROUP, SPATIAL = get_args(CovarianceModel)

_MATRIX = ("input file", "correlations", "covariances")
_OF_A_MATRIX = ("reconditioning", "variances from matrix")
_OF_A_FUNCTION = ("correlation function", "correlation timescale")
_EITHER = (*_MATRIX, *_OF_A_MATRIX, "uncorrelated fraction")
_APART = (*_EITHER, "group variables", "correlation lengthscale", "correlation function")
_KEYS = {
    CROSS_VARIABLE: _EITHER,
    WITHIN_GROUP: (*_APART, "correlation variable name"),
    SPATIAL: (*_APART, "correlation timescale"),
}


class Reconditioning(Options):
    # Raises the eigenvalues that are under a `threshold`, or adds a `shift` to all.
    recondition_method: Literal["Minimum Eigenvalue", "Ridge Regression", "No reconditioning"] = (
        "No reconditioning"
    )
    # In place of either, the share of the condition number that is to be left.
    fraction: float | None = Field(None, gt=0, le=1)
    threshold: PositiveFloat | None = None  # the least eigenvalue of R, a variance
    shift: PositiveFloat | None = None  # the variance that is added to each eigenvalue

    def check(self) -> None:
        methods = {"Minimum Eigenvalue": "threshold", "Ridge Regression": "shift"}
        own = ("fraction", key) if (key := methods.get(self.recondition_method)) else ()
        others = [key for key in ("fraction", "threshold", "shift") if key not in own]
        self.forbid(others, f'has no meaning with "{self.recondition_method}".')
        self.one_of(*own, required=bool(own))


class PairingOptions(Options):
    """These keys say which observations may have correlated errors."""

    any_case: ClassVar = {"covariance model": get_args(CovarianceModel)}

    # What is correlated: nothing; the variables or channels of one location; one variable along a
    # profile; or one variable between places.
    covariance_model: CovarianceModel = "diagonal"
    # The variable of `MetaData` along which a profile runs.
    correlation_variable_name: str | None = None
    # The variables of `MetaData` that correlated observations share. In space, `[pressure]` keeps
    # levels apart; by default for a profile, `obsgrouping` or else place and time.
    group_variables: Names | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(name := section.get("group variables"), str):
            section["group variables"] = [name]

    def check(self) -> None:
        for key in filter(self.given, (key for keys in _KEYS.values() for key in keys)):
            if key not in _KEYS.get(self.covariance_model, ()):
                models = " or ".join(f'"{name}"' for name, keys in _KEYS.items() if key in keys)
                raise self.error(key, f'needs the "covariance model" {models}.')
        if self.covariance_model == WITHIN_GROUP:
            self.one_of("correlation variable name")


class ErrorOptions(PairingOptions):
    """A covariance of observation errors, with correlations from a matrix or from a function."""

    renamed: ClassVar = {"correlation length scale": "correlation lengthscale"}

    # One for all, in the observations' units; by default the file's `ObsError`, or the network's.
    standard_deviation: PositiveFloat | None = None
    input_file: InputFile | None = None  # a matrix in UFO's netCDF format
    # A correlation matrix in place of a file. Its rows are the variables or channels, or else the
    # heights or places as the data first have them.
    correlations: tuple[tuple[float, ...], ...] | None = None
    covariances: tuple[tuple[float, ...], ...] | None = None  # a covariance matrix, likewise
    variances_from_matrix: bool | None = None  # takes the matrix's variances too; by default false
    reconditioning: Reconditioning | None = None  # mends a matrix that is nearly singular
    # The function's length L: in m, in points of a ring, or in SI units along a profile.
    correlation_lengthscale: PositiveFloat | None = None
    # `gc99` is Gaspari and Cohn's with the support radius L, `markov` is exp(−d/L), and `gaussian`
    # exp(−½ (d/L)²); by default `gc99`.
    correlation_function: Literal["gc99", "markov", "gaussian"] | None = None
    # In space, also correlates different times of one window, by the same function. A swath needs
    # it.
    correlation_timescale: PositiveDuration | None = None
    # The share of the variance that is independent. Two observations at one place need some; by
    # default 0.
    uncorrelated_fraction: float | None = Field(None, ge=0, le=1)

    def check(self) -> None:
        super().check()
        if self.covariance_model == CROSS_VARIABLE:
            self.one_of(*_MATRIX)
        elif self.covariance_model != DIAGONAL:
            self.one_of("correlation lengthscale", *_MATRIX)
        if self.correlation_lengthscale:
            self.forbid(_OF_A_MATRIX, 'needs a matrix, such as an "input file".')
        else:
            self.forbid(_OF_A_FUNCTION, 'needs "correlation lengthscale".')
        if self.variances_from_matrix:
            self.one_of("variances from matrix", "standard deviation")

    @property
    def window_reconditioning(self) -> Reconditioning | None:
        """Return the reconditioning that must wait for the errors of a window, if there is any."""
        given = self.reconditioning
        acts = given and given.recondition_method != "No reconditioning"
        return given if acts and not self.variances_from_matrix else None


class ObsErrorOptions(ErrorOptions):
    """R, the covariance of the observations' errors that the analysis assumes."""

    renamed: ClassVar = {**ErrorOptions.renamed, "obs perturbations amplitude": "random amplitude"}

    # Lets outliers count for less. It needs three or more outer loops. A word stands for `norm`.
    robust: RobustNorm | None = None
    random_amplitude: NonNegativeFloat = 1.0  # multiplies the noise that is drawn
    # Makes the noise of an EDA's members sum to zero.
    zero_mean_perturbations: bool = Field(False, alias="zero-mean perturbations")
    member: int | None = Field(None, ge=1)  # which of those members this is
    number_of_members: int | None = Field(None, ge=2, le=10_000)  # how many they are

    def check(self) -> None:
        super().check()
        self.zero_mean_member()

    def zero_mean_member(self) -> tuple[int, int] | None:
        """Return the member and the number of members, if their perturbations must sum to zero."""
        if not self.zero_mean_perturbations:
            self.forbid(("member", "number of members"), 'needs "zero-mean perturbations: true".')
            return None
        if not (self.member and self.number_of_members):
            raise self.error("zero-mean perturbations", 'needs "member" and "number of members".')
        if self.member > self.number_of_members:
            raise self.error("member", f"must be from 1 to {self.number_of_members}.")
        return self.member, self.number_of_members


class GrossErrors(Options):
    renamed: ClassVar = {"fraction": "probability"}

    probability: float = Field(ge=0, le=1)  # the chance that a value gets a further error
    size: PositiveFloat = 10.0  # its standard deviation, in true observation errors


class DesroziersOptions(PairingOptions):
    output_file: Path | None = None  # a file for a copy of the estimate

    PAIRING: ClassVar = ("covariance model", "correlation variable name", "group variables")

    @classmethod
    def like(cls, *errors: Any) -> dict[str, Any]:
        """Return the keys of `PAIRING` from the first of these raw sections that is correlated."""
        for raw in errors:
            if isinstance(raw, Section) and raw.get("covariance model", DIAGONAL) != DIAGONAL:
                return {key: raw[key] for key in cls.PAIRING if key in raw}
        return {}
