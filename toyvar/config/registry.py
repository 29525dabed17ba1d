"""Registries, which map YAML names to classes that each declare their own `Options`."""

import difflib
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

from toyvar.config.options import Options, as_section
from toyvar.config.plugins import is_loaded_by_workers, load_installed
from toyvar.core.errors import in_any_case, suggestion

Product = TypeVar("Product")
Class = TypeVar("Class", bound=type)

_registered: list[type] = []


class Registry(Generic[Product]):
    """The classes of one kind, chosen by the value of `key`."""

    def __init__(self, kind: str, key: str, default: str | None = None) -> None:
        self.kind = kind
        self.key = key
        self.default = default
        self._known: dict[str, Any] = {}  # each name's class or, until it is imported, its module
        self.refused: dict[str, str] = {}  # JEDI names that need more than a list of ours

    def find_in(self, package: str, modules: Mapping[str, Sequence[str]]) -> None:
        """Note which names each module of a package registers. A run imports those that it uses."""
        for module, names in modules.items():
            self._known |= dict.fromkeys(names, f"{package}.{module}")

    def named(self, name: str) -> Any:
        """Return the class of this name, or None."""
        if isinstance(module := self._known.get(name), str):
            import_module(module)  # which registers the class
        return self._known.get(name)

    @property
    def classes(self) -> dict[str, Any]:
        """Return every class by name. This imports them all, which `named` does not."""
        for name in list(self._known):
            self.named(name)
        return self._known

    @classes.setter
    def classes(self, classes: dict[str, Any]) -> None:
        self._known = classes

    def register(self, *names: str) -> Callable[[Class], Class]:
        def add(cls: Class) -> Class:
            for name in names:
                self.named(name)  # if imported later, toyvar's own class would take the name back
                self._known[name] = cls
            _registered.append(cls)
            return cls

        return add

    def parse(self, raw: Any) -> Any:
        """Validate a section with the options of the class that it names."""
        if isinstance(raw, Options):
            return raw
        section = as_section(raw, f'with the key "{self.key}"')
        section.match_case([self.key])
        if self.key not in section:
            if self.default is None:
                for typo in difflib.get_close_matches(self.key, section, n=1, cutoff=0.75):
                    raise section.error(typo, f'unknown key.\nDid you mean "{self.key}"?')
                raise section.error(None, f'the key "{self.key}" is missing.')
            section.put(self.key, self.default)
        name = str(section[self.key])
        if name not in self._known:
            load_installed()
            section[self.key] = name = in_any_case(name, [*self._known, *self.refused])
        if name in self.refused:
            raise section.error(self.key, f"{name} is not supported: {self.refused[name]}.")
        if name not in self._known:
            hint = suggestion(name, self._known, "toyvar has")
            if hint.endswith("?"):
                hint += f" toyvar has: {', '.join(sorted(self._known))}."
            raise section.error(self.key, f'no {self.kind} named "{name}".\n{hint}')
        if missing := sorted(getattr(self.named(name), "__abstractmethods__", ())):
            methods = " or ".join(missing)
            raise section.error(self.key, f"the class of {name} has no method {methods}.")
        return self.named(name).Options.model_validate(section)

    def build(self, options: Options, *arguments: Any) -> Product:
        """Return an instance of the class that the options name."""
        with options.blame():
            return self.named(getattr(options, self.key.replace(" ", "_")))(options, *arguments)


def has_local_classes() -> bool:
    """Tell whether a class was registered in a way that another process would not repeat."""
    return any(not is_loaded_by_workers(cls.__module__) for cls in _registered)


def source_files() -> list[Path]:
    """Return the files of the registered classes that are not toyvar's own."""
    modules = {cls.__module__ for cls in _registered if cls.__module__.split(".")[0] != "toyvar"}
    files = (getattr(sys.modules.get(name), "__file__", None) for name in sorted(modules))
    return [Path(file) for file in files if file]
