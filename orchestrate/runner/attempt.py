"""The runner's top level: runs one attempt, from the `begin` call to the `finish` call."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from orchestrate.runner.agent_api.agent_socket import AgentSocket
from orchestrate.runner.agent_api.calls import Calls
from orchestrate.runner.agent_api.engine_calls import EngineCalls
from orchestrate.runner.commands import Commands
from orchestrate.runner.files.artifacts import CannotStore, send
from orchestrate.runner.files.context_file import ContextLate, DeferredFile
from orchestrate.runner.files.input_cache import Copies
from orchestrate.runner.files.preparation import prepare, provide_context, trying_to
from orchestrate.runner.files.snapshots import save
from orchestrate.runner.link.delivery import Delivery
from orchestrate.runner.link.reporter import Reporter
from orchestrate.runner.network.egress import Egress
from orchestrate.runner.process.confinement import Confinement
from orchestrate.runner.process.event_loop import EventLoop
from orchestrate.wire.masking import Masker
from orchestrate.wire.protocol import Assignment, Grace, LeaseLost, Link, Outcome, permanent_failure

# Past its timeout, the engine waits two minutes for an attempt's outcome.
LATE_UPLOAD_SECONDS = 60.0


class Runner:
    """Fetches an assignment, prepares its folders, runs its commands and reports the outcome.

    `confine` is called after `begin`, so that a failure to confine is reported to the engine. It
    also gives the copies of artifacts that the attempt may use.
    """

    def __init__(
        self,
        link: Link,
        confine: Callable[[], tuple[Confinement, Copies]],
        egress: Egress | None = None,
    ) -> None:
        self._confine = confine
        self._egress = egress
        self._stopped = threading.Event()
        self._hurried = threading.Event()
        self._abandoned = False
        self._grace: Grace | None = None
        self._delivery = Delivery(link, self._stopped)
        self._events: EventLoop | None = None
        self._reporter: Reporter | None = None
        self._context: DeferredFile | None = None
        self._restarts_if_refused = False
        self._masker = Masker()

    def run(self, before_finish: Callable[[Outcome], None] = lambda _: None) -> None:
        """Run the attempt until no process or thread of it is left. Raise if `finish` fails.

        `before_finish` may raise `LeaseLost`, and then the outcome is not reported.
        """
        with suppress(LeaseLost):
            outcome = self._outcome()
            if not self._abandoned:
                before_finish(outcome)
                self._delivery.finish(outcome)
        if self._reporter and (self._abandoned or self._stopped.is_set()):
            self._reporter.confirm_stop()

    @property
    def stop_grace(self) -> float:
        """The seconds that the command gets between SIGTERM and SIGKILL when it is stopped."""
        return self._grace["stop"] if self._grace else 0

    def stop(self) -> None:
        """Stop the command, and send the engine only its log. Any thread may call this."""
        self._stopped.set()
        self.abandon()

    def abandon(self) -> None:
        """Stop the command and report no outcome, but still send its log and its snapshot."""
        self._abandoned = True
        if self._events:
            self._events.wake()

    def end_grace(self) -> None:
        """Kill the command at once, even if it is still tidying up."""
        self._hurried.set()
        self.abandon()

    def _outcome(self) -> Outcome:
        try:
            with trying_to("fetch the assignment"):
                assignment = self._delivery.begin()
            self._masker = Masker(assignment.get("masked", ()))
            self._grace = assignment.get("grace")
            return self._run_assignment(assignment)
        except LeaseLost:
            raise
        except Exception as error:
            outcome: Outcome = {
                "ending": "lost",
                "exit_code": None,
                "output": None,
                "failure": None,
                "detail": self._masker.text(str(error) or type(error).__name__),
            }
            if isinstance(error, ContextLate):
                outcome["context_late"] = True
            return outcome

    def _run_assignment(self, assignment: Assignment) -> Outcome:
        overdue_at = time.monotonic() + assignment["timeout"]
        with ExitStack() as sockets:
            events = self._events = sockets.enter_context(closing(EventLoop()))
            reporter = self._reporter = Reporter(
                self._delivery,
                assignment["heartbeat"],
                events.wake,
                self._masker,
                outlives_lease=bool(self._grace),
            )
            # These two close before the sockets, since they may still have a caller to answer.
            with (
                closing(reporter),
                closing(EngineCalls(self._delivery, events.wake)) as engine_calls,
                ExitStack() as files,
            ):
                calls = Calls(reporter, engine_calls)
                with trying_to("set up the container"):
                    confinement, copies = self._confine()
                prepare(confinement.outside, assignment, self._delivery, copies, self._check)
                self._context = provide_context(
                    confinement, assignment, self._delivery, self._check, events.wake
                )
                if self._context:
                    files.callback(self._context.close)
                # An agent reads the error and tries again, which costs less than a restart.
                self._restarts_if_refused = not assignment.get("abridged_context")
                with trying_to("open the socket for orchestrate-agent"):
                    path = confinement.outside.socket
                    sockets.callback(AgentSocket(path, events.selector, calls.dispatch).close)
                if assignment["allow"] and self._egress:
                    with trying_to("start the proxy for the allow-list"):
                        proxied = self._egress(assignment["allow"], confinement, reporter.note)
                        confinement = sockets.enter_context(proxied)
                commands = Commands(
                    assignment, confinement, events, reporter, calls, self._check, self._hurried
                )
                try:
                    outcome = commands.run()
                    if context := self._context:
                        context.settle()
                        self._check_context()
                        self._context = None
                        if context.was_opened and not outcome["output"]:
                            outcome["context_opened"] = True
                finally:
                    if assignment.get("snapshot") and not self._stopped.is_set():
                        self._save_snapshot(confinement, reporter)
                if outcome["output"]:
                    with trying_to("store the result"):
                        masked = self._masker.document(outcome["output"]["text"])
                        outcome["output"] = self._delivery.part(masked)
                outputs = confinement.outside.outputs
                if not outcome["output"]:
                    self._add_failed_artifacts(outcome, outputs, reporter, overdue_at)
                elif not outcome.get("continued"):
                    outcome = self._with_artifacts(outcome, outputs, reporter)
                if reporter.warnings:
                    outcome["warnings"] = reporter.warnings
            if assignment.get("snapshot"):
                self._check()  # the report that names the snapshot must have arrived
        if not self._grace:  # a worker may be newer than its engine, which would refuse these
            outcome.pop("warnings", None)
            outcome.pop("output_end", None)
        return outcome

    def _save_snapshot(self, confinement: Confinement, reporter: Reporter) -> None:
        """Upload the working folder, even for an abandoned attempt while its container lasts."""

        def check() -> None:
            if self._stopped.is_set():
                raise LeaseLost

        with trying_to("store the snapshot"):
            reporter.snapshot(save(confinement.outside.work, self._delivery, check, reporter.note))

    def _with_artifacts(self, outcome: Outcome, outputs: Path, reporter: Reporter) -> Outcome:
        with trying_to("store the artifacts"):
            try:
                manifest = send(outputs, self._delivery, self._check, reporter.note)
            except CannotStore as problem:
                return permanent_failure(self._masker.text(str(problem)))
        if manifest:
            outcome["artifacts"] = manifest
        return outcome

    def _add_failed_artifacts(
        self, outcome: Outcome, outputs: Path, reporter: Reporter, overdue_at: float
    ) -> None:
        """Add a failed attempt's artifacts to its outcome.

        Trouble in storing them is only a warning, so that it never hides why the attempt failed.
        """
        give_up_at = max(overdue_at, time.monotonic()) + LATE_UPLOAD_SECONDS

        def check() -> None:
            self._check()
            if time.monotonic() > give_up_at:
                raise CannotStore("They took too long to upload.")

        try:
            manifest = send(outputs, self._delivery.with_brief_retries(), check, reporter.note)
        except LeaseLost:
            raise
        except Exception as error:
            reporter.warn(f"The failed attempt's artifacts were not kept. {error}")
        else:
            if manifest:
                outcome["artifacts"] = manifest

    def _check(self) -> None:
        """Raise if the attempt must stop: it was stopped or abandoned, or a transfer failed."""
        if self._abandoned or self._stopped.is_set():
            self._end_grace_without_context()
            raise LeaseLost
        if self._reporter and self._reporter.error:
            with trying_to("report to the engine"):
                raise self._reporter.error
        self._check_context()

    def _check_context(self) -> None:
        if context := self._context:
            context.check()
            if context.refused_an_opener and self._restarts_if_refused:
                raise ContextLate

    def _end_grace_without_context(self) -> None:
        """Have a stopped command killed if it waits for a context file that cannot be written."""
        try:
            if self._context:
                self._context.check()
        except Exception as error:
            if self._reporter and not self._hurried.is_set():
                self._reporter.note(f"The command is killed. {error}".strip())
            self._hurried.set()
