"""`report.html`: one page that needs no other file."""

import base64
import hashlib
import io
import re
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from toyvar.core.atomic import write_text
from toyvar.core.display import diagram, html_table
from toyvar.io.earlier_outputs import read_manifest
from toyvar.io.results import CONFIG_FILE, Results
from toyvar.report.description import description
from toyvar.report.sentence import health_messages, sentence
from toyvar.report.tables import is_number, tables

REPORT_FILE = "report.html"
# The figures that come before the player and the first table.
_OPENING = ("assimilation", "attractor", "sawtooth", "assimilation-in-time", "dirac")
_JOINED = re.compile(r"\d h$|O − [AB]")  # what must not wrap in a heading


def opening(result: Results) -> str:
    """Return the first sentences, any ill health and the first table, as HTML for a notebook."""
    summary = result.summary
    texts = [description(result), sentence(summary), *map(" ".join, health_messages(summary))]
    return "".join([*(f"<p>{escape(text)}</p>" for text in texts), *_html_tables(result)[:1]])


def _glued(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _html_tables(result: Results) -> list[str]:
    def unbroken(row: list[str]) -> list[str]:
        return [_glued(cell) if is_number(cell) else cell for cell in row]

    return [
        html_table(
            title, [_JOINED.sub(lambda m: _glued(m[0]), text) for text in head], map(unbroken, rows)
        )
        for title, head, rows in tables(result.summary)
    ]


class _ReadOnce(Results):
    """A run whose datasets are kept once they are read, as several figures want each of them."""

    def __init__(self, result: Results) -> None:
        self.out, self.summary, self._read = result.out, result.summary, cache(result.__getitem__)

    def __getitem__(self, name: str) -> Any:
        return self._read(name).copy()


@cache
def _template() -> Any:
    from jinja2 import Template

    text = Path(__file__).with_name(REPORT_FILE).read_text(encoding="utf-8")
    return Template(text, autoescape=True, trim_blocks=True)


def load_libraries() -> None:
    """Do the slow things that the first report of any run would: imports, fonts and template."""
    import xarray

    from toyvar.report import figures, player, style  # noqa: F401

    _template()
    with style.styled():
        figure, (panel,) = style.panels(1, width=2, height=2)
        panel.plot(xarray.DataArray([0, 1]).astype(float).to_numpy())  # xarray imports more on use
        style.save_png(figure, io.BytesIO())


def report_path(result: Results) -> Path:
    return read_manifest(result.out).claim(REPORT_FILE)


def write_report(result: Results) -> Path:
    """Write the report, and each figure as PNG, and return the report's path."""
    from toyvar.report.figures import draw_figures
    from toyvar.report.player import player

    result = _ReadOnce(result)
    figures = [
        {
            "name": path.stem,
            "file": path.name,
            "caption": figure.get_label(),
            "inches": figure.get_figwidth(),
            "data": base64.b64encode(path.read_bytes()).decode(),
        }
        for path, figure in draw_figures(result)
    ]
    summary, config = result.summary, result.out / CONFIG_FILE
    several = summary.get("variants") or summary.get("covariances", {})
    chains = {"": summary.get("chain")} | {n: v.get("chain") for n, v in several.items()}
    script = Path(__file__).with_name("player.js").read_text(encoding="utf-8")
    page = _template().render(
        summary=summary,
        description=description(result),
        sentence=sentence(summary),
        complaints=health_messages(summary),
        tables=_html_tables(result),
        chains={name: diagram(chain) for name, chain in chains.items() if chain},
        opening=[figure for name in _OPENING for figure in figures if figure["name"] == name],
        figures=[figure for figure in figures if figure["name"] not in _OPENING],
        film=player(result),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        config=config.read_text(encoding="utf-8") if config.is_file() else "",
    )
    write_text(path := report_path(result), page)
    return path
