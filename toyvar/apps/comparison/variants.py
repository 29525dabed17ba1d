"""The experiments that a `comparison` section stands for."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import product
from operator import getitem
from pathlib import Path
from typing import Any

from toyvar.apps.comparison.options import ComparisonSection, VariantOptions
from toyvar.apps.comparison.ranges import Tunable
from toyvar.apps.comparison.workers import no_warnings
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.assemble.method_options import drop_unused, method_in
from toyvar.config.key_paths import full_keys, join_path, split_path
from toyvar.config.options import named_files, plain
from toyvar.config.overrides import apply_overrides, spell_out
from toyvar.config.section import Section, Where
from toyvar.core.errors import InputError, suggestion
from toyvar.core.time import format_duration
from toyvar.obs.errors.options import ErrorOptions

log = logging.getLogger("toyvar")

MAX_RUNS = 10_000
_NOT_TUNED = ("seed", "comparison", "nature run", "cycling.cycles", "cycling.burn in")
_RESULTS = ("diagnostics", "cycling.nmc")  # the keys that ask for a further result
_MADE = {"true error", "gross errors", "true bias", "random amplitude", "obs_error", "error"}
_QG_KEYS = ("horizontal_length_scale", "vertical_length_scale", "standard_deviation")
# Where the keys of OOPS's own covariance models go, by the blocks of the chain that they become.
_TRANSLATED: dict[tuple[str, ...], dict[str, str]] = {
    ("spectral correlation", "StdDev"): {
        "length_scale": "saber central block.length scale",
        "standard_deviation": "saber outer blocks.0.stddev scale factor",
    },
    **{key: {k: f"saber central block.{k}" for k in _QG_KEYS} for key in [("QgError",), ("QG",)]},
}


def within(path: str, section: str) -> bool:
    """Tell whether a key path is that of the section, or leads into it."""
    ours, theirs = split_path(path.lower()), split_path(section.lower())
    return ours[: len(theirs)] == theirs


@dataclass
class Variant:
    name: str
    build: Callable[[list[Section], Section], CyclingOptions]  # from fixed and tuned settings
    settings: list[Section]  # of `set` and of each grid, by full path
    tune: dict[str, Tunable]  # by the path as it was written
    full_paths: dict[str, str]  # for each path in `tune`, and each that is tied to one
    again: bool  # whether values that were found before are searched too

    def __post_init__(self) -> None:
        for path, tunable in self.tune.items():
            if self._takes_only_integers(path):
                self.tune[path] = tunable.model_copy(update={"integer": True})

    def _takes_only_integers(self, path: str) -> bool:
        tunable = self.tune[path]
        if tunable.choices or tunable.integer or any(end % 1 for end in tunable.ends):
            return False
        lowest = {key: other.at(0) for key, other in self.tune.items()}
        try:
            self.at(lowest | {path: tunable.ends[0] + 0.5})
        except InputError as error:
            return "expected an integer" in str(error)
        return False

    @property
    def searched(self) -> dict[str, Tunable]:
        return {
            path: tunable
            for path, tunable in self.tune.items()
            if self.again or tunable.found is None
        }

    @cached_property
    def options(self) -> CyclingOptions:
        """Return the variant's options before any search."""
        return self.at({})

    def at(self, values: Mapping[str, Any]) -> CyclingOptions:
        tuned, spelled = self.tuned(values), Section(Where())
        for path, value in tuned.items():
            spelled.put(self.full_paths[path], value, tuned.place(path))
        return self.build(self.settings, spelled)

    def tuned(self, values: Mapping[str, Any]) -> Section:
        """Return the tuned keys' settings: these values, or those found before, or the middle."""
        settings = Section(Where())
        for path, tunable in self.tune.items():
            default = tunable.at(0.5) if tunable.found is None else plain(tunable.found)
            for key, value in tunable.settings(path, values.get(path, default)).items():
                settings.put(key, value, tunable.place())
        return settings

    def extremes(self) -> Iterator[tuple[str, Any]]:
        """Yield each choice, and both ends of each range, with its key path."""
        for path, tunable in self.tune.items():
            for value in plain(tunable.choices) or (tunable.at(0), tunable.at(1)):
                yield path, value


class ComparisonOptions(CyclingOptions):
    """Several variants of a cycled experiment, which are run on several seeds and ranked."""

    comparison: ComparisonSection  # the variants, the seeds and any search

    def check(self) -> None:
        if self.nature_run:
            self.comparison.forbid(["cross validation"], 'is for a search with no "nature run".')
        super().check()

    @property
    def seeds(self) -> list[int]:
        seeds = self.comparison.seeds
        return list(range(self.seed, self.seed + seeds) if isinstance(seeds, int) else seeds)

    def variants(self) -> list[Variant]:
        comparison = self.comparison
        found: dict[str, Variant] = {}
        named = comparison.variants or {"": VariantOptions.model_validate({})}
        for stem, variant in named.items():
            for point in product(*variant.axes(), *comparison.axes()):
                name = " ".join([stem, *(label for label, _ in point)]).strip() or "base"
                if name in found:
                    raise comparison.error(None, f'two variants would be named "{name}".')
                if (len(found) + 1) * len(self.seeds) > MAX_RUNS:
                    raise comparison.error(None, f"has more than {MAX_RUNS:,} runs.")
                settings = [variant._section.get("set", {}), *(setting for _, setting in point)]
                found[name] = self._variant(name, settings, variant.tune)
        if comparison.reference and comparison.reference not in found:
            hint = suggestion(comparison.reference, found, "They are")
            raise comparison.error(
                "reference", f'no variant is named "{comparison.reference}". {hint}'
            )
        for key in filter(comparison.given, ("search", "cross validation")):
            if not any(variant.tune for variant in found.values()):
                log.warning('%s: not used, as no variant has "tune".', comparison.place(key))
        return list(found.values())

    def _variant(self, name: str, written: list[Section], own: dict[str, Tunable]) -> Variant:
        """Return a variant, whose tuned paths are read after its `set` and its grids."""
        config, top, full_paths = self._base(), self.top_keys(), {}
        tune = self.comparison.tune | own
        with in_variant(name):
            settings = [spell_out(config, setting, top) for setting in written]
            for path, tunable in tune.items():
                for key in filter(None, (path, tunable.complement, tunable.also)):
                    keys = full_keys(config, replace(tunable.place(), keys=split_path(key)), top)
                    full_paths[key] = key if keys == split_path(key) else join_path(keys)
        replaced = {full_paths[path] for path in own}  # in `comparison.tune`, however it is spelled
        tune = {
            path: tune[path] for path in tune if path in own or full_paths[path] not in replaced
        }
        swept: dict[str, str] = {}
        for (path,), (full,) in zip(written[1:], settings[1:], strict=True):
            if swept.setdefault(full, path) != path:
                message = f'"{swept[full]}" and "{path}" sweep the same key. Keep one of them.'
                raise self.comparison.error(None, message)
        _check_tuned_keys(tune, full_paths, [path for setting in settings for path in setting])
        again = bool(self.comparison.search and self.comparison.search.again)
        return Variant(name, partial(self._varied, name), settings, tune, full_paths, again)

    def meaning(self) -> dict[str, Any]:
        """Return the dump, with what each variant sets and tunes by its full path."""
        with no_warnings():
            variants = self.variants()
        config = self.dump()
        config["comparison"] |= {"grid": {}, "tune": {}, "variants": {}}
        for variant in variants:
            full = variant.full_paths
            config["comparison"]["variants"][variant.name] = {
                "set": {path: plain(fixed[path]) for fixed in variant.settings for path in fixed},
                "tune": {
                    full[path]: tunable.dump()
                    | {"complement": full.get(tunable.complement or "")}
                    | ({"also": full[tunable.also]} if tunable.also else {})
                    for path, tunable in variant.tune.items()
                },
            }
        return config

    def resolved(self) -> dict[str, Any]:
        """Return the dump, with sections as they were written where the key paths need that.

        A path may use a spelling that the dump has translated, or change a class whose defaults it
        has filled in. The sections round the paths are put back, from the innermost outward, until
        the variants are the same. If a default makes a short path ambiguous, all are put back.
        """
        config, paths = self.dump(), set[str]()
        with no_warnings():
            for variant in self.variants():
                paths.update(variant.full_paths.values(), *variant.settings)
        parents = [split_path(path)[:-1] for path in paths]
        for depth in range(max(map(len, parents), default=0), 0, -1):
            if self._has_same_variants(config):
                return config
            for *outer, key in (keys[:depth] for keys in parents if len(keys) >= depth):
                with suppress(LookupError, TypeError):  # the base has no such section
                    written = reduce(getitem, outer, self._section)[key]
                    reduce(getitem, outer, config)[key] = self._with_inputs_found(plain(written))
        if self._has_same_variants(config):
            return config
        return self._with_inputs_found(plain(self._section)) | {"seed": self.seed}

    def _has_same_variants(self, config: dict[str, Any]) -> bool:
        with no_warnings(), suppress(InputError):
            pairs = zip(self.variants(), self.model_validate(config).variants(), strict=True)
            return all(ours.options.dump() == theirs.options.dump() for ours, theirs in pairs)
        return False

    def _with_inputs_found(self, value: Any) -> Any:
        """Return plain data with the full path in place of the name of each input file."""
        if isinstance(value, dict):
            return {key: self._with_inputs_found(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._with_inputs_found(item) for item in value]
        for folder in (Path.cwd(), self.place().folder) if isinstance(value, str) else ():
            if folder and (path := (folder / value).resolve()) in named_files(self)[0]:
                return str(path)
        return value

    def _base(self) -> Section:
        """Return what a variant starts from. Its nature run keeps the base's model and geometry."""
        config, cost = self._section.copy(), self.cost_function._section
        del config["comparison"]
        stored = self.nature_run and self.nature_run.files
        for key in ["geometry"] if stored else ["model", "geometry"]:
            if self.nature_run and not self.nature_run.given(key):
                apply_overrides(config, {f"nature run.{key}": cost[key]})
        return config

    def _varied(self, name: str, settings: list[Section], tuned: Section) -> CyclingOptions:
        config = self._base()
        with in_variant(name):
            for setting in (*settings, tuned):
                for path in setting:
                    if path.split(".")[0].strip() in ("seed", "comparison"):
                        raise self.comparison.error(None, f'"{path}" cannot vary. Use "seeds".')
                apply_overrides(config, _as_saber_paths(setting, config))
            self._drop_unused(name, config, [*settings, tuned])
            options = CyclingOptions.model_validate(config)
            if bool(options.nature_run) != bool(self.nature_run):
                raise self.comparison.error(None, 'all variants need a "nature run", or else none.')
            if not options.nature_run:
                return options
            apply_overrides(config, self._same_noise(options, tuned))
            if not options.cycling.forecasts:
                forecasts = {"length": format_duration(4 * options.shift), "every": 4}
                apply_overrides(config, {"cycling.forecasts": forecasts})
            return CyclingOptions.model_validate(config)

    def _drop_unused(self, name: str, config: Section, settings: list[Section]) -> None:
        """Remove what a variant's method has no use for.

        The parts of the base's method go with no warning, as other variants may use them.
        """
        own = [path for setting in settings for path in setting if setting[path] is not None]
        for unused, place in drop_unused(config).items():
            for path in filter(partial(within, section=unused), own):
                message = f'"{path}" has no effect with this "cycling.method".'
                raise self.comparison.error(None, message)
            if unused.startswith(_RESULTS) or any(within(unused, path) for path in own):
                message = '%s: not used in the variant "%s", as its method is "%s".'
                log.warning(message, place, name, method_in(config))

    def _same_noise(self, variant: CyclingOptions, tuned: Section) -> dict[str, Any]:
        """Return settings that keep the base's noise, if a variant tunes R or its correlations."""
        bases = [
            observer
            for observer in self.cost_function.observations.observers
            if not observer.true_error
        ]
        settings = {}
        for number, own in enumerate(variant.cost_function.observations.observers):
            base = next((b for b in bases if b.obs_space.name == own.obs_space.name), None)
            if base and not own.true_error:
                path = f"cost function.observations.observers.{number}"
                sd = {"standard deviation": 0}
                noise, assumed = _noise(base.obs_error), _noise(own.obs_error)
                searched = any(within(key, f"{path}.obs error") for key in tuned)
                if noise != assumed and (searched or noise | sd != assumed | sd):
                    settings[f"{path}.true error"] = noise
        return settings


def _as_saber_paths(setting: Any, config: Section) -> Any:
    """Translate paths to keys such as L95Error's where the base has their chain, as a dump does."""
    for path in setting:
        *outer, key = split_path(path)
        with suppress(LookupError, TypeError):
            chain = reduce(getitem, outer, config)
            blocks = [chain["saber central block"], *chain["saber outer blocks"]]
            moved = _TRANSLATED[tuple(block["saber block name"] for block in blocks)]
            replaced = sum(within(path, other) for other in setting) > 1
            if key in moved and not replaced:
                setting = setting.copy()
                setting.rename(path, ".".join([*map(str, outer), moved[key]]))
    return setting


def _noise(error: ErrorOptions) -> dict[str, Any]:
    keys = {field.alias for field in ErrorOptions.model_fields.values()}
    return {key: value for key, value in error.dump().items() if key in keys}


def _check_tuned_keys(
    tune: Mapping[str, Tunable], full_paths: Mapping[str, str], fixed: list[str]
) -> None:
    taken = list(fixed)
    for path, tunable in tune.items():
        for key in (
            full_paths[written] for written in (path, tunable.complement, tunable.also) if written
        ):
            made = not _MADE.isdisjoint(word.strip().lower() for word in key.split("."))
            if made or any(within(key, section) for section in _NOT_TUNED):
                raise tunable.error(None, f'"{key}" cannot be tuned: it is no part of the method.')
            if other := next((other for other in taken if within(other, key)), None):
                raise tunable.error(
                    None, f'"{other}" is also set, swept or tuned. Keep one of them.'
                )
            taken.append(key)


@contextmanager
def in_variant(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f'{error}\nThis is in the variant "{name}".',)
        raise
