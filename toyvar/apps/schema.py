"""Every YAML key, found by walking the options: as a JSON Schema, and as a page of the manual."""

import inspect
import json
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import PlainValidator

from toyvar.apps.catalogue import applications
from toyvar.biascorr.predictors.base import AnyPredictor, predictors
from toyvar.config.options import Options, plain
from toyvar.config.registry import Registry
from toyvar.covariance.block import AnyCentralBlock, central_blocks
from toyvar.io.geometry_options import KINDS, GeometryOptions

Schema = dict[str, Any]

_SCALARS: dict[Any, tuple[str, str]] = {  # what the manual calls it, and its JSON type
    bool: ("true or false", "boolean"),
    int: ("integer", "integer"),
    float: ("number", "number"),
    str: ("text", ""),
    Path: ("path", "string"),
    datetime: ("date", ""),
    timedelta: ("duration", "string"),
}
_HEADER = ("| key | value | default | note |", "|---|---|---|---|")
_TITLES = {  # of sections that stand under several keys, or share a key with another
    "TwinOptions": "application analysis with a nature run",
    "Values": "values",
    "StateOutput": "state output",
    "AnalysisOutput": "analysis output",
    "Bounds": "analysis bounds",
    "StateSeries": "states",
    "StateFile": "state",
    "ChainOptions": "chain",
    "Members": "ensemble in files",
    "Predictors": "predictors",
    "VariableName": "variable",
    "VarDiagnostics": "diagnostics of the variance",
    "BiasCovarianceOptions": "covariance of the bias",
    "PriorVariance": "prior variance",
}
_WRAPPED: dict[Any, Registry[Any]] = {
    get_args(AnyPredictor)[1].func: predictors,
    get_args(AnyCentralBlock)[1].func: central_blocks,
}


def _remarks(cls: type) -> dict[str, str]:
    """Return the comment beside each field, by the field's name."""
    owners = [owner for owner in reversed(cls.__mro__) if issubclass(owner, Options)]
    lines = "".join(
        inspect.getsource(owner) for owner in owners if owner.__module__.startswith("toyvar.")
    )
    return dict(re.findall(r"^ +(\w+): [^#\n]*# (?!type:)(.*)$", lines, re.MULTILINE))


def _sentence(cls: type) -> str:
    return " ".join((cls.__dict__.get("__doc__") or "").split("\n\n")[0].split())


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    default = None if field.default_factory else plain(field.default)
    return "" if default in (None, []) else json.dumps(default).strip('"')


class Reference:
    """All sections of YAML, each with a schema in `definitions` and a table in `tables`."""

    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self.tables: dict[str, list[str]] = {}
        self._parents: list[str] = []
        self._names: dict[Any, str] = {}
        self.roots = [
            self._section(app.Options, f"application {app.name}", app) for app in applications()
        ]

    def _section(self, cls: Any, name: str, owner: type | None = None) -> tuple[str, Schema]:
        if (cls, owner) not in self._names:
            name = _TITLES.get(cls.__name__, name)
            name = f"{name} in {self._parents[-1]}" if name in self.tables else name
            self._parents.append(name)
            self._names[cls, owner] = name
            about = " ".join(filter(None, map(_sentence, filter(None, (owner, cls)))))
            rows = self.tables[name] = [about, "", *_HEADER]
            properties, remarks = {}, _remarks(cls)
            for attribute, field in cls.model_fields.items():
                text, schema = self._value(field.annotation, field.metadata, field.alias)
                note = remarks.get(attribute, "")
                rows.append(f"| `{field.alias}` | {text} | {_default(field)} | {note} |")
                properties[field.alias] = schema | ({"description": note} if note else {})
            self.definitions[self._parents.pop()] = {"properties": properties}
        return self._link(self._names[cls, owner])

    def _link(self, name: str) -> tuple[str, Schema]:
        anchor = re.sub(r"[^\w-]", "", name.lower().replace(" ", "-"))
        return f"[{name}](#{anchor})", {"$ref": f"#/definitions/{name.replace(' ', '%20')}"}

    def _choice(self, registry: Registry[Any]) -> tuple[str, Schema]:
        if (name := registry.kind) not in self.tables:
            rows = self.tables[name] = [f"`{registry.key}` chooses one of these.", ""]
            cases = []
            for cls in dict.fromkeys(registry.classes.values()):
                names = [key for key, registered in registry.classes.items() if registered is cls]
                link, schema = self._section(cls.Options, f"{name} {names[0]}", cls)
                rows.append(f"- {', '.join(f'`{alias}`' for alias in names)}: {link}")
                chosen = {"properties": {registry.key: {"enum": names}}, "required": [registry.key]}
                cases.append({"if": chosen, "then": schema})
            self.definitions[name] = {
                "properties": {registry.key: {"examples": list(registry.classes)}},
                "allOf": cases,
            }
        return self._link(name)

    def _value(self, kind: Any, metadata: list[Any], key: str) -> tuple[str, Schema]:
        origin, arguments = get_origin(kind), get_args(kind)
        for parse in (item.func for item in metadata if isinstance(item, PlainValidator)):
            if registry := _WRAPPED.get(parse) or getattr(parse, "__self__", None):
                return self._choice(registry)
        if origin is Annotated:
            return self._value(arguments[0], list(arguments[1:]), key)
        if origin is Literal:
            words = (json.dumps(argument).strip('"') for argument in arguments)
            return " or ".join(f"`{word}`" for word in words), {"enum": list(arguments)}
        if origin in (Union, UnionType):
            present = [argument for argument in arguments if argument is not NoneType]
            return _either([self._value(argument, [], key) for argument in present])
        if origin in (tuple, dict):
            text, schema = self._value(arguments[1 if origin is dict else 0], [], key)
            if origin is dict:
                return f"by name: {text}", {"additionalProperties": schema}
            return f"list: {text}", {"items": schema}
        if kind is GeometryOptions:
            kinds = {cls: first for first, cls in reversed(KINDS.items())}
            return _either(
                [self._section(cls, f"geometry {first}") for cls, first in reversed(kinds.items())]
            )
        if isinstance(kind, type) and issubclass(kind, Options):
            return self._section(kind, key)
        text, json_type = _SCALARS.get(kind, ("any", ""))
        return text, {"type": [json_type, "null"]} if json_type else {}

    def schema(self) -> str:
        """Return the JSON Schema. It lets unlisted keys through, as they may be other spellings."""
        head = {
            "$schema": "http://json-schema.org/draft-07/schema#",
            "title": "A toyvar experiment",
        }
        body = {"anyOf": [schema for _, schema in self.roots], "definitions": self.definitions}
        return json.dumps(head | {"type": "object"} | body, indent=1, ensure_ascii=False)

    def markdown(self) -> Iterator[str]:
        yield "# Every YAML key\n"
        yield "`make docs` generates this page from the options. [Coming from JEDI](jedi.md) lists"
        yield "other spellings. A date is `2010-01-01T06:00:00Z`, and a duration `PT6H` or `P2D`.\n"
        yield "The top-level keys choose the application:\n"
        yield from (f"- {link}" for link, _ in self.roots)
        for name, rows in self.tables.items():
            yield f"\n## {name}\n"
            yield "\n".join(rows).strip()


def _either(choices: list[tuple[str, Schema]]) -> tuple[str, Schema]:
    if len(choices) == 1:
        return choices[0]
    return " or ".join(text for text, _ in choices), {"anyOf": [schema for _, schema in choices]}
