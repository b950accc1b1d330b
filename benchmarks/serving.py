"""Whether `serve` grows with the runs that it has finished, or with those that wait.

`RUNS` sets how many of each. Every figure is a ratio to the first tenth of the same process's runs.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.measuring import Server, serving
from benchmarks.workflows import Document
from orchestrate.client import Client

_AT_ONCE = 20
_SETTLE_SECONDS = 3
_SWEEP_SECONDS = 15
_FINISHING: Document = {"tasks": [{"id": "work", "command": "true"}]}
_WAITING: Document = {"tasks": [{"id": "work", "command": "true", "approval": "before"}]}


class Footprint(NamedTuple):
    megabytes: float  # resident
    files: int


def figures() -> Iterator[Figure]:
    runs = int(os.environ.get("RUNS") or 10_000)
    with tempfile.TemporaryDirectory() as home, serving(home) as server:
        yield from _growth("finished", server, runs, _finish)[1]
    with tempfile.TemporaryDirectory() as home:
        began = time.perf_counter()
        with serving(home) as server:
            empty_start = time.perf_counter() - began
            (first, *_), growth = _growth("waiting", server, runs, _leave_waiting)
            yield from growth
            before = _footprint(server)
        began = time.perf_counter()
        with serving(home) as server:
            yield Figure(
                "  restart, against none", (time.perf_counter() - began) / empty_start, "x", 3
            )
            time.sleep(_SWEEP_SECONDS)
            yield from _ratios("after it, against before", _footprint(server), before)
            server.client.approve(first)
            _until_completed(server.client, first)


def _growth(
    kind: str, server: Server, runs: int, make: Callable[[Client, int], list[str]]
) -> tuple[list[str], list[Figure]]:
    """Make the runs, and return the ids of the first tenth with the figures."""

    def add(count: int) -> list[str]:
        batches = (min(_AT_ONCE, count - done) for done in range(0, count, _AT_ONCE))
        return [id_ for size in batches for id_ in make(server.client, size)]

    ids, early = add(runs // 10), _footprint(server)
    add(runs - len(ids))
    late = _footprint(server)
    return ids, [
        Figure(f"`serve` with {runs:,} {kind} runs, memory", late.megabytes, "MB"),
        Figure("  open files", late.files, ""),
        *_ratios(f"against {len(ids):,}", late, early),
    ]


def _ratios(name: str, footprint: Footprint, other: Footprint) -> Iterator[Figure]:
    yield Figure(f"  memory {name}", footprint.megabytes / other.megabytes, "x", 1.1)
    yield Figure(f"  open files {name}", footprint.files / other.files, "x", 1.25)


def _finish(client: Client, count: int) -> list[str]:
    ids = [client.start(_FINISHING).id for _ in range(count)]
    for id_ in ids:
        _until_completed(client, id_)
    return ids


def _until_completed(client: Client, run: str) -> None:
    while not (state := client.summary(run).state).final:
        time.sleep(0.05)
    if state != "completed":
        raise SystemExit(f"The run {run} is {state}")


def _leave_waiting(client: Client, count: int) -> list[str]:
    ids = [client.start(_WAITING).id for _ in range(count)]
    for id_ in ids:
        while not client.waits_for_a_person(id_):
            time.sleep(0.05)
    return ids


def _footprint(server: Server) -> Footprint:
    time.sleep(_SETTLE_SECONDS)
    process = Path("/proc", str(server.process_id))
    pages = int((process / "statm").read_text().split()[1])
    return Footprint(pages * os.sysconf("SC_PAGESIZE") / 2**20, len([*process.glob("fd/*")]))
