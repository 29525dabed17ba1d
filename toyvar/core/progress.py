"""The progress of long loops. A thread shows it, so that no loop waits for a display."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

BRIEF = 1.0  # seconds; a loop is shown once it has run for this long
FIRST_LINE, LONGEST_SILENCE = 2.0, 60.0  # seconds between lines, where there is no terminal


@dataclass(eq=False)
class _Loop:
    description: str
    total: int
    began: float
    done: int = 0

    def __str__(self) -> str:
        text = f"{self.description}: {self.done:,} of {self.total:,}"
        if not self.done:
            return text
        left = (monotonic() - self.began) * (self.total - self.done) / self.done
        return f"{text}, {timedelta(seconds=round(left))} left"


_running: list[_Loop] = []  # the outermost first


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yield the items, and count them for the display."""
    _running.append(loop := _Loop(description, len(items), monotonic()))
    try:
        for item in items:
            yield item
            loop.done += 1
    finally:
        _running.remove(loop)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the loops of this block on standard error: in place on a terminal, or else as lines."""
    stop = threading.Event()
    show = _show_in_place if sys.stderr.isatty() else _show_as_lines
    thread = threading.Thread(target=show, args=(monotonic(), stop), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _status(began: float) -> str:
    now = monotonic()
    loops = [str(loop) for loop in _running.copy() if began <= loop.began < now - BRIEF]
    return f"[{timedelta(seconds=round(now - began))}] {' | '.join(loops) or 'Working'}"


def _show_in_place(began: float, stop: threading.Event) -> None:
    if stop.wait(BRIEF):
        return
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        console.show_cursor()  # which would stay hidden if the process were killed
        while not stop.wait(0.2):
            live.update(_status(began)[: console.width - 1], refresh=True)


def _show_as_lines(began: float, stop: threading.Event) -> None:
    silence = FIRST_LINE
    while not stop.wait(silence):
        print(_status(began), file=sys.stderr, flush=True)
        silence = min(1.5 * silence, LONGEST_SILENCE)
