"""`report.html`: one page that needs no other file."""

import base64
import hashlib
from html import escape
from pathlib import Path

from toyvar.core.atomic import write_text
from toyvar.core.display import diagram, html_table
from toyvar.io.earlier_outputs import read_manifest
from toyvar.io.results import CONFIG_FILE, Results
from toyvar.report.captions import caption
from toyvar.report.sentence import health_messages, sentence
from toyvar.report.tables import tables

REPORT_FILE = "report.html"


def opening(result: Results) -> str:
    """Return the sentence, any ill health and the first table, as HTML for a notebook."""
    texts = [sentence(result.summary), *map(" ".join, health_messages(result.summary))]
    first = [html_table(*table) for table in tables(result.summary)][:1]
    return "".join([*(f"<p>{escape(text)}</p>" for text in texts), *first])


def write_report(result: Results) -> Path:
    """Write the report, and each figure as PNG, and return the report's path."""
    from jinja2 import Template

    from toyvar.report.figures import draw_figures
    from toyvar.report.maps import on_ring
    from toyvar.report.player import player

    ring = "analysis" in result.summary["datasets"] and on_ring(result["analysis"])
    figures = [
        {
            "name": name,
            "file": path.name,
            "caption": caption(name, ring),
            "data": base64.b64encode(path.read_bytes()).decode(),
        }
        for name, path in draw_figures(result).items()
    ]
    summary, config = result.summary, result.out / CONFIG_FILE
    several = summary.get("variants") or summary.get("covariances", {})
    chains = {"": summary.get("chain")} | {n: v.get("chain") for n, v in several.items()}
    template = Path(__file__).with_name(REPORT_FILE).read_text(encoding="utf-8")
    script = Path(__file__).with_name("player.js").read_text(encoding="utf-8")
    page = Template(template, autoescape=True, trim_blocks=True).render(
        summary=summary,
        sentence=sentence(summary),
        complaints=health_messages(summary),
        tables=[html_table(*table) for table in tables(summary)],
        chains={name: diagram(chain) for name, chain in chains.items() if chain},
        opening=[figure for figure in figures if figure["name"].startswith("assimilation")],
        figures=[figure for figure in figures if not figure["name"].startswith("assimilation")],
        film=player(result),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        config=config.read_text(encoding="utf-8") if config.is_file() else "",
    )
    write_text(path := read_manifest(result.out).claim(REPORT_FILE), page)
    return path
