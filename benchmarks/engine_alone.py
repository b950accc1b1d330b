"""The real engine and machines on one thread, with no containers: the caller plays the runners."""

from collections.abc import Mapping
from pathlib import Path

from benchmarks.workflows import Document
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.coordinator import coordinate
from orchestrate.engine.core.services import Services, utc_now
from orchestrate.engine.runs.start import start_run
from orchestrate.formats.load import load_json
from orchestrate.local.asl import Interpreter, load_machines
from orchestrate.local.blobs import FolderBlobs
from orchestrate.local.secrets import EncryptedFiles
from orchestrate.model.access import DEFAULT_WORKSPACE
from orchestrate.model.definitions import Container
from orchestrate.model.records import Run
from orchestrate.ports import Lease, Table
from orchestrate.wire.protocol import Outcome

_DONE = Outcome(ending="exited", exit_code=0, output={"text": ""}, failure=None, detail="")


class _Launches:
    def __init__(self) -> None:
        self._leases: dict[str, Lease] = {}

    def launch(self, lease: Lease, container: Container) -> str:
        self._leases[name := f"{lease.run}.{lease.step}"] = lease
        return name

    def stop(self, container_id: str) -> bool:
        del self._leases[container_id]
        return False

    def running(self) -> Mapping[str, Lease]:
        return self._leases


class EngineAlone:
    """Each call returns once every machine waits again."""

    def __init__(self, home: Path, table: Table) -> None:
        self._machines = Interpreter(
            load_machines(), lambda call: coordinate(self.services, call), utc_now, lambda _: None
        )
        self.services: Services = Services(
            table,
            FolderBlobs(home / "blobs"),
            self._machines,
            _Launches(),
            secrets=EncryptedFiles(home),
        )

    def start(self, document: Document) -> Run:
        workflow = load_json(document).workflow
        run = start_run(self.services, DEFAULT_WORKSPACE, workflow, {}, actor="bench")
        self._machines.run_ready()
        return run

    def begin_next(self) -> RunnerCalls:
        """The attempt that was launched first."""
        name, lease = next(iter(self.services.containers.running().items()))
        self.services.containers.stop(name)
        attempt = RunnerCalls(self.services, lease)
        attempt.begin()
        return attempt

    def finish(self, attempt: RunnerCalls) -> None:
        attempt.finish(_DONE)
        self._machines.run_ready()
