"""One analysis of an ensemble in files, by the LETKF or the GETKF."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from toyvar.apps.application import Application
from toyvar.apps.local_options import LocalEnsembleOptions
from toyvar.apps.obs_output import observation_counts, write_observations
from toyvar.assemble.from_options import ASSIMILATED, observers_from
from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, Space, root_mean_square, spread_of
from toyvar.core.geometry import Geometry
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.ensemble.local_analysis import inflated_update
from toyvar.ensemble.localization import ObsLocalization, lengthscale_unit, taper, warn_if_short
from toyvar.ensemble.observing import EnsembleObserver
from toyvar.ensemble.solver import EnsembleObs, Localization, LocalSolver
from toyvar.ensemble.vertical import VerticalTaper, VerticalTaperOptions
from toyvar.geometry.channel import Channel
from toyvar.geometry.sphere import SpherePoints
from toyvar.geometry.staggering import EDGE_WIND, Staggering
from toyvar.io.adjustment import Adjustment
from toyvar.io.conforming import Conforming
from toyvar.io.field_writer import write_fields
from toyvar.io.model_files import ModelFiles
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_output import MEMBER
from toyvar.obs.quality import Flag
from toyvar.observing.observer import Observer

log = logging.getLogger("toyvar")


class LocalEnsemble(Application):
    name = "local ensemble"
    Options = LocalEnsembleOptions

    def __init__(self, options: LocalEnsembleOptions, comm: Communicator) -> None:
        self.options = options
        window, geometry = options.time_window.window, options.geometry.build()
        self.slots, self.members = options.background.read(geometry, window)
        self.space, self.count = self.members[0].space, self.members[0].data.shape[1]
        if self.count < 2 and not options.driver.run_as_observer_only:
            raise options.error("background", "an analysis needs at least 2 members, not 1.")
        self.centre = self._centre()
        self.staggering = Staggering.of(self.space)
        self.analysed, vertical = self._changed(), options.local_ensemble_da.vertical_localization
        modes = vertical.modes(self.analysed) if vertical else None
        self.modes = np.empty((self.space.size, 0))
        if modes is not None:  # what is not analysed is not modulated
            self.modes = Fields(self.analysed, modes).to(self.space).data
        times = self.slots.times()
        self.times = {name: output.schedule(times) for name, output in options.saved().items()}
        self.adjust = Adjustment(self.space, options.analysis_bounds)
        named = options.output if options.output and options.output.filename else None
        files = options.background.files(geometry, times) if named else {}
        self.files = ModelFiles(named, files, self.times.get("posterior ensemble", []), options)
        if named and "posterior mean" in self.times:
            message = "%s: is for the members. Their mean is in analysis.nc."
            log.warning(message, named.place("filename"))
        space, entries = self.staggering.centred, options.observations.observers
        observers = observers_from(options.observations, space, window, ASSIMILATED, cycled=False)
        self.observers = [
            EnsembleObserver(observer, self.staggering, self.slots, self.count, self.modes.shape[1])
            for observer in observers
        ]
        for members in self.observers:
            self._check(members)
        for own in (own for entry in entries for own in entry.horizontal):
            radius = own.lengthscale * lengthscale_unit(geometry)
            warn_if_short(own, "lengthscale", radius, geometry)
        localizations = [
            Localization(
                partial(
                    taper, _measured_on(geometry, entry.horizontal), localizations=entry.horizontal
                ),
                [self._vertical(own, observer) for own in entry.vertical],
            )
            for observer, entry in zip(observers, entries, strict=True)
        ]
        self.solver = LocalSolver(self.analysed, self.count, localizations, modes=modes)

    def _vertical(self, options: VerticalTaperOptions, observer: Observer) -> VerticalTaper:
        if options.by_jacobian and not observer.operator.inputs:
            raise options.error(
                None,
                f"{observer.options.obs_operator.name} has no Jacobian to place observations by. "
                'Name an "ioda vertical coordinate", with a value for each location or channel.',
            )
        return VerticalTaper(options, observer, self.analysed)

    def _centre(self) -> list[Fields]:
        control = self.options.control_member
        if not (control and self.options.driver.use_control_member):
            return [members.mean() for members in self.members]
        states = control.read(self.space.geometry, self.slots.times(), "as the members are")
        with control.blame():
            conform = Conforming(states[0].space, self.space, "the control", differences=False)
            return [conform(state) for state in states]

    def _changed(self) -> Space:
        """Return the analysed variables. For winds on the edges, u and v stand for those."""
        names = list(self.options.increment_variables or self.space.names)
        if EDGE_WIND in self.space.variables and {"u", "v"} <= set(names):
            names = [EDGE_WIND, *(name for name in names if name not in ("u", "v", EDGE_WIND))]
        with self.options.blame("increment variables"):
            return self.space.select(names)

    def _check(self, members: EnsembleObserver) -> None:
        if not (self.options.driver.read_hx_from_disk and len(members.obs)):
            return
        perturbations = [x - mean for x, mean in zip(self.members, self.centre, strict=True)]
        if fault := members.fault_of_groups(self.centre, perturbations, self.modes):
            source = members.observer.options.obs_space
            remedy = 'Take the "obsdataout" of this same YAML, run with "run as observer only"'
            raise source.error(source.origin_key, f"{fault}. {remedy}.")

    def subjects(self, output: Output) -> Iterator[Subjects]:
        yield Subjects(self.centre[0], None, None, [members.observer for members in self.observers])

    def run(self, output: Output) -> Summary:
        options, driver = self.options, self.options.driver
        self.files.protect_inputs(output)
        if not driver.read_hx_from_disk:
            self._simulate(0, self.centre, self.members)
        observed = [members.screen(driver.read_hx_from_disk) for members in self.observers]
        summary: Summary = {"solver": options.local_ensemble_da.solver, "members": self.count}
        if self.modes.size:
            summary["vertical modes"] = self.modes.shape[1]
        if not driver.run_as_observer_only:
            analyses = self._analyse(observed)
            summary["spread"] = self._write_states(output, analyses)
            if driver.do_posterior_observer:
                self._simulate(1, [x.mean() for x in analyses], analyses)
                for members in self.observers:
                    members.add_departures(1)
        return summary | self._write_observations(output)

    def _simulate(self, stage: int, centre: Sequence[Fields], members: Sequence[Fields]) -> None:
        perturbations = [x - mean for x, mean in zip(members, centre, strict=True)]
        linear = self.options.local_ensemble_da.use_linear_observer
        for observer in self.observers:
            observer.simulate(stage, centre, perturbations, self.modes, linear)

    def _analyse(self, observed: Sequence[EnsembleObs]) -> list[Fields]:
        for members, (_, vertical) in zip(self.observers, self.solver.localizations, strict=True):
            if any(taper.options.by_jacobian for taper in vertical):
                members.hofx_at(self.centre)  # where the Jacobian is taken
        pairs = zip(self.members, self.centre, strict=True)
        before = [(x - mean).select(self.analysed).data for x, mean in pairs]
        inflation = self.options.local_ensemble_da.inflation
        after = inflated_update(self.solver, inflation, before, observed)
        changes = (Fields(self.analysed, new - old) for old, new in zip(before, after, strict=True))
        pairs = zip(self.members, changes, strict=True)
        return [self.adjust(x, x + change.to(self.space)) for x, change in pairs]

    def _write_states(self, output: Output, analyses: list[Fields]) -> Summary:
        series: dict[str, list[Fields]] = {}
        for prior, centre, members in zip(self.members, self.centre, analyses, strict=True):
            spreads = [spread_of(self.staggering.centre(x)) for x in (prior, members)]
            for name, fields in {
                "prior mean": centre,
                "posterior mean": members.mean(),
                "posterior mean increment": members.mean() - centre,
                "posterior ensemble": members,
                "posterior ensemble increments": members - prior,
                "background-spread": spreads[0],
                "analysis-spread": spreads[1],
                "prior variance": spreads[0] ** 2.0,
                "posterior variance": spreads[1] ** 2.0,
            }.items():
                if name in _DATASETS or name in self.times:
                    series.setdefault(name, []).append(fields)
        times = self.slots.times()
        for name, dataset in _DATASETS.items():
            write_fields(output.dataset(dataset), name, dict(zip(times, series[name], strict=True)))
        self.files.write(output, dict(zip(times, analyses, strict=True)))
        for name, named in self.options.saved().items():
            kind = "in" if "increment" in name else "diag" if "variance" in name else "an"
            for time in self.times[name]:
                fields = series[name][times.index(time)]
                if not fields.members:  # a mean is member 0, where the name has a place for that
                    number = 0 if MEMBER in (named.exp or "") else None
                    named.write(output, fields, time, times[0], kind, number)
                for k in range(fields.members or 0):
                    named.write(output, fields.member(k), time, times[0], kind, k + 1)
        middle = len(times) // 2
        return {
            s: root_mean_square(series[f"{s}-spread"][middle]) for s in ("background", "analysis")
        }

    def _write_observations(self, output: Output) -> Summary:
        counts, fits = {}, {}
        for members in self.observers:
            observer, obs, window = members.observer, members.obs, self.options.time_window.window
            write_observations(output, observer, obs)
            counts[observer.name] = observation_counts(observer, window, members.flags)
            kept = members.flags <= Flag.PASSIVE
            groups = {"rms O-B": "ombg"} | ({"rms O-A": "oman"} if "oman" in obs.groups else {})
            fits[observer.name] = {
                label: {key: _rms(obs.group(name)[kept[:, k], k]) for key, name in groups.items()}
                for k, label in enumerate(obs.labels())
                if kept[:, k].any()
            }
        return {"observations": counts, "mean departures": fits}


def _measured_on(geometry: Geometry, localizations: Sequence[ObsLocalization]) -> Geometry:
    """Return the geometry for distances. OOPS's Heaviside takes great circles on its own Earth."""
    others = [entry for entry in localizations if entry.localization_method != "Heaviside"]
    if len(others) == len(localizations) or not isinstance(geometry, Channel):
        return geometry
    if others:
        raise others[0].error("localization method", "cannot be combined with Heaviside.")
    places = geometry.completed(geometry.places)
    sphere = SpherePoints(places["latitude"], places["longitude"])
    sphere.radius = 6.371e6
    return sphere


_DATASETS = {
    "prior mean": "background",
    "posterior mean": "analysis",
    "posterior mean increment": "increment",
    "posterior ensemble": "ensemble",
    "background-spread": "background-spread",
    "analysis-spread": "analysis-spread",
}


def _rms(values: Array) -> float | None:
    values = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(values**2))) if values.size else None
