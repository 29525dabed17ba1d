import ast
import re
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
import pytest

from toyvar.course.scripts import read_cells, scripts

ROOT = Path(__file__).parents[2]
each_script = pytest.mark.parametrize("script", scripts(), ids=lambda path: path.stem)


def read(path):
    book = nbformat.read(path, as_version=nbformat.NO_CONVERT)
    nbformat.validate(book)
    return [(cell.cell_type, cell.source.strip()) for cell in book.cells]


@each_script
def test_a_script_is_read_as_jupytext_reads_it(script):
    expected = [
        (cell.cell_type, cell.source.strip(), "".join(cell.metadata.get("tags", [])))
        for cell in jupytext.read(script).cells
    ]
    cells = read_cells(script)
    assert [(c.kind, c.text, c.tag.replace("question", "")) for c in cells] == expected


@each_script
def test_each_exercise_has_a_hint_a_starter_an_answer_and_a_check(script):
    cells = read_cells(script)
    shape = " ".join(f"{cell.tag or 'lesson'}:{cell.kind}" for cell in cells) + " "
    exercise = "question:markdown starter:code answer:markdown answer:code check:code "
    assert re.fullmatch(rf"(lesson:\w+ |{exercise})+", shape) and shape.count(exercise) >= 2
    assert all("\n\nHint: " in cell.text for cell in cells if cell.tag == "question")
    for text in (cell.text for cell in cells if cell.tag == "check"):
        assert all(node.msg for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Assert))


def test_the_course_has_sixty_exercises_with_titles_of_their_own():
    titles = [c.exercise for script in scripts() for c in read_cells(script) if c.tag == "check"]
    assert len(set(titles)) == len(titles) >= 60 and '"' not in "".join(titles)


def test_the_answers_are_only_in_their_own_folder(command):
    command("tutorials", "with")
    command("tutorials", "without", "--no-answers")
    assert not Path("without/answers").exists()
    for script in scripts():
        folders = ("with", "without", "with/answers")
        student, same, worked = (read(f"{folder}/{script.stem}.ipynb") for folder in folders)
        student, same, worked = ("\n".join(t for _, t in book) for book in (student, same, worked))
        assert student == same
        for cell in read_cells(script):
            assert cell.tag != "answer" or (cell.text in worked and cell.text not in student)
            assert cell.tag != "check" or cell.text not in student + worked


@each_script
def test_the_manual_lists_it_as_it_describes_itself(script):
    opening = jupytext.read(script).cells[0].source
    found = re.match(r"# (\d+)\. (.+)\n\n\*\*Aim:\*\* [^*]+\*\*Time:\*\* about (\d+) min", opening)
    row = f"| {found[1]} | [{found[2]}](tutorials/{script.name}) | {found[3]} |"
    assert row in (ROOT / "docs" / "course.md").read_text(encoding="utf-8")


def test_they_are_written_in_the_order_of_the_course(command):
    numbers = re.findall(r"Wrote course.(\d+)_", command("tutorials", "course"))
    assert numbers == [f"{k:02}" for k in range(len(list(ROOT.glob("docs/tutorials/*.py"))))]


def test_a_students_work_is_kept_and_what_is_missing_is_written(command):
    command("tutorials", "course")
    worked, lost = sorted(Path("course").glob("*.ipynb"))[:2]
    worked.write_text("my work")
    lost.unlink()
    output = command("tutorials", "course")
    assert worked.read_text() == "my work" and f"Kept  {worked}" in output
    assert read(lost) and re.findall("Wrote (.*)", output) == [str(lost)]


def test_a_folder_that_cannot_be_made(command):
    Path("file").touch()
    assert "file is a file" in command("tutorials", "file", status=2)
    assert "cannot write the notebooks in file" in command("tutorials", "file/below", status=2)


def test_a_full_disk_leaves_no_broken_notebook_to_be_kept(command, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    assert "No space left" in command("tutorials", "course", status=2)
    assert not list(Path("course").iterdir())


def test_writing_them_needs_no_heavy_library():
    code = (
        "import sys; from toyvar.cli import app; app(['tutorials', 'c'], standalone_mode=False);"
        "print({'numba', 'numpy', 'matplotlib', 'nbformat', 'ipywidgets'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")
