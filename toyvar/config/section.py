"""Raw configuration that remembers the file and line of every key."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.errors import InputError, in_any_case

_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


@dataclass(frozen=True)
class Where:
    """A place in a configuration."""

    source: str = "configuration"
    folder: Path | None = None  # the YAML's folder, where relative inputs are looked for second
    line: int | None = None
    keys: tuple[str | int, ...] = ()

    @property
    def folders(self) -> list[Path]:
        """Return the folders in which a relative input is looked for, in order."""
        return list(dict.fromkeys([Path.cwd(), self.folder or Path.cwd()]))

    def child(self, key: str | int, line: int | None = None) -> "Where":
        return replace(self, keys=(*self.keys, key), line=line or self.line)

    def parent(self) -> "Where":
        return replace(self, keys=self.keys[:-1])

    def error(self, message: str) -> InputError:
        error = InputError(f"{self}: {message}")
        error.located = True
        return error

    def __str__(self) -> str:
        path = "".join(f"[{key}]" if isinstance(key, int) else f" > {key}" for key in self.keys)
        file = self.source if self.line is None else f"{self.source}:{self.line}"
        return f"{file}: {path.removeprefix(' > ')}" if path else file


class Section(dict[str, Any]):
    """A YAML mapping. Values are scalars, lists and other sections."""

    def __init__(self, where: Where) -> None:
        super().__init__()
        self.where = where
        self.places: dict[str, Where] = {}
        self.inputs: list[Path] = []  # the files that parsing found for its own keys

    def place(self, key: str | None) -> Where:
        return self.where if key is None else self.places.get(key) or self.where.child(key)

    def error(self, key: str | None, message: str) -> InputError:
        return self.place(key).error(message)

    def put(self, key: str, value: Any, where: Where | None = None) -> None:
        self.places[key] = where or self.place(key)
        self[key] = located(value, self.places[key])

    def copy(self) -> "Section":
        twin = Section(self.where)
        twin.update(self)
        twin.places.update(self.places)
        return twin

    def editable(self, key: str) -> "Section | None":
        """Replace a subsection by a copy that may be changed, and return it, if there is one."""
        if not isinstance(section := self.get(key), Section):
            return None
        self[key] = section = section.copy()
        return section

    def match_case(self, known: Collection[str]) -> None:
        """Respell keys that differ from a known one only in letter case.

        A key of several words is no variable's name, so it is lowered in any event.
        """
        for key in [key for key in self if key not in known]:
            spelled = in_any_case(key.lower() if " " in key else key, known)
            if spelled != key:
                self.rename(key, spelled)

    def rename(self, old: str, new: str) -> None:
        """Translate another spelling of a key. Errors still name the key as it was written."""
        if old in self:
            if new in self:
                raise self.error(old, f'this is another spelling of "{new}". Keep one of them.')
            self.put(new, self.pop(old), self.place(old))

    def nest(self, parent: str, keys: Mapping[str, str]) -> None:
        """Move keys down into a new section, `parent`, under new names."""
        present = [old for old in keys if old in self]
        if present and parent in self:
            raise self.error(present[0], f'this is another spelling of "{parent}". Keep one.')
        if present:
            inner = Section(self.where)
            for old in present:
                inner.put(keys[old], self.pop(old), self.place(old))
            self.put(parent, inner, self.where)

    def lift(self, parent: str) -> None:
        """Move the keys of the section `parent` up into this one."""
        inner = self.get(parent)
        if isinstance(inner, Section):
            del self[parent]
            for key, value in inner.items():
                if key in self:
                    raise inner.error(key, f'this key is also given beside "{parent}".')
                self.put(key, value, inner.place(key))


def located(value: Any, where: Where) -> Any:
    """Turn plain Python data into sections. Sections within it keep their own places."""
    if isinstance(value, Section):
        return value
    if isinstance(value, Mapping):
        section = Section(where)
        for key, item in value.items():
            section.put(str(key), item)
        return section
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [located(item, where.child(index)) for index, item in enumerate(value)]
    return value


def from_python(value: Any, where: Where) -> Any:
    """Turn a user's data into sections. Also read 800.0e3, which PyYAML leaves as text."""

    def read(item: Any) -> Any:
        if isinstance(item, Mapping) and not isinstance(item, Section):
            return {key: read(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [read(inner) for inner in item]
        return float(item) if isinstance(item, str) and _EXPONENT.fullmatch(item) else item

    return located(read(value), where)
