"""Chooses the smallest Fargate task size that fits a container's resources."""

import math
from dataclasses import dataclass

from orchestrate.model.definitions import Resources
from orchestrate.ports import CannotLaunch

GIB = 1024
UNITS_PER_CORE = 1024
# The runner shares the task, and `resources.memory` is what the agent gets.
RUNNER_MIB = 128
INCLUDED_DISK_GIB = 20
LARGEST_DISK_GIB = 200

# vCPUs, and the GiB of memory that each can have.
_MEMORY = {
    0.25: (0.5, 1, 2),
    0.5: range(1, 5),
    1: range(2, 9),
    2: range(4, 17),
    4: range(8, 31),
    8: range(16, 61, 4),
    16: range(32, 121, 8),
    32: (60, 120, 244),
}
_SIZES = [(cores, int(gib * GIB)) for cores, choices in _MEMORY.items() for gib in choices]


@dataclass(frozen=True)
class Size:
    cpu_units: int
    memory_mib: int
    disk_gib: int | None  # None if the disk included with every task is enough


def size_for(resources: Resources) -> Size:
    """Return the smallest size that fits `resources` and the runner, or raise `CannotLaunch`."""
    cores = resources.cpu or 0
    memory = (resources.memory or 0) + RUNNER_MIB
    for size_cores, size_memory in _SIZES:
        if size_cores >= cores and size_memory >= memory:
            return Size(int(size_cores * UNITS_PER_CORE), size_memory, _disk(resources.disk or 0))
    max_cores, max_memory = _SIZES[-1]
    if cores > max_cores:
        raise CannotLaunch(
            f"Fargate has no task with {cores:g} vCPUs. Set resources.cpu to {max_cores} or less."
        )
    raise CannotLaunch(
        f"Fargate has no task with room for {resources.memory} MiB of memory. "
        f"Set resources.memory to {max_memory - RUNNER_MIB}Mi or less."
    )


def _disk(mebibytes: int) -> int | None:
    gibibytes = math.ceil(mebibytes / GIB)
    if gibibytes > LARGEST_DISK_GIB:
        raise CannotLaunch(
            f"Fargate has no task with {gibibytes} GiB of disk. "
            f"Set resources.disk to {LARGEST_DISK_GIB}Gi or less."
        )
    return gibibytes if gibibytes > INCLUDED_DISK_GIB else None
