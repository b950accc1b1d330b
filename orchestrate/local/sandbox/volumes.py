"""The volumes port on one machine: each volume is a folder in the data folder."""

from dataclasses import dataclass
from pathlib import Path

from orchestrate.errors import Unavailable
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
        """Create the folders of the container's volumes, and return their mounts.

        `attempt` is a folder that is removed when the attempt ends.
        """
        folders = {
            Persistence.TASK: attempt / "volumes",
            Persistence.RUN: self._run_folder(lease.workspace, lease.run),
            Persistence.WORKSPACE: self._root / lease.workspace / "workspace",
        }
        mounts = []
        for volume in container.volumes:
            source = folders[volume.persistence] / volume.name
            source.mkdir(mode=0o700, parents=True, exist_ok=True)
            mounts.append(Mount(source, Path(volume.mount), volume.read_only))
        return mounts

    def discard_volumes(self, workspace: str, run: str) -> None:
        remove(self._run_folder(workspace, run))

    def discard_workspace_volumes(self, workspace: str) -> None:
        if not remove(folder := self._root / workspace):
            raise Unavailable(
                f"Cannot remove the volumes of the deleted workspace {workspace}. Remove {folder} "
                "by hand, and try again."
            )

    def _run_folder(self, workspace: str, run: str) -> Path:
        return self._root / workspace / "runs" / run
