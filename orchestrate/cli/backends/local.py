"""The commands' backend on the data folder. Whoever can read that folder needs no key."""

import getpass
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import IO, Any

from orchestrate.cli.backends.background import continue_in_background
from orchestrate.cli.terminal.output import warn
from orchestrate.data_folder import private_folder
from orchestrate.engine.control import agents, definitions, inbox, run_commands
from orchestrate.engine.control.approvals import Decision, respond
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.notifications import deliveries
from orchestrate.engine.queries import blocked, changes, reports
from orchestrate.engine.queries.artifacts import list_artifacts
from orchestrate.engine.queries.runs import read_events, read_logs, summary_of, view_run
from orchestrate.engine.runs.start_stored import runs_of, start_stored
from orchestrate.engine.triggers import events, schedules
from orchestrate.engine.workspace import api_keys, catalog, secrets
from orchestrate.errors import OrchestrateError
from orchestrate.formats import proposals
from orchestrate.formats.inputs import override_defaults
from orchestrate.local.installation import WORKSPACE, Installation
from orchestrate.model.access import IssuedKey, KeyView, Role
from orchestrate.model.agent_tasks import AgentHealth
from orchestrate.model.artifacts import ArtifactView
from orchestrate.model.catalog import Applied, Shown
from orchestrate.model.checkouts import DiffView, Fetched
from orchestrate.model.deliveries import DeliveryView, Triggered
from orchestrate.model.firings import ScheduleStatus
from orchestrate.model.kinds import BY_NOUN
from orchestrate.model.records import RunRef
from orchestrate.model.reports import Costs, Exported, Grouping, PlanView
from orchestrate.model.secrets import SecretView
from orchestrate.model.states import RunState
from orchestrate.model.views import EventView, InboxEntry, LogView, RunSummary, RunView
from orchestrate.rules.costs.budgets import budget_of
from orchestrate.store.runs import newest_first
from orchestrate.store.series import soonest_first
from orchestrate.store.uploads import Uploads

# How long a background process may take to start.
_BACKGROUND_START = timedelta(minutes=1)


class LocalDefinitions:
    """The part of `LocalBackend` that reads, writes and starts stored definitions."""

    def __init__(self, installation: Installation) -> None:
        self.installation = installation
        self._services = installation.services

    def definitions(self, kind: str) -> Iterator[dict[str, Any]]:
        return (shown.fields for shown in catalog.list_(self._services, WORKSPACE, BY_NOUN[kind]))

    def definition(self, kind: str, id_: str) -> Shown:
        return catalog.get(self._services, WORKSPACE, BY_NOUN[kind], id_)

    def create_definition(self, kind: str, fields: Mapping[str, Any]) -> Shown:
        propose = proposals.propose_create(BY_NOUN[kind], fields, local=True)
        with self._warning_of_new_schedules():
            return definitions.put(self._services, WORKSPACE, BY_NOUN[kind], propose, new=True)

    def replace_definition(
        self, kind: str, id_: str, fields: Mapping[str, Any], *, if_match: str | None
    ) -> Shown:
        propose = proposals.propose_replace(BY_NOUN[kind], id_, fields, local=True)
        with self._warning_of_new_schedules():
            return definitions.put(
                self._services, WORKSPACE, BY_NOUN[kind], propose, if_match=if_match
            )

    def update_definition(self, kind: str, id_: str, fields: Mapping[str, Any]) -> Shown:
        propose = proposals.propose_patch(BY_NOUN[kind], id_, fields, local=True)
        with self._warning_of_new_schedules():
            return definitions.put(self._services, WORKSPACE, BY_NOUN[kind], propose)

    def delete_definition(self, kind: str, id_: str) -> None:
        definitions.delete(self._services, WORKSPACE, BY_NOUN[kind], id_)

    def upload(self, data: bytes) -> str:
        return Uploads(self._services.blobs, WORKSPACE).put_unless_present(data)

    def apply(self, documents: Sequence[Mapping[str, Any]], *, dry_run: bool) -> Applied:
        propose = proposals.propose_apply(documents, local=True)
        with self._warning_of_new_schedules():
            return definitions.apply(self._services, WORKSPACE, propose, dry_run=dry_run)

    def start_stored(self, target: str, input: Mapping[str, Any], *, kind: str) -> RunSummary:
        self.installation.containers.check()
        run = start_stored(
            self._services,
            WORKSPACE,
            target,
            input,
            actor=local_user(),
            kind=BY_NOUN[kind],
            override_defaults=override_defaults,
        )
        return summary_of(run)

    def runs_of(self, kind: str, id_: str) -> Iterator[RunSummary]:
        return runs_of(self._services, WORKSPACE, BY_NOUN[kind], id_)

    @contextmanager
    def _warning_of_new_schedules(self) -> Iterator[None]:
        before = set(soonest_first(self._services.table))
        yield
        if not before.issuperset(soonest_first(self._services.table)):
            warn("Note: on this machine, schedules fire only while `orchestrate serve` runs.")


class LocalBackend(LocalDefinitions):
    """A `Backend` that calls the engine directly. `Client` documents the shared methods."""

    _on_open: Callable[[RunContext], None] | None = None

    def open(self, run_id: str) -> RunContext:
        run = load_run(self._services, RunRef(WORKSPACE, run_id))
        if self._on_open:
            self._on_open(run)
        return run

    @contextmanager
    def before_each_use(self, prepare: Callable[[RunContext], None]) -> Iterator[None]:
        """During the block, call `prepare` before a run is read or steered."""
        self._on_open = prepare
        try:
            yield
        finally:
            self._on_open = None

    def runs(self) -> Iterator[RunSummary]:
        return map(summary_of, newest_first(self._services.table, WORKSPACE))

    def summary(self, run_id: str) -> RunSummary:
        return summary_of(self.open(run_id).store.run())

    def run(self, run_id: str) -> RunView:
        return view_run(self.open(run_id))

    def events(self, run_id: str, after: int = 0) -> Iterator[EventView]:
        self.summary(run_id)  # raises `NotFound`, where the journal would only be empty
        return read_events(self.open(run_id), after)

    def logs(self, run_id: str, after: int = 0) -> Iterator[LogView]:
        self.summary(run_id)
        return read_logs(self.open(run_id), after)

    def cancel(
        self, run_id: str, *, step: str | None = None, reason: str | None = None
    ) -> RunSummary:
        return run_commands.cancel(self.open(run_id), local_user(), step=step, reason=reason)

    def pause(self, run_id: str) -> RunSummary:
        return run_commands.pause(self.open(run_id), local_user())

    def resume(
        self,
        run_id: str,
        *,
        budget_usd: str | None,
        budget_tokens: int | None,
        wait: str | None = None,
    ) -> RunSummary:
        return run_commands.resume(
            self.open(run_id), local_user(), budget=budget_of(budget_usd, budget_tokens), wait=wait
        )

    def approve(
        self, run_id: str, *, step: str | None, plan: dict[str, Any] | None, wait: str | None = None
    ) -> RunSummary:
        return respond(self.open(run_id), Decision("approve", plan=plan), local_user(), step, wait)

    def answer(
        self, run_id: str, text: str, *, step: str | None, wait: str | None = None
    ) -> RunSummary:
        return run_commands.answer(self.open(run_id), local_user(), text, step=step, wait=wait)

    def plan(self, run_id: str, *, step: str | None) -> PlanView:
        return reports.plan_of(self.open(run_id), step)

    def export(self, run_id: str) -> Exported:
        return reports.export(self.open(run_id))

    def costs(self, by: Grouping, *, days: int) -> Costs:
        return reports.costs(self._services, WORKSPACE, by, days)

    def retry(
        self, run_id: str, *, step: str | None = None, prompt: str | None, wait: str | None = None
    ) -> RunSummary:
        return run_commands.retry(
            self.open(run_id), local_user(), step=step, prompt=prompt, wait=wait
        )

    def reject(
        self,
        run_id: str,
        *,
        step: str | None,
        reason: str | None,
        retry: bool,
        wait: str | None = None,
    ) -> RunSummary:
        return run_commands.reject(
            self.open(run_id), local_user(), step=step, reason=reason, retry=retry, wait=wait
        )

    def dismiss(self, run_id: str, *, step: str | None) -> RunSummary:
        return inbox.dismiss(self.open(run_id), local_user(), step=step)

    def inbox(self, run_id: str | None = None) -> Iterator[InboxEntry]:
        entries = inbox.entries(self._services, WORKSPACE, run_id=run_id)
        return (entry for _, entry in entries if entry)

    def waits_for_a_person(self, run_id: str) -> bool:
        return blocked.waits_for_a_person(self.open(run_id))

    def is_unattended(self, run_id: str) -> bool:
        """Return whether the run has work to do, and no process to do it."""
        run = self.open(run_id)
        vacated = self.installation.is_abandoned(run.ref)
        record = run.store.run()  # afterwards, as a run that ends also loses its owner
        just_started = self._services.clock() < record.created_at + _BACKGROUND_START
        if not vacated or record.state.final or (just_started and record.state is RunState.PENDING):
            return False
        return not self.waits_for_a_person(run_id)

    def terminate_agent(self, agent_id: str, *, graceful: bool, reason: str | None) -> AgentHealth:
        agent = agents.find(self._services, WORKSPACE, agent_id)
        reason = run_commands.short_reason(reason)
        agents.terminate(
            self._services, WORKSPACE, agent, local_user(), graceful=graceful, reason=reason
        )
        return agents.health_of(self._services, WORKSPACE, agent)

    def reinstate_agent(self, agent_id: str) -> AgentHealth:
        agent = agents.find(self._services, WORKSPACE, agent_id)
        agents.reinstate(self._services, WORKSPACE, agent)
        return agents.health_of(self._services, WORKSPACE, agent)

    def artifacts(
        self, run_id: str, step: str | None = None, *, all_attempts: bool = False
    ) -> Iterator[ArtifactView]:
        found = list_artifacts(self.open(run_id), step, all_attempts=all_attempts)
        return (artifact for _, artifact in found if artifact)

    def save_artifact(self, run_id: str, artifact: ArtifactView, file: IO[bytes]) -> None:
        with self.open(run_id).values.open_blob(artifact.sha256) as blob:
            shutil.copyfileobj(blob, file)

    def diff(self, run_id: str, *, step: str | None = None, attempt: int | None = None) -> DiffView:
        return changes.diff_of(self.open(run_id), step, attempt)

    def fetch(
        self, run_id: str, into: Path, *, branch: str | None, step: str | None, attempt: int | None
    ) -> Fetched:
        from orchestrate.local_repositories import default_branch, fetch_into

        def download(pack: str, file: IO[bytes]) -> None:
            with self._services.blobs.open(run.key_of(pack)) as blob:
                shutil.copyfileobj(blob, file)

        run, branch = self.open(run_id), branch or default_branch(run_id, step, attempt)
        return fetch_into(into, branch, changes.commits_of(run, step, attempt), download)

    def schedule_status(self, schedule_id: str, *, limit: int) -> ScheduleStatus:
        return schedules.status_of(self._services, WORKSPACE, schedule_id, limit=limit)

    def set_schedule_paused(self, schedule_id: str, paused: bool) -> ScheduleStatus:
        return schedules.set_paused(self._services, WORKSPACE, schedule_id, paused)

    def trigger(self, name: str, data: Any) -> Triggered:
        self.installation.containers.check()
        return events.trigger(self._services, WORKSPACE, name, data, actor=local_user())

    def deliveries(self) -> Iterator[DeliveryView]:
        return deliveries.list_deliveries(self._services, WORKSPACE)

    def resend_delivery(self, delivery_id: str) -> DeliveryView:
        return deliveries.resend(self._services, WORKSPACE, delivery_id)

    def discard_delivery(self, delivery_id: str) -> None:
        deliveries.discard(self._services, WORKSPACE, delivery_id)

    def create_secret(self, name: str, value: str) -> SecretView:
        return secrets.create_secret(self._services, WORKSPACE, name, value)

    def update_secret(self, name: str, value: str) -> SecretView:
        return secrets.update_secret(self._services, WORKSPACE, name, value)

    def secrets(self) -> Iterator[SecretView]:
        return secrets.list_secrets(self._services, WORKSPACE)

    def secret(self, name: str) -> SecretView:
        return secrets.view_secret(self._services, WORKSPACE, name)

    def delete_secret(self, name: str) -> None:
        secrets.delete_secret(self._services, WORKSPACE, name)

    def create_key(
        self, role: str, *, name: str | None, workspace: str | None, owner: bool = False
    ) -> IssuedKey:
        return api_keys.issue_key(
            self._services, _or_default(workspace), Role(role), name=name, owner=owner
        )

    def keys(self, *, workspace: str | None) -> Iterator[KeyView]:
        return api_keys.list_keys(self._services, _or_default(workspace))

    def key(self, key_id: str, *, workspace: str | None) -> KeyView:
        return api_keys.view_key(self._services, _or_default(workspace), key_id)

    def delete_key(self, key_id: str, *, workspace: str | None) -> None:
        api_keys.delete_key(self._services, _or_default(workspace), key_id)


@contextmanager
def open_local(*, sandbox: bool = True, serving: bool = False) -> Iterator[LocalBackend]:
    """Open the data folder as a backend, and close it after the block."""
    if logging.lastResort and not serving:  # what a server prints is its log
        logging.lastResort.addFilter(_without_expected_traceback)
    with closing(Installation(private_folder(), sandbox=sandbox, serving=serving)) as installation:
        yield LocalBackend(installation)


@contextmanager
def open_and_detach(*, sandbox: bool) -> Iterator[LocalBackend]:
    """Open the data folder, and afterwards hand the block's runs to a background process."""
    started: list[RunRef] = []
    try:
        with open_local(sandbox=sandbox) as backend:
            try:
                yield backend
            finally:
                started = backend.installation.unfinished_owned_runs()
    finally:
        # After the backend has closed, since that releases the runs.
        continue_in_background(started, sandbox=sandbox)


def _without_expected_traceback(record: logging.LogRecord) -> bool:
    """Drop the traceback of an error whose message names its cause, such as a full disk."""
    if record.exc_info and isinstance(record.exc_info[1], OrchestrateError):
        record.exc_info = record.exc_text = None
    return True


def _or_default(workspace: str | None) -> str:
    return WORKSPACE if workspace is None else workspace


def local_user() -> str:
    """Return the actor that events name for a command on this machine."""
    try:
        return f"user:{getpass.getuser()}"
    except (KeyError, OSError):
        return "user"
