"""What a step costs on a large repository, against doing the same with git's worktrees."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from benchmarks import workflows
from benchmarks.figures import Figure, median_of, ratio
from benchmarks.measuring import ORCHESTRATE, measure

_FILES, _FILES_IN_A_FOLDER, _LINES = 20_000, 100, 40
_STEPS = 10  # of a chain, after its first
_WORKTREES = 3  # in a round
_ROUNDS = 5
_CHANGED = "package0/module0.py"
_GIT_ENV = {
    "PATH": os.environ["PATH"],
    "GIT_CONFIG_GLOBAL": os.devnull,
    "GIT_CONFIG_NOSYSTEM": "1",
}
_GIT_SETTINGS = ("-c", "user.name=Bench", "-c", "user.email=bench@example.com", "-c", "gc.auto=0")


class _Chain(NamedTuple):
    first_step: float  # seconds from the run's creation, so with the clone and a whole checkout
    later_steps: list[float]  # seconds from the end of the step before
    stored: int  # bytes in the data folder afterwards


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        repository = _make_repository(Path(folder, "repository"))
        chains, worktrees = [], []
        for _ in range(_ROUNDS):
            chains.append(_run_chain(repository, 1 + _STEPS))
            worktrees.append(sum(_worktree(repository) for _ in range(_WORKTREES)) / _WORKTREES)
        one_step = _run_chain(repository, 1)
    steps = [sum(chain.later_steps) / _STEPS for chain in chains]
    yield median_of(f"On {_FILES:,} files: worktree add, commit and remove", worktrees, "s")
    yield median_of("A step of a chain, after the first", steps, "s")
    yield ratio("  against the worktree", steps, worktrees, 0.5)
    yield median_of("The first step, with the clone", [at.first_step for at in chains], "s")
    yield Figure("Stored for a run of one step", one_step.stored / 1024, "KiB")
    added = [(chain.stored - one_step.stored) / _STEPS / 1024 for chain in chains]
    yield median_of("  and for each further change of one line", added, "KiB", 200)


def _make_repository(folder: Path) -> Path:
    """No two files are alike, and the objects are packed, as in a clone."""
    numbers = random.Random(0)
    for number in range(_FILES):
        package, module = divmod(number, _FILES_IN_A_FOLDER)
        file = folder / f"package{package}/module{module}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        lines = (f"value_{line} = {numbers.getrandbits(32)}\n" for line in range(_LINES))
        file.write_text("".join(lines))
    _git(folder, "init", "--initial-branch=main")
    _git(folder, "add", "--all")
    _git(folder, "commit", "--message=First")
    _git(folder, "repack", "-a", "-d")
    return folder


def _worktree(repository: Path) -> float:
    """Return the seconds that one change of a line takes in a worktree of its own."""
    work = repository.with_name("worktree")
    began = time.perf_counter()
    _git(repository, "worktree", "add", "--detach", str(work))
    with (work / _CHANGED).open("a") as file:
        file.write("changed = True\n")
    _git(work, "commit", "--all", "--message=Change")
    _git(repository, "worktree", "remove", str(work))
    return time.perf_counter() - began


def _run_chain(repository: Path, length: int) -> _Chain:
    """In a new data folder. A run that lost one of its changes is no measurement."""
    workflow = workflows.chain(length, f"echo 'changed = True' >> {_CHANGED}")
    with tempfile.TemporaryDirectory() as folder:
        file, home = Path(folder, "workflow.json"), f"{folder}/home"
        file.write_text(json.dumps(workflow | {"repository": str(repository)}))
        run = json.loads(measure([ORCHESTRATE, "run", str(file), "--json"], home).output)
        stored = sum(at.stat().st_size for at in Path(home).rglob("*") if at.is_file())
        diff = json.loads(measure([ORCHESTRATE, "diff", run["id"], "--json"], home).output)
    if (changed := [(at["path"], at["added"]) for at in diff["files"]]) != [(_CHANGED, length)]:
        sys.exit(f"A chain of {length} changed {changed}")
    times = [
        run["created_at"],
        *(step["completed_at"] for step in run["steps"] if not step["role"]),
    ]
    ends = sorted(map(datetime.fromisoformat, times))
    first, *later = ((end - before).total_seconds() for before, end in pairwise(ends))
    return _Chain(first, later, stored)


def _git(folder: Path, *arguments: str) -> None:
    command = ["git", *_GIT_SETTINGS, *arguments]
    done = subprocess.run(command, cwd=folder, env=_GIT_ENV, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"git {arguments[0]} exited with {done.returncode}:\n{done.stderr[-2000:]}")
