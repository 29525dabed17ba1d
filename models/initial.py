"""The `initial condition` section: a file, or a formula."""

from toyvar.config.options import InputFile
from toyvar.config.section import Section
from toyvar.core.fields import Fields
from toyvar.core.random import stream
from toyvar.io.state_files import StateFile, StateKeys
from toyvar.models.base import AnyAnalyticInit, Model, analytic_inits


class InitialCondition(StateKeys):
    """The state that a forecast starts from: a file, or a formula."""

    filename: InputFile | None = None  # the state's file
    analytic_init: AnyAnalyticInit | None = None  # a formula in its place

    @classmethod
    def translate(cls, section: Section) -> None:
        """Translate the spellings of OOPS's QG model."""
        super().translate(section)
        if section.pop("read_from_file", 1) == 0 and "analytic init" not in section:
            flow = {"method": "baroclinic-instability"}
            section.put("analytic init", flow, section.place("read_from_file"))
        if "uval" in section and isinstance(section.get("analytic init"), Section):
            section["analytic init"] = init = section["analytic init"].copy()
            init.put("uval", section.pop("uval"), section.place("uval"))

    def check(self) -> None:
        self.one_of("filename", "analytic init")
        for key in ("member", "file date", "units", "select"):
            self.one_of("analytic init", key, required=False)

    def is_steady(self, model: Model) -> bool:
        return bool(self.analytic_init and analytic_inits.build(self.analytic_init, model).steady)

    def start(self, model: Model, seed: int) -> tuple[Model, Fields]:
        """Return the model for this state's variables, and the state."""
        with self.blame("analytic init" if self.analytic_init else "filename"):
            if self.analytic_init:
                start = analytic_inits.build(self.analytic_init, model)
                state = start.state(stream(seed, "initial condition"))
            else:
                state = StateFile.model_validate(self._section).read(model.space.geometry)
            model = model.fitted_to(state.space)
            return model, model.adopt(state)
