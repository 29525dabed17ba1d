"""The `observations` section."""

from collections.abc import Iterable
from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat

from toyvar.biascorr.options import BiasOptions
from toyvar.biascorr.truth import TrueTerm
from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.obs.errors.options import (
    WITHIN_GROUP,
    DesroziersOptions,
    ErrorOptions,
    GrossErrors,
    ObsErrorOptions,
)
from toyvar.obs.filters.base import AnyFilter, Stage, filters
from toyvar.obs.filters.repeats import TemporalThinning
from toyvar.obs.filters.stages import as_one_list
from toyvar.obs.filters.variables import VariableName
from toyvar.obs.operators.base import AnyOperator, operators
from toyvar.obs.options import ObsSpaceOptions
from toyvar.observing.qg_spellings import count_random_places, translate_qg

NOISE = ("true error", "gross errors")
_STAGES = {f"obs {stage.name.lower()} filters": stage for stage in Stage}


class GetValuesOptions(Options):
    """How the model's values are taken at an observation's time."""

    accepted: ClassVar = ("variable change", "linear variable change", "interpolation type")
    warned: ClassVar = dict.fromkeys(accepted[:2], "An operator reads the model's own variables")

    # An observation takes the model's nearest step, or the steps before and after it in proportion.
    time_interpolation: Literal["nearest", "linear"] = "nearest"

    @classmethod
    def translate(cls, section: Section) -> None:
        """Drop a variable change that lists no variables."""
        for key in cls.warned:
            if isinstance(change := section.get(key), Section) and not any(change.values()):
                del section[key]


class L95Filtering(Options):
    """OOPS's one filter for Lorenz-95. Its threshold is absolute, and it runs at every pass."""

    accepted: ClassVar = ("save geovals", "filename")
    warned: ClassVar = {"save geovals": "No file is written"}

    threshold: PositiveFloat | None = None
    inflate_obs_error: PositiveFloat | None = None

    def check(self) -> None:
        if self.inflate_obs_error and not self.threshold:
            raise self.error("inflate obs error", 'needs "threshold".')

    def as_filters(self) -> list[dict[str, Any]]:
        check: dict[str, Any] = {"filter": "Background Check", "absolute threshold": self.threshold}
        if self.inflate_obs_error:
            check["action"] = {"name": "inflate error", "inflation factor": self.inflate_obs_error}
        return [check | {"apply at iterations": "all"}] if self.threshold else []


class ObserverOptions(Options):
    """One set of observations, such as one instrument's, and how it is used."""

    obs_space: ObsSpaceOptions  # where the observations come from
    # H, which simulates them; by default `Identity`, or that of the `obs type`.
    obs_operator: AnyOperator = Field(default_factory=lambda: operators.parse({}))
    # R, the covariance of their errors.
    obs_error: ObsErrorOptions = Field(default_factory=ObsErrorOptions)
    obs_filters: tuple[AnyFilter, ...] = ()  # their quality control
    obs_bias: BiasOptions | None = None  # the correction of their bias
    true_bias: tuple[TrueTerm, ...] = ()  # terms of a bias that is added to simulated observations
    # The covariance of simulated noise, if that is not the `obs error`. Its standard deviations are
    # the network's unless it has its own.
    true_error: ErrorOptions | None = None
    # Adds outliers to simulated noise. A number stands for `probability`.
    gross_errors: GrossErrors | None = None
    # Estimates R from the departures, in `desroziers-NAME.nc`. It may be `true`, which pairs the
    # values as `obs error` or else `true error` does.
    desroziers: DesroziersOptions | None = None
    monitoring_only: bool = False  # compares them with the state, and does not assimilate them
    get_values: GetValuesOptions | None = None  # how the model is interpolated in time

    @property
    def interpolates_in_time(self) -> bool:
        return bool(self.get_values and self.get_values.time_interpolation == "linear")

    @classmethod
    def translate(cls, section: Section) -> None:
        translate_qg(section)
        if stages := [key for key in _STAGES if isinstance(section.get(key), list)]:
            in_order = as_one_list({_STAGES[key]: section[key] for key in stages})
            section.rename(stages[0], "obs filters")
            section["obs filters"] = in_order
            for key in stages[1:]:
                del section[key]
        if isinstance(section.get("obs filtering"), Section):
            checks = L95Filtering.model_validate(section["obs filtering"]).as_filters()
            section.rename("obs filtering", "obs filters")
            section.put("obs filters", checks)
        if isinstance(listed := section.get("obs filters"), list) and (names := _grouping(section)):
            section["obs filters"] = [_by_record(entry, names) for entry in listed]
        if isinstance(section.get("gross errors"), float):
            section.put("gross errors", {"probability": section["gross errors"]})
        _complete_errors(section)

    def check(self) -> None:
        if self.desroziers and self.monitoring_only:
            raise self.error("desroziers", "needs observations that are assimilated.")

    def refuse_made(self, keys: Iterable[str], where: str) -> None:
        for key in keys:
            if getattr(self, key.replace(" ", "_")):
                raise self.error(key, f"is for observations that are made: {where}.")


def _complete_errors(observer: Section) -> None:
    """Give `desroziers` the pairs that the errors have, and profiles the file's records."""
    if isinstance(wanted := observer.get("desroziers"), bool):
        observer.put("desroziers", {} if wanted else None)
    if isinstance(own := observer.get("desroziers"), Section) and "covariance model" not in own:
        like = DesroziersOptions.like(observer.get("obs error"), observer.get("true error"))
        _add_defaults(observer, "desroziers", like)
    for key in ("obs error", "true error", "desroziers"):
        model = isinstance(own := observer.get(key), Section) and own.get("covariance model")
        if str(model).lower() == WITHIN_GROUP and (names := _grouping(observer)):
            _add_defaults(observer, key, {"group variables": names})


def _add_defaults(parent: Section, key: str, defaults: dict[str, Any]) -> None:
    section = parent[key] = parent[key].copy()
    for name in defaults.keys() - section.keys():
        section.put(name, defaults[name])


def _grouping(observer: Section) -> list[Any]:
    """Return the variables by which `obsgrouping` makes records."""
    found: Any = observer
    for key in ("obs space", "obsdatain", "obsgrouping"):
        engine = found.get("engine")
        found = found.get(key, engine.get(key) if isinstance(engine, Section) else None)
        if not isinstance(found, Section):
            return []
    names = found.get("group variables") or found.get("group variable") or []
    return names if isinstance(names, list) else [names]


def _by_record(raw: Any, names: list[Any]) -> Any:
    """Make a Temporal Thinning with no category take each record by itself, as in UFO."""
    options = filters.parse(raw) if isinstance(raw, Section) else raw
    if not isinstance(options, TemporalThinning.Options) or options.category_variable:
        return options
    if len(names) > 1:
        message = 'needs "category_variable": records of several variables are not supported.'
        raise options.error(None, message)
    category = VariableName.named(f"MetaData/{names[0]}", options.place())
    return options.model_copy(update={"category_variable": category})


class ObservationsOptions(Options):
    """All the observations of an experiment."""

    observers: tuple[ObserverOptions, ...] = ()  # one entry for each set of observations
    obs_perturbations: bool = False  # adds noise to them, outside cycling and the LETKF
    get_values: GetValuesOptions | None = None  # the `get values` of each observer that has none

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(section.get("observers"), list):
            section["observers"] = count_random_places(section["observers"])

    @staticmethod
    def translate_list(parent: Section) -> None:
        """Accept observers that are listed directly under `observations`, as in older YAMLs."""
        if isinstance(parent.get("observations"), list):
            parent.put("observations", {"observers": parent["observations"]})

    def refuse_desroziers(self) -> None:
        for observer in self.observers:
            if observer.desroziers:
                raise observer.error("desroziers", "needs a variational analysis, or cycling.")

    def refuse_true_bias(self) -> None:
        for observer in self.observers:
            observer.refuse_made(["true bias"], 'in cycling, or with "make obs"')

    def refuse_noise(self) -> None:
        """Refuse the keys of noise. Outside a cycle, only `obs perturbations` draws any."""
        for observer in () if self.obs_perturbations else self.observers:
            observer.refuse_made(NOISE, 'by a nature run, or with "obs perturbations"')

    def named(self) -> dict[str, ObserverOptions]:
        named: dict[str, ObserverOptions] = {}
        for number, observer in enumerate(self.observers, start=1):
            name, obs_type = observer.obs_space.name, observer.obs_space.obs_type
            name = name or (obs_type if obs_type and obs_type not in named else f"obs{number}")
            if name in named:
                raise observer.obs_space.error("name", f'two obs spaces are named "{name}".')
            if self.get_values and not observer.get_values:
                observer = observer.model_copy(update={"get_values": self.get_values})
            named[name] = observer
        return named
