"""The `initial condition` section: a file, or a formula."""

from toyvar.config.options import InputFile
from toyvar.core.fields import Fields
from toyvar.core.random import stream
from toyvar.io.state_files import StateFile, StateKeys
from toyvar.models.base import AnyAnalyticInit, Model, analytic_inits


class InitialCondition(StateKeys):
    filename: InputFile | None = None
    analytic_init: AnyAnalyticInit | None = None

    def check(self) -> None:
        self.one_of("filename", "analytic init")
        for key in ("member", "file date", "units", "select"):
            self.one_of("analytic init", key, required=False)

    def is_steady(self, model: Model) -> bool:
        return bool(self.analytic_init and analytic_inits.build(self.analytic_init, model).steady)

    def start(self, model: Model, seed: int) -> tuple[Model, Fields]:
        """Return the model for this state's variables, and the state."""
        if self.analytic_init:
            start = analytic_inits.build(self.analytic_init, model)
            with self.blame("analytic init"):
                return model, model.adopt(start.state(stream(seed, "initial condition")))
        state = StateFile.model_validate(self._section).read(model.space.geometry)
        model = model.fitted_to(state.space)
        with self.blame("filename"):
            return model, model.adopt(state)
