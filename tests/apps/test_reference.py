"""The page of every key, set against the schema, which is walked by other code."""

import json
import re
import subprocess
import sys
from collections import Counter

import pytest

from toyvar.apps.schema import note
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.variational.cost_options import CostOptions

CHOOSERS = {"name", "method", "network", "filter", "saber block name"}


@pytest.fixture(scope="module")
def generated():
    """From a new process, which has none of the classes that other tests register."""
    code = (
        "import json; from toyvar.apps.reference import Reference, Schema;"
        "print(json.dumps([Schema().text(), '\\n'.join(Reference().markdown())]))"
    )
    schema, page = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    return json.loads(schema)["definitions"], page


def rows(page):
    return re.findall(r"^\| `(.+?)` \| (.*?) \| (.*?) \| (.*?) \|$", page, re.MULTILINE)


def keys(definitions):
    for definition in definitions.values():
        if "allOf" not in definition:
            yield from definition["properties"].items()


def words(node):
    yield from node.get("enum", node.get("examples", ()))
    for inner in filter(None, [*node.get("anyOf", ()), node.get("items")]):
        yield from words(inner)


def test_a_note_stands_beside_its_field_or_above_it_and_is_inherited():
    assert note(CostOptions, "geometry") == "The grid of the analysis."
    assert re.fullmatch(r"How time is treated\. [^#\n]+ ensemble\.", note(CostOptions, "cost_type"))
    assert note(CyclingOptions, "seed") == "Decides every random number."


def test_every_key_has_a_note_and_the_page_gives_it(generated):
    definitions, page = generated
    assert not [key for key, node in keys(definitions) if not node["description"]]
    shown = {(key.split(".")[-1], meaning) for key, _, _, meaning in rows(page)}
    noted = {
        (key, re.sub(r"; by default .*", ".", node["description"]))
        for key, node in keys(definitions)
    }
    assert shown <= noted
    assert {key for key, _ in noted - shown} <= {*CHOOSERS, "background"}  # a row for two classes


def test_no_row_is_repeated(generated):
    counts = Counter((key, meaning) for key, _, _, meaning in rows(generated[1]))
    assert len(counts) > 700
    assert not [row for row, count in counts.items() if count > 1]


def test_every_choice_lists_its_values(generated):
    definitions, page = generated
    listed = {
        (key.split(".")[-1], word)
        for key, value, _, _ in rows(page)
        for word in re.findall("`(.+?)`", value)
    }
    for key, links in re.findall(r"^`(.+)` chooses one.*?: (.+)", page, re.MULTILINE):
        listed |= {(key, word) for word in re.findall("`(.+?)`", links)}
    wanted = {
        (key, json.dumps(word).strip('"'))
        for definition in definitions.values()
        for key, node in definition["properties"].items()
        for word in words(node)
    }
    assert {("cost type", "4D-Weak"), ("algorithm", "MINRES"), ("name", "L63")} <= wanted
    assert wanted <= listed


def test_every_section_has_a_sentence_and_every_link_one_target(generated):
    page = generated[1]
    headings = re.findall(r"^##+ (.+)\n\n(.*)", page, re.MULTILINE)
    assert not [title for title, sentence in headings if not sentence.endswith(".")]
    anchors = [re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title, _ in headings]
    assert sorted(anchors) == sorted(set(re.findall(r"\]\(#(.+?)\)", page)) | set(anchors))
