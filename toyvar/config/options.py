"""Typed, frozen options. Each knows where it was written, so late errors can name the key."""

import logging
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PrivateAttr,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from toyvar.config.section import Section, Where, located
from toyvar.core.errors import InputError, in_any_case, suggestion
from toyvar.core.time import format_date, format_duration, parse_date, parse_duration

log = logging.getLogger("toyvar")

_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_parsing: ContextVar[Section] = ContextVar("parsing")


class Options(BaseModel):
    """A section of the YAML. The field `time_window` is the key `time window`."""

    model_config = ConfigDict(
        frozen=True,
        alias_generator=lambda name: name.rstrip("_").replace("_", " "),
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    # JEDI keys that do not change the result, and keys that would and are not supported.
    accepted: ClassVar[tuple[str, ...]] = ()
    refused: ClassVar[Mapping[str, str]] = {}
    warned: ClassVar[Mapping[str, str]] = {}  # accepted keys that get a warning, with the reason

    # The usual kinds of other spellings. `translate` rewrites the rest.
    renamed: ClassVar[Mapping[str, str]] = {}  # our key for each other one
    any_case: ClassVar[Mapping[str, Collection[str]]] = {}  # a key's words, in any letter case
    short_for: ClassVar[str] = ""  # the key whose word may stand for this whole section

    _section: Section = PrivateAttr()

    @classmethod
    def translate(cls, section: Section) -> None:
        """Rewrite other spellings into ours, before the keys are checked."""

    def check(self) -> None:
        """Raise `self.error` where values that are valid alone do not fit together."""

    def error(self, key: str | None, message: str) -> InputError:
        return self._section.error(key, message)

    def place(self, key: str | None = None) -> Where:
        return self._section.place(key)

    @contextmanager
    def blame(self, key: str | None = None) -> Iterator[None]:
        """Put the place of `key` in front of input errors that name no key yet."""
        try:
            yield
        except InputError as error:
            if error.located:
                raise
            raise self.error(key, str(error)) from None

    def one_of(self, *keys: str, required: bool = True) -> None:
        """Check that no more than one of these keys is given."""
        given = [key for key in keys if key in self._section]
        if len(given) > 1:
            raise self.error(given[1], f'"{given[0]}" is also given. Keep one of them.')
        if required and not given:
            raise self.error(None, "needs " + " or ".join(f'"{key}"' for key in keys) + ".")

    def forbid(self, keys: Iterable[str], message: str) -> None:
        """Raise an error with this message if any of these keys is given."""
        for key in filter(self.given, keys):
            raise self.error(key, message)

    def given(self, key: str) -> bool:
        return key in self._section

    def dump(self) -> dict[str, Any]:
        """Return plain data, with defaults filled in, that parses to the same options."""
        fields = type(self).model_fields
        values = {field.alias: getattr(self, name) for name, field in fields.items()}
        return {str(key): plain(value) for key, value in values.items() if value is not None}

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        """Have a section within another build its validator only if a YAML has that section.

        A user's sections are built at once, as some of pydantic's features must see their fields.
        """
        if handler.field_name is None or not cls.__module__.startswith("toyvar."):
            return handler(source)
        return core_schema.no_info_plain_validator_function(cls.model_validate)

    @model_validator(mode="wrap")
    @classmethod
    def _parse(cls, raw: Any, validate: Any) -> Self:
        if isinstance(raw, cls):
            return raw
        section = as_section(raw)
        cls._respell(section)
        cls._check_keys(section)
        token = _parsing.set(section)
        try:
            options = validate(section)
        except ValidationError as error:
            raise _input_error(error, section) from None
        finally:
            _parsing.reset(token)
        options._section = section
        options.check()
        return options

    @classmethod
    def _respell(cls, section: Section) -> None:
        """Rewrite the other spellings that the class declares, and those that it translates."""
        section.match_case([*_types(cls), *cls.accepted])
        for old, new in cls.renamed.items():
            section.rename(old, new)
        for key, words in cls.any_case.items():
            if isinstance(word := section.get(key), str):
                section[key] = in_any_case(word, words)
        cls.translate(section)
        for key, inner in _short_forms(cls).items():
            if key in section:
                section.put(key, _written_out(section[key], inner))

    @classmethod
    def _check_keys(cls, section: Section) -> None:
        fields = _types(cls)
        for key, value in list(section.items()):
            if key in cls.refused:
                raise section.error(key, f"not supported: {cls.refused[key]}.")
            if key not in fields and key not in cls.accepted:
                raise section.error(key, f"unknown key.\n{suggestion(key, fields)}")
            if key in cls.warned and value:
                log.warning("%s: this has no effect. %s.", section.place(key), cls.warned[key])
            if key not in fields or value is None:
                del section[key]
            elif isinstance(value, bool):  # pydantic would take it for 0 or 1
                kind = fields[key]
                if not {bool, False} & {kind, *get_args(kind)}:
                    raise section.error(key, f"cannot be {describe(value)}.")


@cache
def _types(cls: type[Options]) -> dict[str, Any]:
    """Return the type of each key."""
    return {str(field.alias): field.annotation for field in cls.model_fields.values()}


@cache
def _short_forms(cls: type[Options]) -> dict[str, str]:
    """Return the keys whose sections may be written as one word, each with that word's key."""

    def short_for(kind: Any) -> str:
        return getattr(kind, "short_for", "") or "".join(map(short_for, get_args(kind)))

    return {key: inner for key, kind in _types(cls).items() if (inner := short_for(kind))}


def _written_out(value: Any, key: str) -> Any:
    """Expand a word, or each word of a list, to the section `{key: word}`."""
    if isinstance(value, list):
        return [_written_out(item, key) for item in value]
    return {key: value} if isinstance(value, str) else value


def as_section(raw: Any, expected: str = "of keys") -> Section:
    """Return a copy of a mapping as a section, for a parser to change."""
    if not isinstance(raw, Mapping):
        raise ValueError(f"expected a section {expected}, not {describe(raw)}")
    return located(raw, Where()).copy()


def describe(value: Any) -> str:
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "a section of keys"
    if value is None or isinstance(value, bool):
        return {None: "nothing", True: "true", False: "false"}[value]
    return f'"{value}"' if isinstance(value, str) else str(value)


def _input_error(error: ValidationError, section: Section) -> InputError:
    fault = error.errors()[0]
    key, *rest = fault["loc"]
    if fault["type"] == "missing" and not rest:
        return section.error(None, f'the key "{key}" is missing.')
    where = section.place(str(key))
    for part in rest:
        where = where.child(part) if isinstance(part, int) else where
    if fault["type"] == "value_error":
        return where.error(f"{fault['ctx']['error']}.")
    if fault["type"] in ("too_short", "string_too_short"):
        return where.error("cannot be empty.")
    if isinstance(fault["input"], str) and _DECIMAL_COMMA.fullmatch(fault["input"]):
        return where.error(f'"{fault["input"]}" has a comma. Write numbers as 1234.5.')
    message = fault["msg"].replace("Input should be", "expected").replace("valid tuple", "list")
    message = message.replace("expected greater", "must be greater").replace("a valid ", "a ")
    message = message.replace("expected less", "must be less").replace("a integer", "an integer")
    return where.error(f"{re.split(', unable|, got', message)[0]}, not {describe(fault['input'])}.")


def plain(value: Any) -> Any:
    if isinstance(value, Options):
        return value.dump()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, datetime):
        return format_date(value)
    if isinstance(value, timedelta):
        return format_duration(value)
    return str(value) if isinstance(value, Path) else value


def input_folders() -> list[Path]:
    """Return the working directory and the folder of the YAML that is being parsed."""
    return _parsing.get().where.folders


def find_input(path: Path) -> Path:
    for folder in (folders := input_folders()):
        candidate = folder / path.expanduser()
        if candidate.is_dir():
            raise ValueError(f"{path} is a folder, not a file")
        if candidate.exists():
            _parsing.get().inputs.append(candidate.resolve())
            return _parsing.get().inputs[-1]
    looked = "" if path.is_absolute() else f". Looked in {' and '.join(map(str, folders))}"
    raise ValueError(f"the file {path} does not exist{looked}")


def _values(value: Any) -> Iterator[Any]:
    """Yield a value and all that is within it, with each section before its contents."""
    yield value
    if isinstance(value, Options):
        value = [getattr(value, name) for name in type(value).model_fields]
    if isinstance(value, dict | tuple | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _values(item)


def sections(options: Options) -> Iterator[Options]:
    """Yield these options, and those within them at any depth."""
    return (value for value in _values(options) if isinstance(value, Options))


def named_files(options: Options) -> tuple[list[Path], list[Path]]:
    """Return the input files that these options name, at any depth, and all their other paths."""
    inputs = [path for section in sections(options) for path in section._section.inputs]
    found = set(map(id, inputs))  # by identity, as an output may be spelt like an input
    others = [path for path in _values(options) if isinstance(path, Path) and id(path) not in found]
    return list(dict.fromkeys(inputs)), others


def input_files(options: Options) -> list[Path]:
    """Return the files that these options read, but for those that they also write."""
    inputs, others = named_files(options)
    outputs = {path.resolve() for path in others}
    return [path for path in inputs if path not in outputs]


def _positive_duration(value: object) -> timedelta:
    duration = parse_duration(value)
    if duration <= timedelta(0):
        raise ValueError(f"must be longer than zero, not {value}")
    return duration


def _not_negative(duration: timedelta) -> timedelta:
    if duration < timedelta(0):
        raise ValueError("cannot be negative")
    return duration


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f'"{repeated[0]}" is listed twice')
    return names


Date = Annotated[datetime, BeforeValidator(parse_date)]
Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
PositiveDuration = Annotated[timedelta, BeforeValidator(_positive_duration)]
Gap = Annotated[Duration, AfterValidator(_not_negative)]
InputFile = Annotated[Path, AfterValidator(find_input)]
Names = Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_distinct)]
