"""The tutorials as Jupyter notebooks: one for the student, and one with the answers."""

import json
from pathlib import Path
from typing import Any

from toyvar.core.errors import InputError
from toyvar.core.version import __version__
from toyvar.course.scripts import HEADING, Cell, read_cells, scripts

_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
_OPENING = f"""\
# On a hosted notebook, upload toyvar's wheel, and run the next line once, without its "# ".
# %pip install "toyvar-{__version__}-py3-none-any.whl[notebooks]"
from toyvar.course import check"""


def notebook_cells(script: Path, answers: bool) -> list[Cell]:
    """Return a notebook's cells. Each exercise has its starter or its answer, and is checked."""
    title, *rest = read_cells(script)
    cells, count = [title, Cell("code", _OPENING)], 0
    for cell in rest:
        if cell.tag == "question":
            count += 1
            heading = f"### Exercise {int(script.stem.partition('_')[0])}.{count}: "
            text, _, hint = cell.text.replace(HEADING, heading).partition("\n\nHint: ")
            folded = f"\n\n<details><summary>Hint</summary>\n\n{hint}\n\n</details>" if hint else ""
            cells.append(cell._replace(text=text + folded))
        elif cell.tag == "check":
            cells[-1] = cells[-1]._replace(text=f'{cells[-1].text}\n\ncheck("{cell.exercise}")')
        elif cell.tag in ("", "answer" if answers else "starter"):
            cells.append(cell)
    return cells


def notebook(cells: list[Cell]) -> str:
    """Return the text of an .ipynb file, in version 4.5 of that format."""
    entries = []
    for number, cell in enumerate(cells):
        entry: dict[str, Any] = {"cell_type": cell.kind, "id": f"cell-{number}", "metadata": {}}
        if cell.kind == "code":
            entry |= {"execution_count": None, "outputs": []}
        entries.append(entry | {"source": cell.text.splitlines(keepends=True)})
    whole = {"cells": entries, "metadata": _METADATA, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"


def write_notebooks(folder: Path, answers: bool = True) -> dict[Path, bool]:
    """Write the notebooks that are not there yet, and worked copies in the subfolder `answers`.

    Return every path, with whether it is new.
    """
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the notebooks.")
    written = {}
    try:
        for place in [folder, folder / "answers"] if answers else [folder]:
            place.mkdir(parents=True, exist_ok=True)
            for script in scripts():
                path = place / f"{script.stem}.ipynb"
                written[path] = _create(path, notebook(notebook_cells(script, place != folder)))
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
