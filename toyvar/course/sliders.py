"""A picture with sliders, which is a still picture where there are no widgets."""

import base64
import io
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from importlib.util import find_spec
from inspect import signature
from typing import Any

from toyvar.core.errors import InputError, ToyvarError


def explore(draw: Callable[..., object], /, **choices: Iterable[float]) -> None:
    """Show what `draw` plots with pyplot, with a slider for each keyword.

    Each keyword names an argument of `draw`, and lists the values that its slider takes. A slider
    starts at the argument's default, or else in the middle. In a script, without ipywidgets, or in
    a viewer that runs no widgets, the picture stays at those first values.
    """
    import matplotlib.pyplot as plt

    offered = {name: list(values) for name, values in choices.items()}
    start = {name: _first_value(draw, name, values) for name, values in offered.items()}
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = hasattr(shell, "kernel")
    if in_notebook and find_spec("ipywidgets"):
        panel = slider_panel(draw, offered, start)
        still = base64.b64encode(panel.children[-1].value).decode()
        forms = panel._repr_mimebundle_() | {"image/png": still, "text/plain": _describe(start)}
        import_module("IPython.display").display(forms, raw=True)
        return
    draw(**start)
    plt.show()
    remedy = "pip install ipywidgets, and start Jupyter again" if in_notebook else "use a notebook"
    print(f"A still picture, at {_describe(start)}. For sliders, {remedy}.")


def slider_panel(
    draw: Callable[..., object], offered: dict[str, list[float]], start: dict[str, float]
) -> Any:
    """Return a widget with the sliders, then a line for an error, then the picture."""
    widgets = import_module("ipywidgets")
    sliders = {
        name: widgets.SelectionSlider(
            options=[(f"{value:g}", value) for value in values],
            value=start[name],
            description=name.replace("_", " "),
            continuous_update=False,
            style={"description_width": "9em"},
            layout={"width": "30em", "max_width": "95%"},
        )
        for name, values in offered.items()
    }
    message = widgets.Label()
    picture = widgets.Image(value=_png(draw, start), layout={"align_self": "flex-start"})

    def redraw(_: object) -> None:
        try:
            picture.value = _png(draw, {name: slider.value for name, slider in sliders.items()})
            message.value = ""
        except Exception as error:  # Jupyter would hide it in a log
            kind = "error" if isinstance(error, ToyvarError) else type(error).__name__
            message.value = f"{kind}: {error}"

    for slider in sliders.values():
        slider.observe(redraw, "value")
    return widgets.VBox([*sliders.values(), message, picture])


def _first_value(draw: Callable[..., object], name: str, values: list[float]) -> float:
    argument = signature(draw).parameters.get(name)
    if argument is None:
        raise InputError(f'explore: the function that draws has no argument "{name}".')
    if not values:
        raise InputError(f'explore: "{name}" needs at least one value.')
    if argument.default is argument.empty:
        return values[len(values) // 2]
    if argument.default not in values:
        raise InputError(f'explore: the values of "{name}" lack its default, {argument.default}.')
    return argument.default


def _png(draw: Callable[..., object], values: dict[str, float]) -> bytes:
    import matplotlib.pyplot as plt

    others = set(plt.get_fignums())
    plt.figure()  # so that `draw` adds to no figure of the user's
    try:
        draw(**values)
        plt.savefig(buffer := io.BytesIO(), format="png", bbox_inches="tight")
    finally:
        for number in set(plt.get_fignums()) - others:
            plt.close(number)
    return buffer.getvalue()


def _describe(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())
