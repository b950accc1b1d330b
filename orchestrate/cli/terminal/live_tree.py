"""The tree of a run, redrawn in place on a terminal."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.text import Text

from orchestrate.cli.terminal.labels import detail
from orchestrate.cli.terminal.tree import Line, RunTree
from orchestrate.model.states import StepState
from orchestrate.model.views import EventView

_STYLES = {
    StepState.COMPLETED: "green",
    StepState.FAILED: "red",
    StepState.RUNNING: "cyan",
    StepState.AWAITING_RETRY: "yellow",
}


class LiveTree:
    """Draws a run's tree several times a second. Use it as a context manager."""

    def __init__(self) -> None:
        self._tree = RunTree()
        self._lock = threading.Lock()  # Rich draws from another thread
        self._final = False
        self._live = Live(self, refresh_per_second=5, redirect_stdout=False, redirect_stderr=False)

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._final = True  # the last frame is never redrawn, so it may exceed the screen
        self._live.stop()

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Stop redrawing during the block, then draw the tree below whatever was printed."""
        self._live.stop()
        try:
            yield
        finally:
            self._live = Live(
                self, refresh_per_second=5, redirect_stdout=False, redirect_stderr=False
            )
            self._live.start()

    def apply(self, event: EventView) -> None:
        with self._lock:
            self._tree.apply(event, detail(event))

    def __rich_console__(self, console: Console, _options: ConsoleOptions) -> RenderResult:
        with self._lock:
            lines = list(self._tree.lines())
        shown = lines if self._final else _fit_to_height(lines, max(console.height - 3, 3))
        for line in shown:
            yield Text.assemble(
                line.indent,
                (line.symbol, "yellow" if line.warned else _STYLES.get(line.state, "dim")),
                f" {line.name}  ",
                (line.note, "dim"),
                no_wrap=True,
                overflow="ellipsis",
            )
        if len(shown) < len(lines):
            yield Text(f"… and {len(lines) - len(shown):,} more", "dim")


def _fit_to_height(lines: list[Line], height: int) -> list[Line]:
    """Keep at most `height` lines, preferring steps that need a look, then the newest."""

    def priority(number: int) -> tuple[bool, int]:
        state = lines[number].state
        important = state is StepState.FAILED or not state.final or lines[number].warned
        return not important, number if important else -number

    return [lines[number] for number in sorted(sorted(range(len(lines)), key=priority)[:height])]
