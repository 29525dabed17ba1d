"""The manual's page of every YAML key, which is made from the options and their notes."""

import inspect
import json
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from toyvar.apps.schema import WORDS, Schema, choices, note, registry_of
from toyvar.config.options import Options, plain
from toyvar.io.geometry_options import GeometryOptions
from toyvar.obs.channels import Channels

_OPENING = """# Every YAML key

This page gives the meaning, the values and the default of each key. `make docs` generates it from
the source. [Coming from JEDI](jedi.md) lists other spellings.

- A key with dots is nested: `inflation.rtps` is `rtps` within `inflation`, or within each of its
  entries if that is a list. A *key path* is written in the same way, as for `--set`.
- A value "by name" is a section whose keys you choose, such as variables. `NAME` stands for one.
- A date is `2010-01-01T06:00:00Z`. A duration is `PT30M`, `PT6H` or `P2D`.
- A key whose default is blank may be left out, unless the text says when it is needed.
"""

# Each chapter has a title, a sentence, the kind of any registry that it lists, and sections. A
# section is "title: its classes". Any other class stands within the table of the key that has it.
_CHAPTERS = (
    (
        "The top level",
        "An experiment does not name its kind: its top-level keys choose one of these.",
        "",
        """any experiment: ExperimentOptions, one analysis: AnalysisOptions,
        one analysis of a known truth: TwinOptions, cycled experiment: CyclingOptions,
        comparison of variants: ComparisonOptions, forecast: ForecastOptions,
        ensemble from B: EnsembleForecastOptions, H(x): HofXOptions,
        study of a B: CovarianceToolsOptions, comparison of covariances: CompareCovariancesOptions,
        variables of a B: SpaceOptions, one LETKF or GETKF analysis: LocalEnsembleOptions,
        a YAML for each member: MemberRunsOptions, mean and variance: StatisticsOptions,
        difference: DifferenceOptions, sum: AdditionOptions,
        adjoint forecast: AdjointForecastOptions""",
    ),
    (
        "The analysis",
        "These sections say what is minimized, and how.",
        "",
        """cost function: CostOptions AnalysisCostOptions CyclingCostOptions TwinCostOptions,
        time window: WindowOptions, model error: ModelErrorOptions, analysis bounds: Bounds,
        variational: VariationalOptions SingleVariational,
        minimizer: MinimizerSection, iterations: IterationOptions FsoiIteration,
        linear model: LinearModelOptions, diagnostics: DiagnosticsOptions CyclingDiagnostics,
        local ensemble DA: SolverOptions, driver: Driver""",
    ),
    (
        "Cycles and comparisons",
        "These sections repeat the analysis, and compare ways of doing so.",
        "",
        """cycling: CycleOptions, forecasts: ForecastScoreOptions, tuning: TuningOptions,
        training: FirstTraining TrainingOptions, preliminary run: PreliminaryOptions,
        nmc: NmcOptions, climate: ClimateOptions, nature run: NatureOptions,
        ensemble: EnsembleOptions, comparison: ComparisonSection, grid and tune: Swept,
        range: Tunable""",
    ),
    (
        "Geometries",
        "One key of `geometry` tells the kind of grid. `name` chooses one of your own.",
        "",
        """ring: RingOptions, plane: PlaneOptions, QG channel: ChannelOptions, mesh: MeshOptions,
        points of a file: PointsOptions""",
    ),
    ("Models", "A model steps a state forward in time.", "model", ""),
    (
        "States and files",
        "These sections name the fields that a run reads and writes.",
        "",
        """state: StateFile StateKeys, states: StateSeries, initial condition: InitialCondition,
        ensemble in files: Members BackgroundMembers, any file of fields: FileKeys,
        output: StateOutput AnalysisOutput""",
    ),
    (
        "Starting states",
        "`analytic init` makes a state by formula. `noise` suits any model, and `perturbed rest` "
        "Lorenz-96. `baroclinic-instability`, `large-vortices` and `uniform_field` are for QG, and "
        "the others for shallow water.",
        "analytic initial state",
        "",
    ),
    (
        "Covariances",
        "These sections build B, and any other covariance of a state.",
        "",
        """chain: ChainOptions, values: Values SignedValues Angles,
        anisotropy: AnisotropyOptions, weights between variables: PairWeight""",
    ),
    (
        "Central blocks",
        "A chain's central block is a covariance, and often a plain correlation.",
        "central block",
        "any block: BlockOptions",
    ),
    (
        "Outer blocks",
        "These give errors their size, and tie variables together.",
        "outer block",
        "",
    ),
    (
        "Parameters of a block",
        "These sections read a block's parameters, estimate them, or give them by group.",
        "",
        """read: ReadOptions, calibration: CalibrationOptions, calibration of radii: HdiagOptions,
        sampling: Averaging, BUMP: BumpOptions, drivers: Drivers, groups: BumpModel,
        radii by group: LengthScales, radius of a group: GroupLength,
        group of diffusion: ScaleGroup, lengths of diffusion: Scales, band: Band""",
    ),
    (
        "Observing",
        "These sections say what is observed, and how far it is trusted.",
        "",
        """observations: ObservationsOptions LocalObservations,
        observer: ObserverOptions LocalObserver, obs space: ObsSpaceOptions,
        get values: GetValuesOptions, obs error: ObsErrorOptions, error covariance: ErrorOptions,
        correlated pairs: PairingOptions,
        horizontal localization: ObsLocalization, vertical localization: VerticalTaperOptions""",
    ),
    (
        "Networks",
        "Under `generate`, a network says where and when a simulated truth is observed.",
        "network",
        "stations: StationKeys",
    ),
    (
        "Operators",
        "An `obs operator` works out what an instrument would read in a state.",
        "observation operator",
        "vertical position: VerticalOptions QgOptions",
    ),
    (
        "Filters",
        "Each entry of `obs filters` decides which observations are used, or with what errors.",
        "filter",
        "any filter: FilterOptions, where: Condition, action: Action, variable: VariableName",
    ),
    (
        "Bias",
        "These sections correct an instrument's bias, or simulate one.",
        "",
        "obs bias: BiasOptions, variance of the bias: BiasCovarianceOptions, true bias: TrueTerm",
    ),
    ("Predictors", "A bias depends on these known quantities.", "predictor", "order: PowerOptions"),
)
_NOUNS = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    Path: "path",
    datetime: "date",
    timedelta: "duration",
}
_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


class Row(NamedTuple):
    key: str
    value: str
    default: str
    meaning: str


class Table(NamedTuple):
    """One section of the page. `chooser` is the key whose values its chapter lists."""

    title: str
    about: str
    classes: list[Any]
    chooser: str


class Reference:
    """The page. Each key has one row, to which the other sections that take it link."""

    def __init__(self) -> None:
        schema = Schema()
        self.registries = schema.registries
        named = {base.__name__: base for cls in schema.names for base in cls.__mro__}
        self.chapters: dict[str, list[Table]] = {}
        for chapter, _, kind, outline in _CHAPTERS:
            tables = self.chapters[chapter] = []
            chooser = self.registries[kind].key if kind else ""
            for title, names in re.findall(r"\s*([^:]+): ([\w ]+),?", outline):
                classes = [named[name] for name in names.split()]
                tables.append(Table(title, _sentence(classes[0]), classes, chooser))
            shared = {cls for own in self.chapters.values() for t in own for cls in t.classes}
            for cls, names in choices(self.registries[kind]).items() if kind else ():
                about = "" if cls.Options in shared else _sentence(cls.Options)
                tables.append(
                    Table(_title(kind, names), about or _sentence(cls), [cls.Options], chooser)
                )
        tables = [table for own in self.chapters.values() for table in own]
        self.homes = {
            cls: table.title
            for table in tables[::-1]
            for cls in table.classes
            if [*cls.model_fields] != [table.chooser]
        }

    def markdown(self) -> Iterator[str]:
        yield _OPENING
        yield from (f"1. {_link(chapter)}" for chapter in self.chapters)
        shown: dict[Row, str] = {}
        for chapter, about, kind, _ in _CHAPTERS:
            yield f"\n## {chapter}\n\n{about}\n"
            tables = self.chapters[chapter]
            if registry := self.registries.get(kind):
                default = f", by default `{registry.default}`" if registry.default else ""
                links = (
                    _link(_title(kind, names), f"`{name}`")
                    for names in choices(registry).values()
                    for name in names
                )
                yield f"`{registry.key}` chooses one{default}: {', '.join(links)}."
            else:
                yield " · ".join(_link(table.title) for table in tables)
            for table in tables:
                yield from self._section(table, shown)

    def _section(self, table: Table, shown: dict[Row, str]) -> Iterator[str]:
        """Yield a section, and add its rows to those that have been shown."""
        rows: dict[str, Row] = {}
        bases = [base for cls in table.classes for base in self._bases(cls, table.title)]
        for cls in table.classes:
            for row in self._rows(cls, table.title):
                rows.setdefault(row.key, row)
        rows.pop(table.chooser, None)
        elsewhere: dict[str, list[str]] = {}
        for row in list(rows.values()):
            if (home := shown.setdefault(row, table.title)) != table.title:
                elsewhere.setdefault(home, []).append(f"`{rows.pop(row.key).key}`")
        more = {self.homes[base]: f"the keys of {_link(self.homes[base])}" for base in bases}
        for home, keys in elsewhere.items():
            more.setdefault(home, f"{', '.join(keys)} as in {_link(home)}")
        yield f"\n### {table.title}\n\n{table.about}"
        if more:
            yield f"It {'also ' * bool(rows)}takes {', and '.join(more.values())}."
        if rows:
            yield "\n| key | value | default | meaning |\n|---|---|---|---|"
            yield from (f"| `{row.key}` | {' | '.join(row[1:])} |" for row in rows.values())

    def _bases(self, cls: Any, title: str) -> list[Any]:
        """Return the nearest classes that this one inherits from, and that stand elsewhere."""
        found = [base for base in cls.__mro__ if self.homes.get(base, title) != title]
        return [base for base in found if not any(base in other.__mro__[1:] for other in found)]

    def _rows(self, cls: Any, title: str = "", prefix: str = "") -> Iterator[Row]:
        """Yield the keys that no base gives, each followed by those that are nested in it."""
        bases = self._bases(cls, title)
        owners: dict[str, type] = {}  # in the order of the source, where a field is last declared
        for owner in reversed(cls.__mro__):
            for attribute in inspect.get_annotations(owner):
                owners.pop(attribute, None)
                owners[attribute] = owner
        for attribute, owner in owners.items():
            field = cls.model_fields.get(attribute)
            if field and not any(issubclass(base, owner) for base in bases):
                key, nested = prefix + field.alias, list[Row]()
                kind = Literal[*WORDS[field.alias]] if field.alias in WORDS else field.annotation
                value = self._value(kind, field.metadata, key, nested)
                meaning, _, default = note(cls, attribute)[:-1].partition("; by default ")
                yield Row(key, value, default or _default(field), meaning and f"{meaning}.")
                yield from nested

    def _value(self, kind: Any, metadata: Sequence[Any], key: str, nested: list[Row]) -> str:
        """Describe a type, and add to `nested` the keys of a section that has no table."""
        origin, arguments = get_origin(kind), get_args(kind)
        if registry := registry_of(metadata):
            return _link(next(c[0] for c in _CHAPTERS if c[2] == registry.kind), registry.kind)
        if kind is GeometryOptions:
            return _link("Geometries", "geometry")
        if kind == Channels:
            return "integers, as `1-4, 7`"
        if origin is Annotated:
            return self._value(arguments[0], [*metadata, *arguments[1:]], key, nested)
        if origin is Literal:
            return ", ".join(f"`{_written(word)}`" for word in arguments)
        if origin in (Union, UnionType) and Any not in arguments:
            kinds = (item for item in arguments if item is not NoneType)
            return " or ".join(self._value(item, metadata, key, nested) for item in kinds)
        if origin is dict:
            return f"by name: {self._value(arguments[1], (), f'{key}.NAME', nested)}"
        if origin is tuple:
            count = "" if ... in arguments else f" of {len(arguments)}"
            return f"list{count}: {self._value(arguments[0], (), key, nested)}"
        if kind in self.homes:
            return _link(self.homes[kind])
        if isinstance(kind, type) and issubclass(kind, Options):
            nested += self._rows(kind, prefix=f"{key}.")
            links = [_link(self.homes[base]) for base in self._bases(kind, "")]
            return " and ".join(links + ["the keys below"] * bool(nested))
        limits = (
            f"{sign} {getattr(item, name):,.9g}"
            for item in metadata
            for name, sign in _SIGNS.items()
            if hasattr(item, name)
        )
        return f"{_NOUNS.get(kind, 'any')} {', '.join(limits)}".strip()


def _title(kind: str, names: Sequence[str]) -> str:
    return f"{names[0]} ({kind.split()[-1]})"


def _sentence(cls: type) -> str:
    return " ".join((cls.__dict__.get("__doc__") or "").split("\n\n")[0].split())


def _link(title: str, text: str = "") -> str:
    anchor = re.sub(r"[^\w-]", "", title.lower().replace(" ", "-"))
    return f"[{text or title}](#{anchor})"


def _written(value: Any) -> str:
    return f"{value:.9g}" if isinstance(value, float) else json.dumps(value).replace('"', "")


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    default = None if field.default_factory else plain(field.default)
    return "" if default in (None, []) else f"`{_written(default)}`"
