"""The `nature run` section."""

from datetime import datetime

from pydantic import Field

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.time import Window, format_date
from toyvar.cycling.nature import Truth, resolved_part
from toyvar.geometry.staggering import Staggering
from toyvar.io.dated_names import DatedFile, expand_wildcards
from toyvar.io.geometry_options import AnyGeometry
from toyvar.models.base import AnyModel, Model, models
from toyvar.models.initial import InitialCondition
from toyvar.models.stored import StoredRun
from toyvar.observing.options import NOISE
from toyvar.variational.cost_options import CostOptions


class NatureOptions(Options):
    """The run of a model that serves as the truth, or a truth that is stored in files."""

    # Its start. It runs from there to the first window.
    initial_condition: InitialCondition | None = None
    # A stored truth in its place. A name may have `*` or date codes.
    files: tuple[DatedFile, ...] | None = Field(None, min_length=1)
    geometry: AnyGeometry | None = None  # its grid, which may be finer; by default the forecast's
    # Its model. With no `name`, list only the keys that differ; by default the forecast's.
    model: AnyModel | None = None
    unresolved_scales: bool = True  # whether R, B and the members allow for what a finer grid adds

    @classmethod
    def translate(cls, section: Section) -> None:
        expand_wildcards(section, "files")

    def check(self) -> None:
        self.one_of("initial condition", "files")
        self.one_of("files", "model", required=False)

    @staticmethod
    def inherit_model(section: Section) -> None:
        """Complete a nature run's model that has no name from the forecast model's options."""
        nature, cost = section.get("nature run"), section.get("cost function")
        if isinstance(nature, Section) and isinstance(cost, Section):
            changes, base = nature.get("model"), cost.get("model")
            if isinstance(changes, Section) and isinstance(base, Section) and "name" not in changes:
                nature = section["nature run"] = nature.copy()
                nature["model"] = merged = base.copy()
                for key, value in changes.items():
                    merged.put(key, value, changes.place(key))

    def refuse_given_data(self, cost: CostOptions, has_background: bool) -> None:
        """Refuse a background or observations in files, unless the truth is in files too."""
        if has_background:
            message = 'the first background is the nature run plus a draw from "initial error"'
            raise cost.error("background", f"not supported with this nature run: {message}.")
        if cost.observations.obs_perturbations:
            message = "has no effect here: synthetic observations always have noise."
            raise cost.observations.error("obs perturbations", message)
        for observer in cost.observations.observers:
            if observer.obs_space.obsdatain and self.files:
                observer.refuse_made(["true bias", *NOISE], 'by "generate"')
            elif observer.obs_space.obsdatain:
                message = 'an OSSE makes its observations: use "generate", or a truth in "files".'
                raise observer.obs_space.error("obsdatain", message)

    def start(
        self, forecast: Model, first: Window, seed: int, background: datetime | None = None
    ) -> Truth:
        """Return the model of the truth, and its state before the spin-up.

        A stored truth is not needed at its start if a `background` of that date is given.
        """
        start, grid = self.initial_condition, forecast.space.geometry
        geometry = self.geometry.build() if self.geometry else grid
        geometry = grid if geometry.same_as(grid) else geometry
        if not start:
            stored = StoredRun(self, self.files or (), geometry, forecast, first.length)
            time = background or first.begin
            state = stored.at(stored.first if background and time not in stored.files else time)
            return Truth(stored, state, time, self.unresolved_scales)
        own = self.model or forecast.options
        alike = geometry is grid and own.dump() == forecast.options.dump()
        model, state = start.start(forecast if alike else models.build(own, geometry), seed)
        wanted = Staggering.of(forecast.fitted_to(model.space).space).centred
        ours, theirs = (
            ", ".join(f"{name} on {v.levels} levels" for name, v in space.variables.items())
            for space in (resolved_part(model, wanted).centred, wanted)
        )
        if ours != theirs:
            raise self.error("model", f"has {ours}, but the forecast model has {theirs}.")
        if start.date > first.begin:
            raise start.error(
                "date", f"must not be after the first window, {format_date(first.begin)}."
            )
        with start.blame("date"):
            model.steps_in(first.begin - start.date)
        return Truth(model, state, start.date, self.unresolved_scales)
