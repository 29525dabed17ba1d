"""An ensemble drawn from B around one state, and its forecast."""

from collections.abc import Iterator

from pydantic import Field

from toyvar.apps.calibration import calibrate
from toyvar.apps.forecast import Forecast, ForecastOptions
from toyvar.config.options import Names
from toyvar.config.section import Section
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, deviations, root_mean_square, stack
from toyvar.core.memory import require_memory
from toyvar.core.random import stream
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import BuildContext
from toyvar.covariance.spellings import AnyCovariance
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.geometry.staggering import Injection, Staggering
from toyvar.io.output import Output
from toyvar.io.results import Summary


class EnsembleForecastOptions(ForecastOptions):
    """Forecasts from a state plus random draws from B."""

    members: int = Field(ge=1, le=100_000)  # the number of perturbed forecasts
    include_control: bool = False  # adds the unperturbed forecast, as member 0
    perturbed_variables: Names | None = None  # the variables to perturb; by default all
    background_error: AnyCovariance  # the covariance of the perturbations

    @classmethod
    def translate(cls, section: Section) -> None:
        """Translate QgError's own seed. It perturbs x, and q, u and v follow."""
        super().translate(section)
        errors, names = section.get("background error"), section.get("perturbed variables")
        if isinstance(errors, Section) and errors.get("covariance model") == "QgError":
            if isinstance(names, list) and "x" in names:
                section["perturbed variables"] = [n for n in names if n not in ("q", "u", "v")]
            if "randomization_seed" in errors and "seed" not in section:
                section["background error"] = errors = errors.copy()
                place = errors.place("randomization_seed")
                section.put("seed", errors.pop("randomization_seed"), place)


class EnsembleForecast(Forecast):
    name = "ensemble"
    Options = EnsembleForecastOptions
    options: EnsembleForecastOptions

    def __init__(self, options: EnsembleForecastOptions, comm: Communicator) -> None:
        super().__init__(options, comm)
        with options.blame("members"):
            comm.require_members(options.members)
            require_memory(5 * self.model.space.size * options.members, "this ensemble")
        self.staggering = Staggering.of(self.model.space)
        centred = self.staggering.centre(self.initial)
        with options.blame("perturbed variables"):
            space = centred.space.select(options.perturbed_variables or centred.space.names)
        self.context = BuildContext((self.slots.begin,), centred, seed=options.seed)
        self.covariance = Chain(options.background_error, space, self.context)
        self.covariance.require_root("drawing the members")
        self.injection = Injection(self.staggering, space)

    def subjects(self, output: Output) -> Iterator[Subjects]:
        calibrate(self.covariance, self.context, output)
        yield Subjects(self.initial, self.model, self.covariance, time=self.slots.begin)

    def run(self, output: Output) -> Summary:
        calibrate(self.covariance, self.context, output)
        numbers = range(0 if self.options.include_control else 1, self.options.members + 1)
        initial = stack(self._member(numbers[k]) for k in self.comm.share(len(numbers)))
        final = self.integrate(output, initial, "ensemble", numbers)
        spread = {"initial": self._spread(initial), "final": self._spread(final)}
        return {"members": self.options.members, "spread": spread}

    def _member(self, number: int) -> Fields:
        if number == 0:
            return self.initial
        draw = self.covariance.randomize(stream(self.options.seed, "member", number))
        return self.initial.with_data(self.initial.data + self.injection.forward(draw.data))

    def _spread(self, batch: Fields) -> dict[str, float]:
        count = self.options.members
        members = self.staggering.centre(batch.with_data(self.gathered(batch).data[:, -count:]))
        return root_mean_square(deviations(members) * (count / max(count - 1, 1)) ** 0.5)
