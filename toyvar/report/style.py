"""What all figures share. The colours are Okabe and Ito's, safe for colour-blind readers."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
STAGE_COLOURS = {"free": "black", "background": ORANGE, "analysis": BLUE}
VARIANT_COLOURS = ("0.4", *COLOURS)  # the reference, and then the others by their rank
WIDTH = 6.4  # inches. The type of a wider figure is too small to read on a phone.
SETTINGS: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "font.size": 11,
    "legend.fontsize": 10,
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
    "savefig.dpi": 130,
}


@contextmanager
def styled(own_axes: bool = True) -> Iterator[None]:
    """Apply the figures' style. A letter that the font lacks becomes a box, with no warning.

    Axes from `panels` leave room for a title, so matplotlib need not measure them to place it.
    """
    titles: dict[Any, Any] = {"axes.titley": 1.0} if own_axes else {}
    with matplotlib.rc_context(SETTINGS | titles), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _Shown(Figure):
    """A figure that shows in a notebook that has not loaded pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def captioned(figure: Figure, *sentences: object) -> Figure:
    """Add sentences to the figure's caption, which is its label, and return the figure.

    Only strings count, so `rejected.any() and "Crosses were rejected."` is said only if true.
    A sentence may come in several strings. One that is there already is not said again.
    """
    said = [text for text in (figure.get_label(), *sentences) if isinstance(text, str) and text]
    figure.set_label(" ".join(dict.fromkeys(re.split(r"(?<=\.) ", " ".join(said)))))
    return figure


def save_png(figure: Figure, file: Path | io.BytesIO) -> None:
    """Write a figure as PNG. It is drawn once, where `savefig` would draw it twice."""
    figure.set_dpi(SETTINGS["savefig.dpi"])
    FigureCanvasAgg(figure).print_png(file, pil_kwargs={"compress_level": 3})


def panels(
    rows: int, columns: int = 1, width: float = WIDTH, height: float = 3
) -> tuple[Figure, Any]:
    """Return a figure and its axes as a flat array. `height` is that of one row, in inches."""
    figure = _Shown(figsize=(width, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    aside = ScaledTranslation(-0.1, 0, figure.dpi_scale_trans)
    for panel in axes:
        factor = panel.yaxis.get_offset_text()  # such as 1e7, which must be clear of the title
        factor.set(horizontalalignment="right", transform=factor.get_transform() + aside)
        for spine in panel.spines.values():
            spine.set_in_layout(False)  # the labels reach further, and measuring is slow
    return figure, axes


def grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, Any]:
    """Return a figure and so many panels, in rows of at most `columns`."""
    columns = min(count, columns)
    figure, axes = panels(-(-count // columns), columns, width, height)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def line_style(number: int) -> dict[str, str]:
    """Return the style of the nth line. When the colours are used up, they return with dashes."""
    turn, index = divmod(number, len(COLOURS))
    return {"color": COLOURS[index], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def labelled(text: str, units: str) -> str:
    return literal(text if units in ("", "1") else f"{text} ({units})")


def with_units(text: str, variable: Any) -> str:
    return labelled(text, variable.attrs.get("units", "1"))


def log_scale(panel: Any, name: str) -> None:
    """Make a panel's axis "x" or "y" logarithmic, and label it with plain numbers."""
    panel.set(**{f"{name}scale": "log"})
    axis = getattr(panel, f"{name}axis")
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 50 * low else (1,)
    axis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}")
    axis.set_minor_formatter(NullFormatter())


def legend_above(axes: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)


def legend_on_top(figure: Figure, columns: int = 4) -> None:
    """Put one key above all the panels, with each label once."""
    marks: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        marks |= dict(zip(labels, handles, strict=True))
    lengths = [len(label) for label in marks]
    if sum(lengths) > 14 * columns:  # about 75 letters fit across, and a mark takes 6
        columns = min(2 if len(marks) == 4 else 3, max(75 // (max(lengths) + 6), 1))
    figure.legend(marks.values(), marks, loc="outside upper center", ncols=columns, columnspacing=1)


def literal(text: object) -> str:
    """Return a user's text escaped, so that matplotlib does not read $...$ as a formula."""
    return str(text).replace("$", r"\$")
