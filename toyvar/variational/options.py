"""The `variational` section."""

from typing import Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt

from toyvar.config.options import Duration, Options, plain
from toyvar.config.section import Section
from toyvar.core.time import format_duration
from toyvar.covariance.bump.keys import drop
from toyvar.geometry.staggering import Staggering
from toyvar.io.geometry_options import AnyGeometry, GeometryOptions
from toyvar.io.state_output import StateOutput
from toyvar.models.base import Model, ModelOptions, models
from toyvar.variational.cost_types.inner_model import InnerModel
from toyvar.variational.minimizers.minimizer import LANCZOS, MinimizerOptions
from toyvar.variational.solution import Loop

OOPS_EPSILON = 2.0**-52  # whatever the units are


def check_geometry(
    options: Options, own: GeometryOptions | None, outer: GeometryOptions | None
) -> None:
    if own and own.dump() != (outer and outer.dump()):
        raise options.error("geometry", "not supported: it differs from the cost function's.")


class LinearModelOptions(Options):
    """The tangent-linear model, which carries an increment through the window."""

    accepted: ClassVar = ("increment variables",)
    refused: ClassVar = dict.fromkeys(
        ("simple linear model", "coefficients"), "toyvar has no hybrid tangent-linear model, HTLM"
    )
    any_case: ClassVar = {"name": ["Identity"]}

    # The model's name with `TLM` after it, as in `L96TLM`, or `QgTLM`. `Identity` moves nothing.
    name: str
    tstep: Duration | None = None  # its step, which must divide the window; by default the model's
    # The keys in which its model differs from the forecast's.
    trajectory: dict[str, Any] | None = None
    variable_change: Literal["Identity"] = "Identity"  # it acts on the model's own variables

    def options_for(self, model: Model) -> ModelOptions:
        """Return the options of the model that it linearizes. They may not be the forecast's."""
        if not model.is_linearized_by(self.name):
            names = f"{model.linear_name} or Identity"
            raise self.error("name", f'no linear model named "{self.name}". Here use {names}.')
        section = self._section["trajectory"].copy() if self.trajectory else Section(self.place())
        if self.tstep:
            section.put("tstep", format_duration(self.tstep), self.place("tstep"))
        for key, value in model.options.dump().items():
            if key not in section and not (key == "step fraction" and self.tstep):
                section.put(key, value)
        return type(model.options).model_validate(section)


class Diagnostics(Options):
    # The name of their group in `obsdataout`.
    departures: str | None = Field(None, pattern=r"^\w+$")


class IncrementDiagnostics(Options):
    accepted: ClassVar = (
        "tlm taylor test",
        "tlm approx test",
        "tlm propag test",
        "adj generalized obs op test",
        "adj tlm test",
        "adj obs test",
        "online adj test",
    )

    write_increment: bool = False  # whether to write it
    increment: StateOutput | None = None  # the file for it

    @classmethod
    def translate(cls, section: Section) -> None:
        drop(section, cls.accepted, 'use "toyvar check --tests"')

    def check(self) -> None:
        if self.write_increment and not self.increment:
            raise self.error(None, 'the key "increment" is missing.')


class IterationOptions(Options):
    """One outer loop, which linearizes the problem, and its inner loop, which solves that."""

    accepted: ClassVar = ("test", "prints", "output a minus b")
    warned: ClassVar = {"output a minus b": "Take the difference of two loops' departures"}

    ninner: NonNegativeInt  # the most iterations of the inner loop
    # It ends once the gradient has fallen by this factor.
    gradient_norm_reduction: NonNegativeFloat = 0.0
    # The loop takes no step if its squared gradient is less; by default 0, or 2.2e-16 with no `step
    # control`.
    epsilon: NonNegativeFloat | None = None
    # A coarser grid for the inner loop; by default the cost function's.
    geometry: AnyGeometry | None = None
    # Its own linear model; by default the derivative of the forecast model.
    linear_model: LinearModelOptions | None = None
    diagnostics: Diagnostics | None = None  # keeps the departures from before this loop
    # Writes this loop's increment, in a single analysis.
    online_diagnostics: IncrementDiagnostics | None = None

    def inner_model(self, outer: Staggering, model: Model | None) -> InnerModel | None:
        """Return its own grid or model, if it has one. `model` is what it would linearize."""
        grid = outer.centred.geometry
        geometry = self.geometry.build() if self.geometry else grid
        geometry = grid if geometry.same_as(grid) else geometry
        own = model
        if model:
            options = self.linear_model.options_for(model) if self.linear_model else model.options
            alike = options.dump() | {"tstep": 0} == model.options.dump() | {"tstep": 0}
            step = getattr(options, "tstep", None) or model.step
            if geometry is not grid or not alike or step != model.step:
                with self.blame("geometry" if self.geometry else "linear model"):
                    built = models.build(options, geometry).fitted_to(outer.state.moved(geometry))
                own = model.wrap_like(built)
        if geometry is grid and own is model:
            return None
        with self.blame("geometry"):
            return InnerModel(outer, geometry, own)


class LanczosDiagnostics(Options):
    write_basis: bool = False  # writes each iteration's vector
    krylov_basis: StateOutput | None = None  # the files for the vectors of `write basis`
    max_eigenvectors: NonNegativeInt = 0  # how many leading eigenvectors of J's Hessian to write
    eigenvector: StateOutput | None = None  # further files for the eigenvectors

    def check(self) -> None:
        if self.write_basis and not self.krylov_basis:
            raise self.error(None, 'the key "krylov basis" is missing.')


class MinimizerSection(MinimizerOptions):
    """The algorithm of the inner loops."""

    # Writes Lanczos's vectors, in a single analysis.
    online_diagnostics: LanczosDiagnostics | None = None

    def check(self) -> None:
        super().check()
        wanted = self.online_diagnostics
        if wanted and (wanted.write_basis or wanted.max_eigenvectors):
            self.require(LANCZOS, self, "online diagnostics")


class VariationalOptions(Options):
    """How the cost function is minimized."""

    # The algorithm of the inner loops.
    minimizer: MinimizerSection = Field(default_factory=MinimizerSection)
    iterations: tuple[IterationOptions, ...] = Field(min_length=1)  # one entry for each outer loop
    step_control: bool = True  # shortens an outer loop's step if J would rise

    def loops(self, outer: Staggering, linear: Model | None) -> list[Loop]:
        """Return the outer loops. `linear` is the model, if the cost type linearizes it."""
        loops, built = [], {}
        for entry in self.iterations:
            identity = bool(linear and entry.linear_model and entry.linear_model.name == "Identity")
            key = repr(plain([entry.geometry, entry.linear_model]))
            if key not in built:
                built[key] = entry.inner_model(outer, None if identity else linear)
            settings = entry.ninner, entry.gradient_norm_reduction, identity
            epsilon = 0.0 if self.step_control else OOPS_EPSILON
            epsilon = epsilon if entry.epsilon is None else entry.epsilon
            loops.append(Loop(*settings, built[key], self.step_control, epsilon))
        return loops
