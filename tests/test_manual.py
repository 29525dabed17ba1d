"""The examples of the README and the manual, run as a reader would run them."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import yaml

import toyvar

ROOT = Path(__file__).parents[1]
COMPLETE = re.compile(r"# (\S+\.yaml)\n")
WITH_FILES = ["analysis", "observations", "covariance", "training"]
WITH_COMMANDS = ["index", "cycling", "bias", "files", "comparing", "jedi", "evidence"]
WITH_SCRIPTS = ["analysis", "comparing", "architecture"]
FOR_LOOK_UP = ["reference", "python-reference"]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def follow(page, command, *flags):
    """Saves a page's complete YAMLs, runs its commands, and gives what they print."""
    unused = set()
    for text in blocks(f"docs/{page}.md", "yaml"):
        if named := COMPLETE.match(text):
            Path(named[1]).write_text(text, encoding="utf-8")
            unused.add(named[1])
    printed = []
    for script in blocks(f"docs/{page}.md", "sh"):
        for line in re.split(r"^toyvar ", script.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            words = shlex.split(line, comments=True)
            printed.append(command(*words, *(flags if words[0] == "run" else ())))
            unused -= set(words)
    assert printed and not unused
    return printed


def test_the_readme_draws_an_assimilation(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.figure()
    exec(blocks("README.md", "python")[0], {})
    truth, background, observed, analysis = (line.get_ydata() for line in plt.gca().lines)
    plt.close()
    assert len(observed) == 20
    assert np.linalg.norm(analysis - truth) < 0.5 * np.linalg.norm(background - truth)


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("concepts", [12.4, 11.5, 10]),
        ("observations", [0.1, -0.2, 10, 0, 0.1, -0.2, 0, 0, 0.1, -0.2, 1.5, 0]),
    ],
)
def test_a_small_analysis_prints_what_its_page_says(page, expected):
    printed = []
    exec(blocks(f"docs/{page}.md", "python")[0], {"print": printed.extend})
    assert printed == pytest.approx(expected)


@pytest.mark.parametrize("page", WITH_FILES)
def test_the_complete_yamls_run(page, command):
    follow(page, command, "--no-report")


@pytest.mark.skill
@pytest.mark.parametrize("page", WITH_COMMANDS)
def test_the_commands_run(page, command):
    printed = follow(page, command)
    assert sum("Unhealthy" in text for text in printed) == (page == "cycling")


@pytest.mark.parametrize("page", WITH_SCRIPTS)
def test_the_scripts_run(page):
    (script,) = blocks(f"docs/{page}.md", "python")
    printed = []
    exec(script, {"print": printed.append})
    assert printed


def test_each_page_has_words_and_then_an_example_before_its_tables():
    for path in (ROOT / "docs").glob("*.md"):
        if path.stem not in FOR_LOOK_UP:
            opening = path.read_text(encoding="utf-8").split("\n|")[0]
            assert re.match(r"# .+\n\n(?!```|#)\S", opening), path
            assert re.search(r"```(sh|python|yaml\n# \S+\.yaml)\n", opening), path


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == toyvar.__version__
