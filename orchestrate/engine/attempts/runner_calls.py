"""Serve a runner's calls. Every write checks the lease's epoch, so a stale runner is refused."""

from datetime import datetime
from typing import IO

from orchestrate.engine.assignment.build import allow_list_for, assignment_for
from orchestrate.engine.assignment.snapshots import snapshot_from
from orchestrate.engine.attempts.agent_calls import answer
from orchestrate.engine.capacity.container_reuse import is_open, next_lease, release_container
from orchestrate.engine.capacity.slots import release
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.artifacts import read_manifest
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.cancel import cancel_if_run_is_over
from orchestrate.engine.steps.outcomes import (
    add_warnings,
    continue_attempt,
    end_attempt,
    offer_again,
    requeue,
    restart_with_context,
)
from orchestrate.engine.steps.step_work import begin_work, record_work
from orchestrate.engine.steps.stopping import mark_stopped
from orchestrate.engine.steps.verdicts import verifier_result
from orchestrate.errors import NotFound, Refused, WrongState
from orchestrate.model import limits
from orchestrate.model.records import LogChunk, RunRef, Step, StepProgress, Value
from orchestrate.model.states import StepState
from orchestrate.ports import Lease
from orchestrate.rules.attempts.deadlines import attempt_deadlines
from orchestrate.rules.attempts.escalation import failure_of
from orchestrate.rules.attempts.retry import timeout_of
from orchestrate.rules.text.results import result_json
from orchestrate.store.change import Change
from orchestrate.wire.protocol import (
    Assignment,
    Call,
    LeaseLost,
    Outcome,
    Part,
    Reply,
    Report,
    permanent_failure,
)

_RUNNER = "runner"
# The runner replaces each output byte that is not UTF-8 with a three-byte character.
_LARGEST_TEXT = 3 * limits.RESULT_BYTES


class RunnerCalls:
    """The calls of the runner that has one lease. Implements `wire.protocol.Link`."""

    def __init__(self, services: Services, lease: Lease) -> None:
        self._run = load_run(services, RunRef(lease.workspace, lease.run))
        self._lease = lease

    def begin(self) -> Assignment:
        """Mark the step as running, and return what the runner is to run."""

        def start(change: Change[Step]) -> None:
            step = self._require_lease(change.record)
            if step.state is StepState.ASSIGNED and not cancel_if_run_is_over(self._run, change):
                task = self._run.task(step)
                begin_work(self._run, change)
                change.to(
                    StepState.RUNNING,
                    {"attempt": step.attempts},
                    continues=False,
                    stopping=None,
                    warnings=step.warnings if step.continues else (),
                    started_at=step.started_at or change.now,
                    heard_at=change.now,
                    **attempt_deadlines(
                        change.now,
                        timeout_of(task),
                        after_run=bool(task.after_run),
                        grace=task.stop_grace or 0,
                    ),
                )

        step = self._run.change_step(self._lease.step, start, _RUNNER)
        after_change(self._run, step)
        try:
            return assignment_for(self._run, self._require_lease(step))
        except Refused as refusal:  # such as a secret that was deleted since the run began
            self.finish(permanent_failure(str(refusal)))
            raise LeaseLost from None

    def report(self, report: Report) -> None:
        """Store a heartbeat and what comes with it. A repeated or older report is ignored.

        A runner that knows of its lost lease may report for as long as its command may tidy up.
        """
        values = self._run.values

        def record_report(change: Change[Step]) -> None:
            step, stopping = change.record, change.record.stopping
            if not ("stop" in report and self._is_tidying_up(step, change.now)):
                self._require_lease(step)
            if report.get("stop") == "done":
                mark_stopped(change)
            if report["sequence"] <= step.reports:
                return
            change.set(reports=report["sequence"], heard_at=change.now)
            if "checkpoint" in report:
                change.set(checkpoint=values.put(self._text(report["checkpoint"])))
            if "snapshot" in report:
                change.set(snapshot=snapshot_from(self._run, step, report["snapshot"]))
            if "work" in report:
                record_work(self._run, change, report["work"])
            if (progress := report.get("progress")) and not stopping:
                latest = StepProgress(percent=progress["percent"], text=progress["text"][:500])
                change.set(progress=latest).note("progress", latest.model_dump())
            if log := report.get("log"):
                change.logs.append(
                    LogChunk(
                        at=change.now,
                        step=step.id,
                        task=step.task,
                        turn=step.turn,
                        index=step.index,
                        attempt=stopping.attempt if stopping else step.attempts,
                        text=values.put(log),
                    )
                )

        step = self._run.change_step(self._lease.step, record_report, _RUNNER)
        if report.get("stop") == "done" and step.state.final:
            release(self._run, step)

    def finish(self, outcome: Outcome) -> None:
        """End the attempt with its outcome, and release a reusable container. Safe to repeat."""

        def record_outcome(change: Change[Step]) -> None:
            step = change.record
            if not self._has_own_epoch(step):
                raise LeaseLost
            if step.in_flight:
                if outcome.get("context_late") and not step.context_late:
                    restart_with_context(change)
                    return
                if verdict := verifier_result(self._run, step, outcome):
                    end_attempt(self._run, change, verdict, {})
                    return
                failure = failure_of(self._run.task(step), outcome)
                if not failure and step.state is StepState.ASSIGNED:
                    raise LeaseLost  # it cannot have done work that it never fetched
                if outcome.get("context_opened"):
                    change.set(context_late=True)
                add_warnings(change, outcome.get("warnings") or ())
                if not failure and outcome.get("continued"):
                    continue_attempt(self._run, change)
                    return
                change.set(artifacts=self._manifest(outcome, failed=failure is not None))
                ending = failure or self._result(outcome)
                end_attempt(self._run, change, ending, {"exit_code": outcome["exit_code"]})

        def record_and_release(change: Change[Step]) -> None:
            record_outcome(change)
            if change.dirty and outcome["ending"] != "lost":
                release_container(self._run, change)
            mark_stopped(change)  # the command may have ended before its runner heard of a cancel

        # `after_change` runs on a repeat too: the first call may have died before it woke anyone.
        after_change(
            self._run, self._run.change_step(self._lease.step, record_and_release, _RUNNER)
        )

    def hand_back(self) -> None:
        """Offer the step to other workers.

        A worker that is leaving calls this once it has stopped the sandbox.
        """

        def offer(change: Change[Step]) -> None:
            if not self._require_lease(change.record).demand:
                raise WrongState("Only a worker can hand its step back. Finish the attempt.")
            offer_again(change, "Its worker was stopped.")

        after_change(self._run, self._run.change_step(self._lease.step, offer, _RUNNER))

    def requeue(self, reason: str) -> None:
        """Queue the step again without counting the attempt, which its machine cut short."""

        def queue(change: Change[Step]) -> None:
            self._require_lease(change.record)
            requeue(change, reason, change.now)

        after_change(self._run, self._run.change_step(self._lease.step, queue, _RUNNER))

    def call(self, call: Call) -> Reply:
        return answer(self._run, self._require_lease(self._run.store.step(self._lease.step)), call)

    def next_token(self) -> str | None:
        """Return the token of a reused container's next lease, or None while there is none.

        The container always asks with the lease that it was launched for.
        """
        lease = next_lease(self._run, self._lease)
        return lease.token if lease else None

    def allowed(self) -> list[str]:
        """Return the step's network allow-list."""
        return allow_list_for(
            self._run, self._require_lease(self._run.store.step(self._lease.step))
        )

    def check_environment(self) -> None:
        """Raise `LeaseLost` unless this lease's container is still kept for reuse."""
        if not is_open(self._run, self._lease):
            raise LeaseLost

    def open(self, blob: str) -> IO[bytes]:
        return self._run.services.blobs.open(self.key_of(blob))

    def upload(self, data: bytes) -> str:
        return self._run.values.put_blob(data)

    def upload_file(self, file: IO[bytes], size: int, sha256: str) -> None:
        self._run.services.blobs.put_file(self._run.values.key_of(sha256), file)

    def key_of(self, blob: str) -> str:
        return self._run.key_of(blob)

    def check(self, *, or_ended: bool = False) -> None:
        """Raise `LeaseLost` unless the lease is held, or with `or_ended` was the last to be."""
        step = self._run.store.step(self._lease.step)
        if not (or_ended and self._has_own_epoch(step)):
            self._require_lease(step)

    def check_may_report(self) -> None:
        """Raise `LeaseLost` unless the lease is held, or its command is still tidying up."""
        step = self._run.store.step(self._lease.step)
        if not self._is_tidying_up(step, self._run.services.clock()):
            self._require_lease(step)

    def _is_tidying_up(self, step: Step, now: datetime) -> bool:
        return bool(step.stopping and now <= step.stopping.until and self._has_own_epoch(step))

    def _has_own_epoch(self, step: Step) -> bool:
        return step.epoch == self._lease.epoch

    def _require_lease(self, step: Step) -> Step:
        if not self._has_own_epoch(step) or not step.in_flight:
            raise LeaseLost
        return step

    def _text(self, part: Part) -> str:
        if "blob" not in part:
            return part.get("text", "")
        with self.open(part["blob"]) as stream:
            return stream.read(_LARGEST_TEXT).decode(errors="replace")

    def _manifest(self, outcome: Outcome, *, failed: bool) -> str | None:
        """Return the outcome's manifest of artifacts, and refuse a bad one now, not on download.

        A failed attempt's bad manifest is dropped, since refusing it would hide the failure.
        """
        if manifest := outcome.get("artifacts"):
            try:
                read_manifest(self._run, manifest)
            except (Refused, NotFound):
                if failed:
                    return None
                raise
        return manifest

    def _result(self, outcome: Outcome) -> Value:
        return self._run.values.put(result_json(self._text(outcome["output"] or {})))
