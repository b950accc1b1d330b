"""Finds the machine's GPUs, and builds the options that pass them to a sandbox or container."""

from collections.abc import Sequence
from pathlib import Path

_DEVICES = ("nvidia*", "dri", "kfd")


def gpu_devices(folder: Path = Path("/dev")) -> list[Path]:
    return sorted(path for pattern in _DEVICES for path in folder.glob(pattern))


def bubblewrap_options(devices: Sequence[Path]) -> list[str]:
    return [word for path in devices for word in ("--dev-bind", str(path), str(path))]


def engine_options(devices: Sequence[Path], *, podman: bool) -> list[str]:
    """Return Docker's or Podman's options for these devices.

    NVIDIA's devices go through its toolkit, which also provides the driver's libraries.
    """
    others = [f"--device={path}" for path in devices if not path.name.startswith("nvidia")]
    if len(others) == len(devices):
        return others
    return [*others, "--device=nvidia.com/gpu=all" if podman else "--gpus=all"]
