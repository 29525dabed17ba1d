"""Small pieces of text and HTML, for logs, notebooks and reports. Text in HTML is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_BOX = "border:1px solid #0072B2;border-radius:6px;padding:6px 10px;"
_ROW = "display:flex;flex-wrap:wrap;align-items:center;gap:8px;margin:4px 0;"


def three_digits(value: float) -> str:
    """Return a score with its trailing zeros, as in 0.400, but with no bare point, as in 173."""
    return f"{value:#.3g}".removesuffix(".")


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = line("th", header) if any(header) else ""
    body = head + "".join(line("td", row) for row in rows)
    return f"<table><caption>{escape(caption)}</caption>{body}</table>"


def diagram(outline: Sequence[dict[str, Any]]) -> str:
    """Return the diagram of a block chain, from the central block outward."""
    boxes = []
    for number, block in enumerate(outline):
        inside = "".join(
            f"<div><i>{escape(label)}</i>{diagram(inner)}</div>" for label, inner in block["chains"]
        )
        variables = escape(", ".join(block["variables"]))
        fill = "background:#56B4E922;" if number == 0 else ""
        label = f"<b>{escape(block['name'])}</b><br><small>{variables}</small>"
        boxes.append(f'<div style="{_BOX}{fill}">{label}{inside}</div>')
    return f'<div style="{_ROW}">{"<span>→</span>".join(boxes)}</div>'
