"""Whether the bytes that a run writes grow faster than its job.

Linux counts the bytes that a process passes to `write` and its kin, whether they go to a disk, a
memory file system or a pipe, and adds those of each child that ends. So the count has the table,
the blobs, the attempts' folders and the tasks' own output.
"""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks import workflows
from benchmarks.figures import Figure
from benchmarks.measuring import ORCHESTRATE, measure
from benchmarks.workflows import Document

_MB = 1_000_000
_ITEM_BYTES = 10_000


class Job(NamedTuple):
    workflow: Document
    steps: int


def chain_of_results(length: int, size: int = 10 * _MB) -> Job:
    """Each step prints a result of its own, and reads none."""
    command = f'yes "$ORCHESTRATE_STEP_ID" | tr "\\n" " " | head -c {size}'
    return Job(workflows.chain(length, command), length)


def foreach_over_input(size: int) -> Job:
    """The items are the run's input, and each step is given its own."""
    items = [f"{number:0{_ITEM_BYTES}}" for number in range(size)]
    workflow = workflows.foreach(0, foreach_from="input.items")
    del workflow["tasks"][0]["foreach_items"]
    return Job(workflow | {"input": {"items": items}}, size + 1)


def foreach_after_artifact(size: int) -> Job:
    """One step leaves a file with a share for each item, and each item reads the start of it."""
    each, work = workflows.foreach(size)["tasks"]
    command = f'head -c {size * 10 * _ITEM_BYTES} /dev/urandom > "$ORCHESTRATE_OUTPUTS/data"'
    make = {"id": "make", "command": command, "next_task": each["id"]}
    work["command"] = 'head -c 100 "$ORCHESTRATE_INPUTS/make/data" | wc -c'
    return Job({"tasks": [make, each, work]}, size + 2)


_JOBS: list[tuple[str, Callable[[int], Job], int]] = [
    ("A chain of {} results of 10 MB", chain_of_results, 3),
    ("A foreach over an input of {} items of 10 KB", foreach_over_input, 20),
    ("A foreach of {}, handed an artifact of 100 KB an item", foreach_after_artifact, 20),
]


def figures() -> Iterator[Figure]:
    for name, job, size in _JOBS:
        small, large = bytes_written(job(size)), bytes_written(job(10 * size))
        yield Figure(f"{name.format(size)}: written", small / _MB, "MB")
        yield Figure("  ten times that job", large / _MB, "MB")
        yield Figure("  growth", large / small, "x", at_most=12)


def bytes_written(job: Job, *options: str) -> int:
    """Run the job in a new data folder, and return what all of its processes wrote."""
    with tempfile.TemporaryDirectory() as folder:
        workflow = Path(folder, "workflow.json")
        workflow.write_text(json.dumps(job.workflow))
        command = [ORCHESTRATE, "run", str(workflow), "--json", *options]
        before = _written_so_far()
        usage = measure(command, f"{folder}/home")
        written = _written_so_far() - before
    completed = sum(step["state"] == "completed" for step in json.loads(usage.output)["steps"])
    if completed != job.steps:
        sys.exit(f"{completed} steps completed, not {job.steps}")
    return written


def _written_so_far() -> int:
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["wchar"])
