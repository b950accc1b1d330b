"""Volumes on one machine: folders in the data folder."""

from dataclasses import dataclass
from pathlib import Path

from orchestrate.local.sandbox.scratch import remove
from orchestrate.model.definitions import Container
from orchestrate.model.volumes import Persistence
from orchestrate.ports import Lease


@dataclass(frozen=True)
class Mount:
    source: Path
    target: Path
    read_only: bool = False


class VolumeFolders:
    def __init__(self, home: Path) -> None:
        self._root = home / "volumes"

    def mounts(self, lease: Lease, container: Container, attempt: Path) -> list[Mount]:
        """`attempt` is a folder that goes when the attempt ends."""
        places = {
            Persistence.TASK: attempt / "volumes",
            Persistence.RUN: self._of_run(lease.workspace, lease.run),
            Persistence.WORKSPACE: self._root / lease.workspace / "workspace",
        }
        mounts = []
        for volume in container.volumes:
            source = places[volume.persistence] / volume.name
            source.mkdir(mode=0o700, parents=True, exist_ok=True)
            mounts.append(Mount(source, Path(volume.mount), volume.read_only))
        return mounts

    def discard_volumes(self, workspace: str, run: str) -> None:
        remove(self._of_run(workspace, run))

    def _of_run(self, workspace: str, run: str) -> Path:
        return self._root / workspace / "runs" / run
