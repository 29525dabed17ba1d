"""The tutorials' scripts, which have `# %%` before each cell, as in jupytext's percent format.

An exercise is a cell of text that begins `### Exercise: TITLE`, and may end with a paragraph that
begins `Hint:`. Cells with the tags `starter`, `answer` and `check` follow it, in that order.
"""

import re
from pathlib import Path
from typing import NamedTuple

HEADING = "### Exercise: "


class Cell(NamedTuple):
    kind: str  # "markdown" or "code"
    text: str
    tag: str = ""
    exercise: str = ""  # the title of the exercise that it belongs to


def scripts() -> list[Path]:
    """Return the tutorials in order. They are in the package or, in a checkout, in the manual."""
    here = Path(__file__).resolve().parent
    folder = next(filter(Path.is_dir, (here / "tutorials", here.parents[1] / "docs" / "tutorials")))
    return sorted(folder.glob("[0-9]*.py"), key=lambda path: int(path.stem.partition("_")[0]))


def read_cells(script: Path) -> list[Cell]:
    """Return a script's cells. That of an exercise's text gets the tag `question`."""
    parts = re.split(r"^# %%(.*)\n", script.read_text(encoding="utf-8"), flags=re.M)
    cells, title = [], ""
    for mark, text in zip(parts[1::2], parts[2::2], strict=True):
        kind = "markdown" if "[markdown]" in mark else "code"
        text = (re.sub(r"^# ?", "", text, flags=re.M) if kind == "markdown" else text).strip()
        tag = "".join(re.findall(r'tags=\["(\w+)"\]', mark))
        if text.startswith(HEADING):
            tag, title = "question", text.partition("\n")[0].removeprefix(HEADING)
        cells.append(Cell(kind, text, tag, title if tag else ""))
    return cells
