"""The `nature run` section."""

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.time import Window, format_date
from toyvar.cycling.nature import Truth, resolved_part
from toyvar.geometry.staggering import Staggering
from toyvar.io.geometry_options import AnyGeometry
from toyvar.models.base import AnyModel, Model, models
from toyvar.models.initial import InitialCondition
from toyvar.variational.cost_options import CostOptions


class NatureOptions(Options):
    initial_condition: InitialCondition  # it spins up from its date to the first window
    geometry: AnyGeometry | None = None  # both are the forecast's by default
    model: AnyModel | None = None
    unresolved_scales: bool = True  # on another grid, whether R, B and members allow for them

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

    @staticmethod
    def refuse_given_data(cost: CostOptions, has_background: bool) -> None:
        if has_background:
            message = 'the first background is the nature run plus a draw from "initial error"'
            raise cost.error("background", f"not supported with a nature run: {message}.")
        if cost.observations.obs_perturbations:
            message = "has no effect here: synthetic observations always have noise."
            raise cost.observations.error("obs perturbations", message)
        for source in (observer.obs_space for observer in cost.observations.observers):
            if source.obsdatain:
                raise source.error("obsdatain", 'an OSSE makes its observations: use "generate".')

    def start(self, forecast: Model, first: Window, seed: int) -> Truth:
        """Return the model of the truth, and its state before the spin-up."""
        start, grid = self.initial_condition, forecast.space.geometry
        geometry = self.geometry.build() if self.geometry else grid
        geometry = grid if geometry.same_as(grid) else geometry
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
