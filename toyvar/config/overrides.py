"""Overrides of a configuration's values, as from `--set KEY.PATH=VALUE`."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from toyvar.config.key_paths import full_keys, item_names, join_path, split_path
from toyvar.config.section import Section, Where, from_python
from toyvar.config.yaml_reader import parse_yaml
from toyvar.core.errors import InputError, suggestion

log = logging.getLogger("toyvar")

Overrides = Mapping[str, Any] | Iterable[str]


def apply_overrides(
    config: Section,
    overrides: Overrides,
    begun_with: int | None = None,
    kinds: Sequence[Collection[str]] = (),
) -> None:
    """Replace values, from a mapping of key paths or from strings of the form `path=YAML`.

    A burn-in that they do not set gives way to `cycles` that they do set, and to the shorter one
    that a resumed run was `begun_with`. A path may leave out its beginning if `kinds` gives the
    top-level keys of each kind of experiment.
    """
    before, top = _places(config), _top_keys(config, kinds) if kinds else None
    for _, where, value in _settings(config, overrides):
        _replace(config, replace(where, keys=full_keys(config, where, top)), value)
    after = _places(config)
    if not after.get("burn in") or after["burn in"] is not before.get("burn in"):
        return
    cycles, burn_in = (config["cycling"].get(key) for key in ("cycles", "burn in"))
    if not (type(cycles) is int and type(burn_in) is int):  # the options will say what is wrong
        return
    if begun_with is not None and begun_with < min(burn_in, cycles):
        shorter, why = begun_with, "as it was when this run began"
    elif 0 < cycles <= burn_in and after.get("cycles") is not before.get("cycles"):
        shorter, why = cycles // 3, f"a third of the {cycles} cycles"
    else:
        return
    log.warning("the burn-in is shortened from %d to %d, %s.", burn_in, shorter, why)
    _replace(config, replace(after["burn in"], keys=("cycling", "burn in")), shorter)


def _places(config: Section) -> dict[str, Where]:
    """Return where each key of `cycling` was written. An override gives its key a new place."""
    return dict(cycling.places) if isinstance(cycling := config.get("cycling"), Section) else {}


def spell_out(config: Section, settings: Mapping[str, Any], top: Collection[str]) -> Section:
    """Apply settings in turn, as one may add what the next names. Return them with full paths."""
    spelled = Section(Where())
    for path, where, value in _settings(config, settings):
        keys = full_keys(config, where, top)
        _replace(config, replace(where, keys=keys), value)
        spelled.pop(path := path if keys == where.keys else join_path(keys), None)
        spelled.put(path, value, where)
    return spelled


def _top_keys(config: Section, kinds: Sequence[Collection[str]]) -> set[str]:
    """Return the top-level keys of the kinds of experiment that fit the configuration best."""
    written = {key.lower() for key in config}
    fits = [len(written & {key.lower() for key in kind}) for kind in kinds]
    return {key for kind, fit in zip(kinds, fits, strict=True) if fit == max(fits) for key in kind}


def _settings(config: Section, overrides: Overrides) -> Iterator[tuple[str, Where, Any]]:
    """Yield each override's path, its place with the keys of that path, and its value."""
    if isinstance(overrides, Mapping):
        for path, value in overrides.items():
            where = _where("overrides", path, config)
            if isinstance(overrides, Section):  # written in a file
                yield path, replace(overrides.place(path), keys=where.keys), value
            else:
                yield path, where, from_python(value, where)
        return
    try:
        settings = [overrides] if isinstance(overrides, str) else list(overrides)
    except TypeError:  # such as a number, which is refused below
        settings = [overrides]  # type: ignore[list-item]
    for setting in settings:
        if not isinstance(setting, str):
            raise InputError(
                f'overrides are a dict, or texts such as "seed=2", not {setting!r:.60}.'
            )
        path, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f'--set takes KEY.PATH=VALUE, and "{setting}" has no "=".')
        where = _where("--set", path, config)
        yield path, where, parse_yaml(text, where, numbered=False)


def _where(source: str, path: str, config: Section) -> Where:
    if "" in (keys := split_path(path)):
        raise InputError(f'{source}: "{path}" is not a key path such as cycling.cycles.')
    return Where(source, config.where.folder, keys=keys)


def _own(node: Any) -> Any:
    """Return a copy of a list or a section, which other configurations may share."""
    return node.copy() if isinstance(node, list | Section) else node


def _replace(config: Section, where: Where, value: Any) -> None:
    node: Any = config
    for depth, key in enumerate(where.keys, start=1):
        here = replace(where, keys=where.keys[:depth])
        last = depth == len(where.keys)
        if isinstance(node, list):
            if not isinstance(key, int) or key >= len(node):
                message = f"expected an index below {len(node)}, the length of this list"
                if names := [name for item in node for name in item_names(item)]:
                    hint = suggestion(str(key), names, "Its items are")
                    raise here.error(f"{message}, or the name of an item.\n{hint}")
                raise here.error(f"{message}.")
            if last:
                node[key] = value
            node[key] = node = _own(node[key])
        elif isinstance(node, Section):
            if last or node.get(str(key)) is None:
                node.put(str(key), value if last else {}, here)
            node[str(key)] = node = _own(node[str(key)])
        else:
            raise here.error(f'"{where.keys[depth - 2]}" holds one value and has no keys.')
