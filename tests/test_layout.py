import ast
import importlib
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import toyvar
from toyvar.config.options import Options

ROOT = Path(__file__).parents[1]
SHARED = ["core", "config", "geometry", "io"]
FOLDERS = ["models", "obs", "covariance", "biascorr"]
MAY_IMPORT = {name: {*SHARED[:number], name} for number, name in enumerate(SHARED)}
MAY_IMPORT |= {name: {*SHARED, name} for name in FOLDERS}
MAY_IMPORT["biascorr"] |= {"obs"}
for name in (
    "observing",
    "variational",
    "ensemble",
    "methods",
    "cycling",
    "diagnostics",
    "assemble",
    "report",
    "apps",
    "api",
    "course",
):
    MAY_IMPORT[name] = {*MAY_IMPORT, name}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "toyvar" else ("toyvar", *parts)).removesuffix(".__init__")


TREES = {
    module_name(path): ast.parse(path.read_text(encoding="utf-8"))
    for folder in ("toyvar", *FOLDERS)
    for path in (ROOT / folder).rglob("*.py")
}


def imports(module):
    """At any depth: in a function, or only for type checking, too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            assert name.split(".")[0] not in FOLDERS, f"{module} imports {name} without toyvar."
            if name.split(".")[0] == "toyvar":
                yield name if name in TREES else name.rpartition(".")[0]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_below_it(folder):
    modules = [name for name in TREES if name.split(".")[1:2] == [folder]]
    assert modules
    for module in modules:
        assert {f"{name}.".split(".")[1] for name in imports(module)} <= MAY_IMPORT[folder], module


def test_no_imports_go_round_in_a_circle():
    order = list(TopologicalSorter({name: set(imports(name)) for name in TREES}).static_order())
    assert set(order) == set(TREES)


def test_lists_that_are_paired_must_be_as_long():
    assert not [name for name, tree in TREES.items() if "strict=False" in ast.unparse(tree)]


def test_the_command_starts_without_the_heavy_libraries():
    code = (
        "import sys, toyvar.cli; print({'numba', 'numpy', 'yaml', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_public_names():
    assert {"run", "Result", "ToyvarError", "InputError", "RunError"} <= set(toyvar.__all__)
    assert all(hasattr(toyvar, name) for name in toyvar.__all__)


def all_options(cls=Options):
    for subclass in cls.__subclasses__():
        yield subclass
        yield from all_options(subclass)


def test_the_manual_has_every_key():
    for name in TREES.keys() - {"toyvar.__main__"}:
        importlib.import_module(name)
    ours = [cls for cls in all_options() if cls.__module__.startswith("toyvar.")]
    pages = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md")}
    passed_over = {key for cls in ours for key in (*cls.accepted, *cls.refused)}
    assert not {key for key in passed_over if f"`{key}`" not in pages["jedi.md"]}
    manual = "\n".join(pages.values())
    keys = {field.alias for cls in ours for field in cls.model_fields.values()}
    assert not {key for key in keys if not re.search(rf"[`.]{re.escape(key)}[`:]", manual)}
