"""Every YAML key as a JSON Schema, found by walking the options.

A key's note is the comment beside its field, or just above it. It is read from the source only
here, so it costs a run nothing. It may end with "; by default ...", where the field does not tell.
"""

import ast
import inspect
import json
import re
from collections.abc import Collection, Sequence
from datetime import timedelta
from functools import cache
from itertools import takewhile
from pathlib import Path
from textwrap import dedent
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import PlainValidator

from toyvar.apps.catalogue import applications
from toyvar.biascorr.predictors.base import AnyPredictor, predictors
from toyvar.config.options import Options, plain
from toyvar.config.registry import Registry
from toyvar.covariance.block import AnyCentralBlock, central_blocks
from toyvar.ensemble.localization import UNITS
from toyvar.io.geometry_options import KINDS, GeometryOptions
from toyvar.variational.cost_types.window_model import COST_TYPES
from toyvar.variational.minimizers.minimizer import ALGORITHMS

Node = dict[str, Any]

WORDS: dict[str, Collection[str]] = {  # the choices whose fields are plain text
    "cost type": COST_TYPES,
    "algorithm": ALGORITHMS,
    "lengthscale units": dict.fromkeys(UNITS.values()),
}
_JSON_TYPES = {
    bool: "boolean",
    int: "integer",
    float: "number",
    Path: "string",
    timedelta: "string",
}
_WRAPPED: dict[Any, Registry[Any]] = {
    get_args(AnyPredictor)[1].func: predictors,
    get_args(AnyCentralBlock)[1].func: central_blocks,
}


@cache
def _comments(cls: type) -> dict[str, str]:
    """Return the comment of each field that has one in this very class."""
    source = dedent(inspect.getsource(cls))
    lines, found = source.splitlines(), {}
    for node in ast.iter_child_nodes(ast.parse(source).body[0]):
        if isinstance(node, ast.AnnAssign):
            before = map(str.strip, reversed(lines[: node.lineno - 1]))
            above = [line[2:] for line in takewhile(lambda line: line.startswith("# "), before)]
            beside = re.findall(r"  # (?!type:)(.*)", lines[node.lineno - 1])
            if text := " ".join(above[::-1] + beside):
                found[ast.unparse(node.target)] = text
    return found


def note(cls: type, attribute: str) -> str:
    """Return a field's comment, or else the one that it inherits, with a capital and a stop."""
    owners = (owner for owner in cls.__mro__ if owner.__module__.startswith("toyvar."))
    text = next(filter(None, (_comments(owner).get(attribute) for owner in owners)), "")
    text = re.sub(r"^(a|[a-z]{2,})\b", lambda word: word[0].capitalize(), text)  # and no symbol
    return text and text.removesuffix(".") + "."


def registry_of(metadata: Sequence[Any]) -> Registry[Any] | None:
    """Return the registry whose classes a field with this metadata chooses from, if any."""
    for parse in (item.func for item in metadata if isinstance(item, PlainValidator)):
        return _WRAPPED.get(parse) or getattr(parse, "__self__", None)
    return None


def choices(registry: Registry[Any]) -> dict[Any, list[str]]:
    """Return each class of a registry with its names, in the order of their first names."""
    found: dict[Any, list[str]] = {}
    for name, cls in list(registry.classes.items()):
        found.setdefault(cls, []).append(name)
    return dict(sorted(found.items(), key=lambda item: item[1][0].lower()))


class Schema:
    """The schema of every section, in `definitions`. `names` has the name of each class's."""

    def __init__(self) -> None:
        self.definitions: dict[str, Node] = {}
        self.names: dict[Any, str] = {}
        self.registries: dict[str, Registry[Any]] = {}
        self.roots = [
            self._section(app.Options, f"application {app.name}") for app in applications()
        ]

    def _section(self, cls: Any, name: str) -> Node:
        if cls not in self.names:
            self.names[cls] = f"{name} ({cls.__qualname__})" if name in self.definitions else name
            properties: Node = {}
            self.definitions[self.names[cls]] = {"properties": properties}
            for attribute, field in cls.model_fields.items():
                node = self._value(field.annotation, field.metadata, field.alias)
                node["description"] = text = note(cls, attribute)
                given = not (field.is_required() or field.default_factory or "by default" in text)
                if given and field.default not in (None, ()):
                    node["default"] = plain(field.default)
                if field.alias in WORDS:  # which may also be written in another letter case
                    node["examples"] = list(WORDS[field.alias])
                properties[field.alias] = node
        return _pointer(self.names[cls])

    def _choice(self, registry: Registry[Any]) -> Node:
        if (name := registry.kind) not in self.registries:
            self.registries[name] = registry
            cases: list[Node] = []
            chooser = {registry.key: {"examples": list(registry.classes)}}
            self.definitions[name] = {"properties": chooser, "allOf": cases}
            for cls, names in choices(registry).items():
                chosen = {"properties": {registry.key: {"enum": names}}, "required": [registry.key]}
                then = self._section(cls.Options, f"{name} {names[0]}")
                cases.append({"if": chosen, "then": then})
        return _pointer(name)

    def _value(self, kind: Any, metadata: Sequence[Any], key: str) -> Node:
        origin, arguments = get_origin(kind), get_args(kind)
        if registry := registry_of(metadata):
            return self._choice(registry)
        if origin is Annotated:
            return self._value(arguments[0], arguments[1:], key)
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin in (Union, UnionType):
            nodes = [self._value(item, (), key) for item in arguments if item is not NoneType]
            return {"anyOf": nodes} if nodes[1:] else nodes[0]
        if origin is dict:
            return {"additionalProperties": self._value(arguments[1], (), key)}
        if origin is tuple:
            return {"items": self._value(arguments[0], (), key)}
        if kind is GeometryOptions:
            return {"anyOf": [self._section(cls, f"geometry {own}") for own, cls in KINDS.items()]}
        if isinstance(kind, type) and issubclass(kind, Options):
            return self._section(kind, key)
        return {"type": [_JSON_TYPES[kind], "null"]} if kind in _JSON_TYPES else {}

    def text(self) -> str:
        """Return the JSON Schema. It lets unlisted keys through, as they may be other spellings."""
        head = {
            "$schema": "http://json-schema.org/draft-07/schema#",
            "title": "A toyvar experiment",
        }
        body = {"type": "object", "anyOf": self.roots, "definitions": self.definitions}
        return json.dumps(head | body, indent=1, ensure_ascii=False)


def _pointer(name: str) -> Node:
    return {"$ref": f"#/definitions/{name.replace(' ', '%20')}"}
