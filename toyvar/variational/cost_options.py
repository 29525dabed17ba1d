"""The `cost function` section."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, ClassVar

from pydantic import Field, PositiveFloat

from toyvar.config.options import Names, Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.config.window import WindowOptions
from toyvar.core.errors import InputError, suggestion
from toyvar.core.geometry import Geometry
from toyvar.core.time import format_duration
from toyvar.covariance.spellings import AnyCovariance
from toyvar.geometry.ring import Ring
from toyvar.io.geometry_options import AnyGeometry
from toyvar.models.base import AnyModel, Model
from toyvar.models.trajectory import DEFAULT_MEMORY
from toyvar.observing.options import ObservationsOptions
from toyvar.variational.cost_types.four_d_ens_var import FourDEnsVar
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.model_control import (
    ModelAuxErrorOptions,
    ModelControl,
    ModelErrorOptions,
    by_parameter,
)
from toyvar.variational.cost_types.weak_four_d_var import WeakFourDVar
from toyvar.variational.cost_types.window_model import COST_TYPES
from toyvar.variational.jc import ConstraintOptions


class CostOptions(Options):
    """The cost function J. With no geometry, background or B, only the bias is analysed."""

    accepted: ClassVar = ("parallel subwindows", "tlforcing", "jb evaluation")
    any_case: ClassVar = {"cost type": COST_TYPES}

    # How time is treated. `3D-Var` takes all observations as made at one time, and `3D-FGAT`
    # compares each with the background at its own time. `4D-Var` carries the increment with the
    # linear model, `4D-Weak` adds the model's error, and `4D-Ens-Var` carries it with an ensemble.
    cost_type: str
    time_window: WindowOptions  # the observations' span of time. In cycling, the first
    # The time between the states of `4D-Weak` or `4D-Ens-Var`. With none, the first estimates a
    # constant forcing, and the second takes the model's step.
    subwindow: PositiveDuration | None = None
    geometry: AnyGeometry | None = None  # the grid of the analysis
    model: AnyModel | None = None  # the forecast model, for 3D-FGAT, 4D-Var, 4D-Weak and cycling
    # The bytes that 4D-Var may fill with its forecast. Past that it runs parts again.
    trajectory_memory: PositiveFloat = DEFAULT_MEMORY
    analysis_variables: Names | None = None  # the variables to analyse; by default all
    background_error: AnyCovariance | None = None  # B, the covariance of the background's errors
    # Q, the covariance of the model's errors in `4D-Weak`.
    model_error: ModelErrorOptions | None = None
    # The model's parameters to estimate in 4D-Var: names, as in `[f]`, or first values, as in
    # `{f: 7.5}`. One with no standard deviation keeps its value. Lorenz-96 also has `bias`, which
    # is taken off F.
    model_aux_control: Any = None
    model_aux_error: ModelAuxErrorOptions | None = None  # the errors of those first values
    # The observations, and how they are used.
    observations: ObservationsOptions = Field(default_factory=ObservationsOptions)
    constraints: tuple[ConstraintOptions, ...] = ()  # further terms of J, for the 4D cost types

    @classmethod
    def translate(cls, section: Section) -> None:
        WindowOptions.translate_flat(section)
        ObservationsOptions.translate_list(section)
        name = section.get("cost type")
        if name is not None and str(name) not in COST_TYPES:
            hint = suggestion(str(name), COST_TYPES, "toyvar has")
            raise section.error("cost type", f'no cost type named "{name}".\n{hint}')
        errors = section.get("background error")
        if isinstance(errors, Section) and isinstance(chains := errors.get("covariances"), list):
            if name != "4D-Weak" or not chains or len(errors) > 1:
                raise errors.error("covariances", "must stand alone, and list B and Q of 4D-Weak.")
            if section.get("model error") and chains[1:]:
                raise errors.error("covariances", 'gives Q, and so does "model error". Keep one.')
            section["background error"] = chains[0]
            if chains[1:]:
                section.put("model error", {"covariances": chains[1:]}, errors.where)

    def require(self, *keys: str) -> None:
        for key in keys:
            if not self.given(key):
                raise self.error(None, f'the key "{key}" is missing.')

    def check(self) -> None:
        kind = COST_TYPES[self.cost_type]
        if kind.needs_model and not self.model:
            raise self.error(None, f'the key "model" is missing, which {self.cost_type} needs.')
        if self.subwindow and kind not in (FourDEnsVar, WeakFourDVar):
            message = f"belongs to 4D-Ens-Var and 4D-Weak, not to {self.cost_type}."
            raise self.error("subwindow", message)
        if not issubclass(kind, FourDVar):
            keys = ("model aux control", "model aux error")
            self.forbid(keys, f"needs 4D-Var or 4D-Weak, not {self.cost_type}.")
        if kind is WeakFourDVar:
            self._check_weak()
        elif self.model_error:
            raise self.error("model error", f"belongs to 4D-Weak, not to {self.cost_type}.")
        if kind is FourDEnsVar and not (self.subwindow or self.model):
            raise self.error(None, 'the key "subwindow" is missing, which 4D-Ens-Var needs.')
        if self.constraints and not kind.four_dimensional:
            raise self.error("constraints", f"need 4D-Var or 4D-Ens-Var, not {self.cost_type}.")

    def _check_weak(self) -> None:
        if not (errors := self.model_error):
            raise self.error(None, 'the key "model error" is missing, which 4D-Weak needs for Q.')
        length = self.time_window.window.length
        if self.subwindow and (length % self.subwindow or length == self.subwindow):
            message = f"must divide the window, {format_duration(length)}, into two parts or more."
            raise self.error("subwindow", message)
        count = length // self.subwindow - 1 if self.subwindow else 1
        if errors.covariances and len(errors.covariances) != count:
            why = "one for each subwindow after the first" if self.subwindow else "for the forcing"
            message = f"has {len(errors.covariances)} of Q, and needs {count}: {why}."
            raise errors.error("covariances", message)
        if self.subwindow and (errors.per or errors.carry != 1):
            message = 'belongs to a constant forcing, which has no "subwindow".'
            raise errors.error("per" if errors.per else "carry", message)

    def model_control(self, model: Model) -> ModelControl | None:
        """Return what z holds of the model, if anything."""
        given, spread, errors = self.model_aux_control, self.model_aux_error, self.model_error
        if not (given or spread or errors):
            return None
        with self.blame("model aux control"):
            if isinstance(given, list | tuple):
                if not all(isinstance(name, str) for name in given):
                    raise InputError(
                        "a list holds only names, as in [f]. Give values with no list, as in "
                        "{f: 7.5}."
                    )
                names, own = by_parameter(model, dict.fromkeys(given, 0)), model.parameter_values()
                given = {name: own[name] for name in names}
            values = by_parameter(model, given) if given else {}
        stddevs = spread.standard_deviation if spread else {}
        if not isinstance(stddevs, Mapping):
            if not values:
                raise self.error("model aux error", 'needs "model aux control" to name parameters.')
            stddevs = dict.fromkeys(values, stddevs)
        with self.blame("model aux error"):
            stddevs = by_parameter(model, stddevs, positive=True) if stddevs else {}
        if isinstance(self.model_aux_control, list | tuple) and (idle := values.keys() - stddevs):
            message = f'"{min(idle)}" has no standard deviation under "model aux error".'
            raise self.error("model aux control", message)
        with self.blame("subwindow"):
            model.steps_in(self.subwindow or timedelta(0))
        length = self.time_window.window.length
        per = (errors.per or length) if errors and not self.subwindow else None
        carry = errors.carry if errors else 1.0
        with self.blame("model aux control"):
            return ModelControl.of(model, values, stddevs, self.subwindow, per, carry)

    def build_geometry(self) -> Geometry:
        """Return the geometry. With no state, any will do."""
        return self.geometry.build() if self.geometry else Ring(1)

    def check_middle(self, model: Model) -> None:
        """Check that the model reaches the middle of the window, where a 3D analysis is."""
        length = self.time_window.window.length
        if not COST_TYPES[self.cost_type].four_dimensional and length % (2 * model.step):
            step = format_duration(model.step)
            message = f"must be an even number of model steps ({step}), to have one in its middle."
            raise self.time_window.error("length", message)
