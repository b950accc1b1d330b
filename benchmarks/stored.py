"""Whether reading slows down as runs pile up."""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from benchmarks import workflows
from benchmarks.engine_alone import EngineAlone
from benchmarks.figures import Figure, median_of, ratio
from benchmarks.measuring import ORCHESTRATE, measure, serving
from orchestrate.client import Client
from orchestrate.engine.core.run_context import load_run
from orchestrate.local import DATABASE
from orchestrate.local.table import SqliteTable

_FEW, _MANY = 1000, 10_000
_SAMPLES = 9


class _Store(NamedTuple):
    home: str
    client: Client
    run: str

    def command(self, *words: str) -> str:
        return measure([ORCHESTRATE, *words], self.home).output


_READINGS: dict[str, Callable[[_Store], object]] = {
    "orchestrate list": lambda store: store.command("list"),
    "orchestrate list --json": lambda store: store.command("list", "--json"),
    "orchestrate status": lambda store: store.command("status", store.run),
    "GET /runs": lambda store: list(islice(store.client.runs(), 1)),
    "GET /runs/ID": lambda store: store.client.run(store.run),
}


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        few, many = f"{folder}/few", f"{folder}/many"
        run = _add_runs(Path(few), _FEW)
        shutil.copytree(few, many)
        _add_runs(Path(many), _MANY - _FEW)
        with serving(few) as small, serving(many) as large:
            stores = _Store(few, small.client, run), _Store(many, large.client, run)
            _check(stores[1])
            for name, read in _READINGS.items():
                pairs = [[_milliseconds(read, at) for at in stores] for _ in range(_SAMPLES)]
                with_few, with_many = zip(*pairs, strict=True)
                yield median_of(f"{name}, with {_MANY:,} runs stored", with_many, "ms")
                yield ratio(f"  against {_FEW:,}", with_many, with_few, 2)


def _add_runs(home: Path, count: int) -> str:
    """Returns the id of the last."""
    with closing(SqliteTable(home / DATABASE)) as table:
        engine = EngineAlone(home, table)
        for _ in range(count):
            run = engine.start(workflows.chain(1))
            engine.finish(engine.begin_next())
            load_run(engine.services, run.ref).store.events.collect()
    return run.id


def _check(store: _Store) -> None:
    listed = json.loads(store.command("list", "--json"))
    if (completed := sum(run["state"] == "completed" for run in listed)) != _MANY:
        sys.exit(f"{completed} completed runs are stored, not {_MANY}")


def _milliseconds(read: Callable[[_Store], object], store: _Store) -> float:
    began = time.perf_counter()
    read(store)
    return 1000 * (time.perf_counter() - began)
