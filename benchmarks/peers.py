"""Orchestrate against bubblewrap alone and against Temporal, in turns and on the same work."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import workflows
from benchmarks.figures import Figure, median_of, ratio
from benchmarks.measuring import measure, run_workflow, seconds_in_run
from orchestrate.local.sandbox.support import binaries

ROUNDS = 5
LENGTH, WIDTH, AT_ONCE = 50, 200, 8

_PEERS = Path(__file__).parents[1] / "build/peers"
_SERVER = Path(os.environ.get("TEMPORAL_SERVER", ""))
_TEMPORAL = {
    "memory": "Temporal, in memory",
    "file": "Temporal, on a file",
    "tuned": "Temporal, in memory, with faster polling",
}
_ORDINARY = ("memory", "file")

Samples = dict[str, list[float]]


def figures() -> Iterator[Figure]:
    if not _SERVER.is_file():
        sys.exit("Temporal is not installed. `make bench` installs it.")
    print(measure([str(_SERVER), "--version"]).output.strip())
    run_workflow(workflows.chain(1), 1)
    chains: Samples = defaultdict(list)
    fans: Samples = defaultdict(list)
    for _ in range(ROUNDS):
        _round(chains, fans)

    floor = chains["floor"]
    yield median_of("Chain of 50, per task: bubblewrap alone, the floor", floor, "ms")
    yield from _of_temporal(chains)
    yield median_of("  Orchestrate", chains["ours"], "ms")
    yield ratio("    against Temporal's best ordinary", chains["ours"], _best(chains), 0.75)
    yield ratio("    against Temporal with faster polling", chains["ours"], chains["tuned"])
    yield ratio("    against the floor", chains["ours"], floor, 6)
    yield median_of("  Orchestrate, with the command's start and exit", chains["whole"], "ms")

    yield median_of("Fan-out of 200, 8 at once, per task: bubblewrap alone", fans["floor"], "ms")
    yield from _of_temporal(fans)
    for shape in ("foreach", "group"):
        yield median_of(f"  Orchestrate, as a {shape}", fans[shape], "ms")
        yield ratio("    against Temporal's best ordinary", fans[shape], _best(fans))._replace(
            goal=1
        )
        yield ratio("    against the floor", fans[shape], floor, 3.5)


def _round(chains: Samples, fans: Samples) -> None:
    """Adds one sample of each, in milliseconds per task."""
    chains["floor"].append(_bubblewrap_alone(WIDTH, 1))
    usage = run_workflow(workflows.chain(LENGTH), LENGTH)
    chains["ours"].append(1000 * seconds_in_run(usage) / LENGTH)
    chains["whole"].append(1000 * usage.seconds / LENGTH)
    usage = run_workflow(workflows.foreach(WIDTH, max_concurrency=AT_ONCE), WIDTH + 1)
    fans["foreach"].append(1000 * seconds_in_run(usage) / WIDTH)
    usage = run_workflow(workflows.group(WIDTH, AT_ONCE), WIDTH)
    fans["group"].append(1000 * seconds_in_run(usage) / WIDTH)
    fans["floor"].append(_bubblewrap_alone(WIDTH, AT_ONCE))
    script = [str(_PEERS / "bin/python"), "-P", str(Path(__file__).with_name("temporal.py"))]
    for settings in _TEMPORAL:
        arguments = map(str, (_SERVER, settings, LENGTH, WIDTH, AT_ONCE))
        chain, fan = json.loads(measure([*script, *arguments]).output.splitlines()[-1])
        chains[settings].append(1000 * chain / LENGTH)
        fans[settings].append(1000 * fan / WIDTH)


def _bubblewrap_alone(tasks: int, at_once: int) -> float:
    bare = [str(binaries()[0]), "--unshare-all", "--ro-bind", "/", "/", "sh", "-c", "true"]
    began = time.perf_counter()
    with ThreadPoolExecutor(at_once) as threads:
        list(threads.map(subprocess.check_call, [bare] * tasks))
    return 1000 * (time.perf_counter() - began) / tasks


def _of_temporal(samples: Samples) -> Iterator[Figure]:
    return (median_of(f"  {name}", samples[settings], "ms") for settings, name in _TEMPORAL.items())


def _best(samples: Samples) -> list[float]:
    return min((samples[settings] for settings in _ORDINARY), key=statistics.median)
