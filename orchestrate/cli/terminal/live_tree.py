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
    def __init__(self) -> None:
        self._tree = RunTree()
        self._lock = threading.Lock()  # the drawing has a thread of its own
        self._final = False
        self._live = Live(self, refresh_per_second=5, redirect_stdout=False, redirect_stderr=False)

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._final = True  # it is drawn once more and never over, so it may scroll
        self._live.stop()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """The tree stands still, and is drawn anew below whatever is printed meanwhile."""
        self._live.stop()
        try:
            yield
        finally:
            self._live = Live(
                self, refresh_per_second=5, redirect_stdout=False, redirect_stderr=False
            )
            self._live.start()

    def take(self, event: EventView) -> None:
        with self._lock:
            self._tree.take(event, detail(event))

    def __rich_console__(self, console: Console, _options: ConsoleOptions) -> RenderResult:
        with self._lock:
            lines = list(self._tree.lines())
        shown = lines if self._final else _fitted(lines, max(console.height - 3, 3))
        for line in shown:
            yield Text.assemble(
                line.indent,
                (line.symbol, _STYLES.get(line.state, "dim")),
                f" {line.name}  ",
                (line.note, "dim"),
                no_wrap=True,
                overflow="ellipsis",
            )
        if len(shown) < len(lines):
            yield Text(f"… and {len(lines) - len(shown):,} more", "dim")


def _fitted(lines: list[Line], height: int) -> list[Line]:
    """Failures and work in hand stay in view. The oldest of the rest goes first."""

    def claim(number: int) -> tuple[bool, int]:
        state = lines[number].state
        telling = state is StepState.FAILED or not state.final
        return not telling, number if telling else -number

    return [lines[number] for number in sorted(sorted(range(len(lines)), key=claim)[:height])]
