"""A typed client for the API of a deployment, or of `orchestrate serve`."""

import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import IO, Any

from orchestrate.client.arguments import INPUT_EXAMPLE, FilePath, as_dict, check_id, wrong_kind
from orchestrate.client.changes import Changes
from orchestrate.client.connection import MAX_PAGE_SIZE, Unhealthy, id_path, resource_path, run_path
from orchestrate.client.definitions import Definitions
from orchestrate.errors import (
    Forbidden,
    InvalidWorkflow,
    NotFound,
    OrchestrateError,
    Outdated,
    Problem,
    Refused,
    Unauthenticated,
    Unavailable,
    WrongState,
)
from orchestrate.model.access import IssuedKey, KeyView, Role
from orchestrate.model.agent_tasks import AgentHealth, AgentStatus, Work
from orchestrate.model.artifacts import ArtifactView
from orchestrate.model.catalog import Applied, Difference, FieldChange, Shown, plain
from orchestrate.model.checkouts import DiffView, Fetched, FileChange
from orchestrate.model.choices import Complexity
from orchestrate.model.definitions import Escalation
from orchestrate.model.deliveries import DeliveryView, Triggered
from orchestrate.model.firings import Firing, FiringOutcome, ScheduleStatus
from orchestrate.model.records import FailureClass, StepProgress
from orchestrate.model.reports import CostLine, Costs, Exported, Grouping, PlanView
from orchestrate.model.secrets import SecretView
from orchestrate.model.states import RunState, StepState
from orchestrate.model.views import (
    EventView,
    InboxEntry,
    LogView,
    RunSummary,
    RunView,
    StepView,
    WaitsFor,
)
from orchestrate.rules.attempts.human_waits import Verb, waits_meant

__all__ = [
    "AgentHealth",
    "AgentStatus",
    "Applied",
    "ArtifactView",
    "Client",
    "Complexity",
    "CostLine",
    "Costs",
    "DeliveryView",
    "DiffView",
    "Difference",
    "Escalation",
    "EventView",
    "Exported",
    "FailureClass",
    "Fetched",
    "FieldChange",
    "FileChange",
    "Firing",
    "FiringOutcome",
    "Forbidden",
    "InboxEntry",
    "InvalidWorkflow",
    "IssuedKey",
    "KeyView",
    "LogView",
    "NotFound",
    "OrchestrateError",
    "Outdated",
    "PlanView",
    "Problem",
    "Refused",
    "Role",
    "RunState",
    "RunSummary",
    "RunView",
    "ScheduleStatus",
    "SecretView",
    "Shown",
    "StepProgress",
    "StepState",
    "StepView",
    "Triggered",
    "Unauthenticated",
    "Unavailable",
    "Unhealthy",
    "WaitsFor",
    "Work",
    "WrongState",
]


class Client(Definitions, Changes):
    """A client for the API: `Client(url, token)`, or `Client.from_environment()`.

    It is safe to share between threads. Close it, or use it in a `with` block. A method's `step` is
    a task's id or one step's. Iterators fetch their pages as they are read, and raise only then. A
    failed request raises an `OrchestrateError`.

    A method's `wait` is the `waits_for.id` that it decides. If that is no longer current, it raises
    `WrongState`, whose `waiting` lists what is asked now. Without `wait`, a method decides only
    what waited when it was called.
    """

    def start(
        self,
        workflow: Mapping[str, Any] | FilePath,
        input: Mapping[str, Any] = MappingProxyType({}),
        *,
        start: str | None = None,
        files: bytes | None = None,
        idempotency_key: str | None = None,
    ) -> RunSummary:
        """Start a run of `workflow`, and return at once.

        `workflow` is the path of a workflow file, or a dict that is written as one. A file brings
        its prompt files, its `files` and a local repository, and its warnings are issued as Python
        warnings.

        `start` names the item to begin with. `files` is a tar.gz for each step's work folder. A
        call that repeats an `idempotency_key` returns the first call's run.
        """
        values = as_dict(input, "input", INPUT_EXAMPLE)
        if isinstance(files, str | os.PathLike | list):
            raise wrong_kind(
                files, "files", "the bytes of a tar.gz, or list them in a workflow file"
            )
        if isinstance(workflow, str | os.PathLike):
            from orchestrate.client.workflow_files import load_for_run

            loaded, archive = load_for_run(workflow, start, values, self.definitions, self.upload)
            workflow, values, files = plain(loaded.workflow), loaded.input, files or archive
        document = as_dict(workflow, "workflow", "{'tasks': [...]}, or the path of a file")
        declared = document.get("sensitive") or ()
        sensitive = [declared] if isinstance(declared, str) else declared
        # A large workflow is uploaded unencrypted, so its sensitive defaults move to the input.
        if sensitive and isinstance(defaults := document.get("input"), Mapping):
            given = {name: value for name, value in defaults.items() if value is not None}
            hidden = {name: value for name, value in given.items() if name in sensitive}
            document["input"], values = {**defaults, **dict.fromkeys(hidden)}, hidden | values
        body = self._inline_or_upload(workflow=document) | self._input_fields(values, sensitive)
        body |= {"start": start, "files": self.upload(files) if files else None}
        return RunSummary.model_validate(self._create("/runs", body, idempotency_key))

    def wait(self, run_id: str, *, timeout: float | None = None) -> RunView:
        """Wait until the run has ended, in whatever way, and return it.

        Raises `TimeoutError` after `timeout` seconds, and leaves the run going.
        """
        began, pause = time.monotonic(), 0.1
        while not self.summary(run_id).state.final:
            left = pause if timeout is None else began + timeout - time.monotonic()
            if left <= 0:
                raise TimeoutError(f"The run {run_id} has not ended after {timeout:g} s.")
            time.sleep(min(pause, left))
            pause = min(pause * 1.5, 5)
        return self.run(run_id)

    def cancel(
        self, run_id: str, *, step: str | None = None, reason: str | None = None
    ) -> RunSummary:
        """Cancel a run, or only its `step`, and stop the containers.

        Cancelling a run is safe to repeat. One that has completed or failed raises `WrongState`.
        """
        return self._steer(run_id, "cancel", step=step, reason=reason)

    def pause(self, run_id: str) -> RunSummary:
        """Pause a run: the attempts under way finish, and no more are launched."""
        return self._steer(run_id, "pause")

    def resume(
        self,
        run_id: str,
        *,
        budget_usd: str | None = None,
        budget_tokens: int | None = None,
        wait: str | None = None,
    ) -> RunSummary:
        """Continue a run that is paused or out of budget. The budgets are new totals."""
        if wait is None and (budget_usd or budget_tokens):
            waits = self.summary(run_id).waits_for
            wait = waits.id if waits and waits.kind == "budget" else None
        budget: dict[str, Any] = {"budget_usd": budget_usd, "budget_tokens": budget_tokens}
        return self._steer(run_id, "resume", wait=wait, **budget)

    def approve(
        self,
        run_id: str,
        *,
        step: str | None = None,
        plan: dict[str, Any] | None = None,
        wait: str | None = None,
    ) -> RunSummary:
        """Approve a waiting step, result, plan or action. `plan` replaces the proposed plan."""
        return self._decide(run_id, "approve", step, wait, plan=plan)

    def answer(
        self, run_id: str, text: str, *, step: str | None = None, wait: str | None = None
    ) -> RunSummary:
        """Answer an agent's question. `step` or `wait` is needed only if several are waiting."""
        return self._decide(run_id, "answer", step, wait, text=text)

    def plan(self, run_id: str, *, step: str | None = None) -> PlanView:
        """Return the latest version of a run's plan. Of several, one that waits comes first."""
        return PlanView(**self._call("GET", run_path(run_id, "plan"), step=step))

    def export(self, run_id: str) -> Exported:
        """Return a run as a workflow. A run of a goal becomes its plan."""
        return Exported(**self._call("GET", run_path(run_id, "export")))

    def costs(self, by: Grouping = "run", *, days: int = 30) -> Costs:
        """Return what the runs started in the last `days` cost, by run, agent, tag or day."""
        return Costs(**self._call("GET", "/costs", by=by, days=days))

    def retry(
        self,
        run_id: str,
        *,
        step: str | None = None,
        prompt: str | None = None,
        wait: str | None = None,
    ) -> RunSummary:
        """Redo what failed, or `step`, and all that follows. `prompt` is added to its prompt."""
        # A repeated request that names no wait could retry the step's next wait as well.
        once = wait is None and any(entry.waits_for for entry in self.inbox(run_id))
        return self._steer(run_id, "retry", wait=wait, once=once, step=step, prompt=prompt)

    def reject(
        self,
        run_id: str,
        *,
        step: str | None = None,
        reason: str | None = None,
        retry: bool = False,
        wait: str | None = None,
    ) -> RunSummary:
        """Turn down what waits for a person or, with `retry`, send it back with the reason."""
        return self._decide(run_id, "reject", step, wait, reason=reason, retry=retry)

    def dismiss(self, run_id: str, *, step: str | None = None) -> RunSummary:
        """Take a run's failed steps out of the inbox. They can still be retried."""
        return self._steer(run_id, "dismiss", step=step)

    def inbox(self, run_id: str | None = None) -> Iterator[InboxEntry]:
        """List the steps that wait for a person, and then those that ran out of attempts."""
        entries = map(InboxEntry.model_validate, self._items("/inbox", run=run_id))
        return (at for at in entries if run_id in (None, at.run))  # an older server lists all runs

    def waits_for_a_person(self, run_id: str) -> bool:
        """Return whether nothing more will happen in the run until somebody acts."""
        return bool(self._call("GET", run_path(run_id, "waiting"))["waits_for_a_person"])

    def runs(self, state: str | None = None) -> Iterator[RunSummary]:
        """List the runs, newest first: all of them, or those in `state`."""
        return map(RunSummary.model_validate, self._items("/runs", state=state))

    def summary(self, run_id: str) -> RunSummary:
        """Return a run without its input, result and steps. This is the one to poll."""
        return RunSummary.model_validate(self._call("GET", run_path(run_id, "summary")))

    def run(self, run_id: str) -> RunView:
        """Return a run with all of its steps. Large inputs and results are downloaded."""
        run = self._with_large_values(self._call("GET", run_path(run_id), limit=MAX_PAGE_SIZE))
        steps = [self._with_large_values(step) for step in run["steps"]]
        if cursor := run["next_cursor"]:
            steps += map(self._with_large_values, self._journal(run_id, "steps", cursor))
        return RunView.model_validate(run | {"steps": steps})

    def steps(self, run_id: str) -> Iterator[StepView]:
        """List a run's steps, in order of creation."""
        return map(
            StepView.model_validate, map(self._with_large_values, self._journal(run_id, "steps", 0))
        )

    def events(self, run_id: str, after: int = 0) -> Iterator[EventView]:
        """List a run's events so far. `after` is the `cursor` of one already seen."""
        return map(EventView.model_validate, self._journal(run_id, "events", after))

    def logs(self, run_id: str, after: int = 0) -> Iterator[LogView]:
        """List what the steps have written to standard error, past the cursor `after`."""
        return map(LogView.model_validate, self._journal(run_id, "logs", after))

    def terminate_agent(
        self, agent_id: str, *, graceful: bool = True, reason: str | None = None
    ) -> AgentHealth:
        """Give an agent no new work. Unless `graceful`, its attempts crash and are retried."""
        path = f"{resource_path('agent', agent_id)}/terminate"
        body = {"graceful": graceful, "reason": reason}
        return AgentHealth.model_validate(self._call("POST", path, body))

    def reinstate_agent(self, agent_id: str) -> AgentHealth:
        """Give a terminated agent work again."""
        reply = self._call("POST", f"{resource_path('agent', agent_id)}/reinstate")
        return AgentHealth.model_validate(reply)

    def artifacts(
        self, run_id: str, step: str | None = None, *, all_attempts: bool = False
    ) -> Iterator[ArtifactView]:
        """List the files that a run's steps left, or only those of `step`.

        Those of a failed attempt have `failed` set. Once their step has succeeded, they are listed
        only with `all_attempts`.
        """
        path, wanted = run_path(run_id, "artifacts"), "true" if all_attempts else None
        items = self._items(path, step=step, all_attempts=wanted, limit=MAX_PAGE_SIZE)
        return map(ArtifactView.model_validate, items)

    def save_artifact(self, run_id: str, artifact: ArtifactView, file: IO[bytes]) -> None:
        """Download one of the run's `artifacts` into a file that is open for binary writing."""
        if not hasattr(file, "writelines"):
            raise wrong_kind(file, "file", "an open file, such as open(path, 'wb')")
        path = run_path(run_id, "steps", artifact.step, "artifacts", artifact.sha256)
        self._download(self._call("GET", path)["url"], file)

    def schedule_status(self, schedule_id: str, *, limit: int = 20) -> ScheduleStatus:
        """Return a schedule's next time and its latest `limit` firings."""
        path = f"{resource_path('schedule', schedule_id)}/history"
        return ScheduleStatus.model_validate(self._call("GET", path, limit=limit))

    def set_schedule_paused(self, schedule_id: str, paused: bool) -> ScheduleStatus:
        """Pause or resume a schedule. Its runs that are under way go on."""
        path = f"{resource_path('schedule', schedule_id)}/{'pause' if paused else 'resume'}"
        return ScheduleStatus.model_validate(self._call("POST", path))

    def trigger(self, name: str, data: Any, *, idempotency_key: str | None = None) -> Triggered:
        """Start every target that is bound to this event or webhook."""
        body = {"name": name, "data": data}
        return Triggered.model_validate(self._create("/triggers", body, idempotency_key))

    def deliveries(self) -> Iterator[DeliveryView]:
        """List what outbound webhooks have not delivered, the newest run's first."""
        return map(DeliveryView.model_validate, self._items("/webhook-deliveries"))

    def resend_delivery(self, delivery_id: str) -> DeliveryView:
        """Send a delivery again, under the same message id."""
        return DeliveryView.model_validate(
            self._call("POST", f"{_delivery_path(delivery_id)}/resend")
        )

    def discard_delivery(self, delivery_id: str) -> None:
        """Give a delivery up for good."""
        self._call("DELETE", _delivery_path(delivery_id))

    def create_secret(self, name: str, value: str) -> SecretView:
        """Store a secret of up to 64 KiB. Raises `WrongState` if the name is taken."""
        body = {"id": name, "value": value}
        return SecretView.model_validate(self._create("/secrets", body, None))

    def update_secret(self, name: str, value: str) -> SecretView:
        """Replace the value of a secret that exists."""
        reply = self._call("PUT", resource_path("secret", name), {"value": value})
        return SecretView.model_validate(reply)

    def secrets(self) -> Iterator[SecretView]:
        """List the secrets by name, without their values."""
        return map(SecretView.model_validate, self._items("/secrets"))

    def secret(self, name: str) -> SecretView:
        """Return a secret's name and times. No method returns its value."""
        return SecretView.model_validate(self._call("GET", resource_path("secret", name)))

    def delete_secret(self, name: str) -> None:
        """Delete a secret. Raises `WrongState` while a stored definition uses it."""
        self._call("DELETE", resource_path("secret", name))

    def sign_in_token(self) -> str:
        """Return a token that signs one browser in as this key.

        Open `/#/link/TOKEN` within 15 minutes.
        """
        return str(self._call("POST", "/sign-in-links")["token"])

    def whoami(self) -> KeyView:
        """Return the key that this client uses, without its token."""
        return KeyView.model_validate(self._call("GET", "/whoami"))

    def create_key(
        self, role: str, *, name: str | None = None, workspace: str | None = None
    ) -> IssuedKey:
        """Make a key with the role viewer, operator or admin. Only this result has its token.

        Managing keys needs an admin key, and those of another `workspace` an owner key.
        """
        body = {"role": role, "name": name, "workspace": workspace}
        return IssuedKey.model_validate(self._create("/keys", body, None))

    def keys(self, *, workspace: str | None = None) -> Iterator[KeyView]:
        """List a workspace's keys, newest first."""
        return map(KeyView.model_validate, self._items("/keys", workspace=workspace))

    def key(self, key_id: str, *, workspace: str | None = None) -> KeyView:
        """Return a key, without its token."""
        return KeyView.model_validate(
            self._call("GET", id_path("keys", key_id), workspace=workspace)
        )

    def delete_key(self, key_id: str, *, workspace: str | None = None) -> None:
        """Delete a key. It stops working at once."""
        self._call("DELETE", id_path("keys", key_id), workspace=workspace)

    def _decide(
        self, run_id: str, verb: Verb, step: str | None, wait: str | None, **body: Any
    ) -> RunSummary:
        """Send a decision with the id of its wait, so that a repeated request decides no other."""
        if wait is not None:
            return self._steer(run_id, verb, wait=wait, step=step, **body)
        try:
            meant = waits_meant(list(self.inbox(run_id)), verb, step, None)
        except WrongState:  # the server refuses too, and may have a better reason, such as the role
            return self._steer(run_id, verb, once=True, step=step, **body)
        for entry in meant:
            wait = entry.waits_for.id if entry.waits_for else None
            run = self._steer(run_id, verb, wait=wait, once=not wait, step=entry.step, **body)
        return run

    def _steer(
        self, run_id: str, verb: str, *, wait: str | None = None, once: bool = False, **body: Any
    ) -> RunSummary:
        if wait is not None:  # an older server refuses the field, even if it is null
            body["wait"] = wait
        reply, _ = self._exchange("POST", run_path(run_id, verb), body or None, {}, {}, once)
        return RunSummary.model_validate(reply)

    def _journal(self, run_id: str, name: str, cursor: str | int) -> Iterator[Any]:
        return self._items(run_path(run_id, name), cursor=cursor, limit=MAX_PAGE_SIZE)

    def _with_large_values(self, reply: dict[str, Any]) -> dict[str, Any]:
        """Download into the reply each value that it has only a URL for."""
        for name in ("input", "item", "result"):
            if url := reply.get(f"{name}_url"):
                reply[name] = json.loads(self._transfer("GET", url))
        return reply


def _delivery_path(id_: str) -> str:
    check_id(id_, "delivery")
    if not re.fullmatch(r"\w{1,128}", id_, re.ASCII):
        raise NotFound(
            f"There is no delivery {id_[:80]!r}. `orchestrate webhook deliveries` shows them."
        )
    return f"/webhook-deliveries/{id_}"
