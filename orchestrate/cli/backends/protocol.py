"""The interface that commands use, and the choice between a deployment and the data folder."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Protocol

from orchestrate.cli.backends.credentials import Credentials, current_credentials
from orchestrate.model.access import IssuedKey, KeyView
from orchestrate.model.agent_tasks import AgentHealth
from orchestrate.model.artifacts import ArtifactView
from orchestrate.model.catalog import Applied, Shown
from orchestrate.model.checkouts import DiffView, Fetched
from orchestrate.model.deliveries import DeliveryView, Triggered
from orchestrate.model.firings import ScheduleStatus
from orchestrate.model.reports import Costs, Exported, Grouping, PlanView
from orchestrate.model.secrets import SecretView
from orchestrate.model.views import EventView, InboxEntry, LogView, RunSummary, RunView

if TYPE_CHECKING:
    from orchestrate.client import Client

Json = Mapping[str, Any]


class Backend(Protocol):
    """What commands need of `Client` and `LocalBackend`. `Client` documents the methods.

    `tests/contracts/test_backends.py` holds both to the same results, errors and limits.
    """

    def runs(self) -> Iterator[RunSummary]: ...

    def summary(self, run_id: str) -> RunSummary: ...

    def run(self, run_id: str) -> RunView: ...

    def events(self, run_id: str, after: int = 0) -> Iterator[EventView]: ...

    def logs(self, run_id: str, after: int = 0) -> Iterator[LogView]: ...

    def cancel(
        self, run_id: str, *, step: str | None = None, reason: str | None = None
    ) -> RunSummary: ...

    def artifacts(
        self, run_id: str, step: str | None = None, *, all_attempts: bool = False
    ) -> Iterator[ArtifactView]: ...

    def save_artifact(self, run_id: str, artifact: ArtifactView, file: IO[bytes]) -> None: ...

    def diff(self, run_id: str, *, step: str | None, attempt: int | None) -> DiffView: ...

    def fetch(
        self, run_id: str, into: Path, *, branch: str | None, step: str | None, attempt: int | None
    ) -> Fetched: ...

    def pause(self, run_id: str) -> RunSummary: ...

    def resume(
        self,
        run_id: str,
        *,
        budget_usd: str | None,
        budget_tokens: int | None,
        wait: str | None = None,
    ) -> RunSummary: ...

    def approve(
        self, run_id: str, *, step: str | None, plan: dict[str, Any] | None, wait: str | None = None
    ) -> RunSummary: ...

    def answer(
        self, run_id: str, text: str, *, step: str | None, wait: str | None = None
    ) -> RunSummary: ...

    def plan(self, run_id: str, *, step: str | None) -> PlanView: ...

    def export(self, run_id: str) -> Exported: ...

    def costs(self, by: Grouping, *, days: int) -> Costs: ...

    def retry(
        self, run_id: str, *, step: str | None = None, prompt: str | None, wait: str | None = None
    ) -> RunSummary: ...

    def reject(
        self,
        run_id: str,
        *,
        step: str | None,
        reason: str | None,
        retry: bool,
        wait: str | None = None,
    ) -> RunSummary: ...

    def dismiss(self, run_id: str, *, step: str | None) -> RunSummary: ...

    def inbox(self, run_id: str | None = None) -> Iterator[InboxEntry]: ...

    def waits_for_a_person(self, run_id: str) -> bool: ...

    def definitions(self, kind: str) -> Iterator[dict[str, Any]]: ...

    def definition(self, kind: str, id_: str) -> Shown: ...

    def create_definition(self, kind: str, fields: Json) -> Shown: ...

    def replace_definition(
        self, kind: str, id_: str, fields: Json, *, if_match: str | None
    ) -> Shown: ...

    def update_definition(self, kind: str, id_: str, fields: Json) -> Shown: ...

    def delete_definition(self, kind: str, id_: str) -> None: ...

    def upload(self, data: bytes) -> str: ...

    def apply(self, documents: Sequence[Json], *, dry_run: bool) -> Applied: ...

    def start_stored(self, target: str, input: Json, *, kind: str) -> RunSummary: ...

    def runs_of(self, kind: str, id_: str) -> Iterator[RunSummary]: ...

    def terminate_agent(
        self, agent_id: str, *, graceful: bool, reason: str | None
    ) -> AgentHealth: ...

    def reinstate_agent(self, agent_id: str) -> AgentHealth: ...

    def schedule_status(self, schedule_id: str, *, limit: int) -> ScheduleStatus: ...

    def set_schedule_paused(self, schedule_id: str, paused: bool) -> ScheduleStatus: ...

    def trigger(self, name: str, data: Any) -> Triggered: ...

    def deliveries(self) -> Iterator[DeliveryView]: ...

    def resend_delivery(self, delivery_id: str) -> DeliveryView: ...

    def discard_delivery(self, delivery_id: str) -> None: ...

    def create_secret(self, name: str, value: str) -> SecretView: ...

    def update_secret(self, name: str, value: str) -> SecretView: ...

    def secrets(self) -> Iterator[SecretView]: ...

    def secret(self, name: str) -> SecretView: ...

    def delete_secret(self, name: str) -> None: ...

    def create_key(self, role: str, *, name: str | None, workspace: str | None) -> IssuedKey: ...

    def keys(self, *, workspace: str | None) -> Iterator[KeyView]: ...

    def key(self, key_id: str, *, workspace: str | None) -> KeyView: ...

    def delete_key(self, key_id: str, *, workspace: str | None) -> None: ...


RunCommand = Callable[[Backend], RunSummary]
"""A call that steers a run, such as an approval, on whichever backend it is given."""


def open_backend(*, sandbox: bool = True) -> AbstractContextManager[Backend]:
    """Open the deployment if there are credentials, or else the data folder.

    A run that is started through the backend outlives the command, on this machine too.
    """
    if credentials := current_credentials():
        return client_for(credentials)
    from orchestrate.cli.backends.local import open_and_detach

    return open_and_detach(sandbox=sandbox)


def client_for(credentials: Credentials) -> "Client":
    from orchestrate.client import Client  # httpx is slow to import, and local commands need none

    return Client(credentials.url, credentials.token)
