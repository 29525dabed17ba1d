"""The keys that every experiment has."""

from typing import Any, ClassVar

from pydantic import NonNegativeInt

from toyvar.config.options import InputFile, Options
from toyvar.config.plugins import load_file
from toyvar.config.section import Section, located


class _Plugins(Options):
    plugins: tuple[InputFile, ...]


class ExperimentOptions(Options):
    """Every experiment may have these keys. A key that starts with `_` is ignored."""

    accepted: ClassVar[tuple[str, ...]] = ("test",)
    may_change: ClassVar[tuple[str, ...]] = ()  # the key paths that may differ on `--resume`

    seed: NonNegativeInt = 0  # decides every random number
    plugins: tuple[InputFile, ...] = ()  # Python files that add your own classes. They are run

    @classmethod
    def top_keys(cls) -> list[str]:
        """Return the keys that may stand at the top level, with their older spellings."""
        keys = [*(str(field.alias) for field in cls.model_fields.values()), *cls.accepted]
        older = ["window begin", "window length", "obs perturbations"]
        return [*keys, *cls.refused, *cls.renamed, *(older if "time window" in keys else ())]

    def meaning(self) -> dict[str, Any]:
        """Return the dump in a form that is the same for every spelling, for `--resume`."""
        return self.dump()

    def resolved(self) -> dict[str, Any]:
        """Return the configuration that a run records, from which it can be run again."""
        return self.dump()

    @classmethod
    def translate(cls, section: Section) -> None:
        for key in [key for key in section if key.startswith("_")]:
            del section[key]  # a place to define anchors
        if section.get("comparison", {}) is None:  # to run the base of a comparison alone
            del section["comparison"]
        if listed := section.get("plugins"):
            section["plugins"] = listed if isinstance(listed, list) else [listed]
            own = _Plugins.model_validate(
                located({"plugins": section["plugins"]}, section.place("plugins").parent())
            )
            with own.blame("plugins"):
                for path in own.plugins:
                    load_file(path)
