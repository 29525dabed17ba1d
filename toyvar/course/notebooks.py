"""The tutorials as notebooks, made from scripts with `# %%` before each cell."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from toyvar.core.errors import InputError

_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


class NotebookCell(NamedTuple):
    kind: str  # "markdown" or "code"
    text: str


def scripts() -> list[Path]:
    """Return the tutorials in order. They are in the package or, in a checkout, in the manual."""
    here = Path(__file__).resolve().parent
    folder = next(filter(Path.is_dir, (here / "tutorials", here.parents[1] / "docs" / "tutorials")))
    return sorted(folder.glob("[0-9]*.py"), key=lambda path: int(path.stem.partition("_")[0]))


def cells(script: Path, answers: bool = True) -> list[NotebookCell]:
    """Return a script's cells. Without the answers, each exercise gets a cell to work in."""
    parts = re.split(r"^# %%(.*)\n", script.read_text(encoding="utf-8"), flags=re.M)
    found = [
        NotebookCell("markdown", re.sub(r"^# ?", "", text, flags=re.M).strip())
        if "[markdown]" in mark
        else NotebookCell("code", text.strip())
        for mark, text in zip(parts[1::2], parts[2::2], strict=True)
    ]
    if answers:
        return found
    end = [cell.text.partition("\n")[0] for cell in found].index("## Answers")
    exercises = found[end - 1].text.partition("## Exercises")[2]
    numbers = re.findall(r"^(\d+)\. ", exercises, flags=re.M)
    return found[:end] + [NotebookCell("code", f"# Exercise {number}\n") for number in numbers]


def notebook(script: Path, answers: bool = True) -> str:
    """Return the text of an .ipynb file, in version 4.5 of that format."""
    entries = []
    for number, (kind, text) in enumerate(cells(script, answers)):
        entry: dict[str, Any] = {"cell_type": kind, "id": f"cell-{number}", "metadata": {}}
        if kind == "code":
            entry |= {"execution_count": None, "outputs": []}
        entries.append(entry | {"source": text.splitlines(keepends=True)})
    whole = {"cells": entries, "metadata": _METADATA, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"


def write_notebooks(folder: Path, answers: bool = True) -> dict[Path, bool]:
    """Write the notebooks that are not there yet. Return every path, with whether it is new."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the notebooks.")
    written = {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for script in scripts():
            path = folder / f"{script.stem}.ipynb"
            written[path] = _create(path, notebook(script, answers))
    except OSError as error:
        raise InputError(f"cannot write the notebooks in {folder}: {error.strerror}.") from None
    return written


def _create(path: Path, text: str) -> bool:
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    try:
        path.write_text(text, encoding="utf-8")
    except BaseException:
        path.unlink()  # or the next try would keep half a notebook, as if it were a student's
        raise
    return True
