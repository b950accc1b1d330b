"""Print each figure beside its target, and exit 1 if one is missed. Arguments name the parts."""

import os
import platform
import sys
from itertools import chain

from benchmarks import checkouts, growth, overhead, peers, queue, scale, serving, stored
from benchmarks.cloud import counts
from benchmarks.figures import show

PARTS = {
    "peers": peers.figures,
    "scale": scale.figures,
    "stored": stored.figures,
    "growth": growth.figures,
    "checkouts": checkouts.figures,
    "serving": serving.figures,
    "overhead": overhead.figures,
    "queue": queue.figures,
    "cloud": counts.figures,
}


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in PARTS]:
        sys.exit(f"There is no benchmark {unknown[0]!r}. Choose from: {' '.join(PARTS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    return show(chain.from_iterable(PARTS[name]() for name in names or PARTS))


sys.exit(main(sys.argv[1:]))
