"""The configuration that a run kept, for what its summary does not say."""

from collections.abc import Iterator
from typing import Any

import yaml

from toyvar.io.results import CONFIG_FILE, Results


def configuration(result: Results) -> dict[str, Any]:
    """Return the resolved configuration. If it is gone or damaged, the report does with {}."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        found = yaml.load((result.out / CONFIG_FILE).read_text(encoding="utf-8"), loader)
    except (OSError, ValueError, yaml.YAMLError):
        return {}
    return found if isinstance(found, dict) else {}


def forecast_model(result: Results) -> dict[str, Any]:
    """Return the section of the model that makes the forecasts, or {}."""
    config = configuration(result)
    return (config.get("cost function") or config.get("forecast") or config).get("model") or {}


def entries(tree: Any) -> Iterator[tuple[str, Any]]:
    """Yield every key of a configuration, at any depth, with its value."""
    if isinstance(tree, list):
        for item in tree:
            yield from entries(item)
    elif isinstance(tree, dict):
        for key, value in tree.items():
            if value is not None:
                yield key, value
                yield from entries(value)
