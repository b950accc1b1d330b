"""The runner's top level: runs one attempt, from the `begin` call to the `finish` call."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from orchestrate.runner.agent_api.agent_socket import AgentSocket
from orchestrate.runner.agent_api.calls import Calls
from orchestrate.runner.agent_api.engine_calls import EngineCalls
from orchestrate.runner.commands import Commands
from orchestrate.runner.files.artifacts import CannotStore, send
from orchestrate.runner.files.context_file import ContextLate, DeferredFile
from orchestrate.runner.files.input_cache import Copies
from orchestrate.runner.files.preparation import prepare, provide_context, trying_to
from orchestrate.runner.files.snapshots import save
from orchestrate.runner.git.checkout import Checkout, Spare
from orchestrate.runner.git.history import History
from orchestrate.runner.git.operations import failure_of, perform
from orchestrate.runner.git.program import Git, GitError, GitRefusal
from orchestrate.runner.git.sandboxed import run_script
from orchestrate.runner.link.delivery import Delivery
from orchestrate.runner.link.reporter import Reporter
from orchestrate.runner.network.egress import Egress
from orchestrate.runner.process.confinement import Confinement
from orchestrate.runner.process.event_loop import EventLoop
from orchestrate.wire.masking import Masker
from orchestrate.wire.protocol import Assignment, Grace, LeaseLost, Link, Outcome, permanent_failure

# Past its timeout, the engine waits two minutes for an attempt's outcome.
LATE_UPLOAD_SECONDS = 60.0
HURRIED_COMMIT_SECONDS = 8.0  # how long a stopped attempt's commit may take past its grace period


class Confined(NamedTuple):
    """Where an attempt runs, and what it may use of that machine's caches."""

    confinement: Confinement
    copies: Copies
    spare: Spare | None = None


class Runner:
    """Fetches an assignment, prepares its folders, runs its commands and reports the outcome.

    `confine` is called after `begin`, so that a failure to confine is reported to the engine.
    """

    def __init__(
        self,
        link: Link,
        confine: Callable[[], Confined],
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
        self._commands_ended = False
        self._hurried_at = 0.0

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
        self._hurried_at = self._hurried_at or time.monotonic()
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
        if checkout := assignment.get("checkout"):
            assignment = {**assignment, "command": checkout["command"]}
        with ExitStack() as sockets:
            events = self._events = sockets.enter_context(closing(EventLoop()))
            reporter = self._reporter = Reporter(
                self._delivery,
                assignment["heartbeat"],
                events.wake,
                self._masker,
                outlives_lease=bool(self._grace),
            )
            # This closes before the sockets, since it may still have a caller to answer.
            with closing(reporter):
                for warning in assignment.get("warnings", ()):
                    reporter.warn(warning)
                with trying_to("set up the container"):
                    confined = self._confine()
                try:
                    outcome = self._work(assignment, confined, events, reporter, sockets)
                except GitError as error:
                    outcome = failure_of(error, reporter)
                if reporter.warnings:
                    outcome["warnings"] = reporter.warnings
            if assignment.get("snapshot") or checkout or assignment.get("operation"):
                self._check()  # the report that names the snapshot or the work must have arrived
        if not self._grace:  # a worker may be newer than its engine, which would refuse these
            outcome.pop("warnings", None)
            outcome.pop("output_end", None)
        return outcome

    def _work(
        self,
        assignment: Assignment,
        confined: Confined,
        events: EventLoop,
        reporter: Reporter,
        sockets: ExitStack,
    ) -> Outcome:
        """Do the runner's own operation, or else run the commands and store what they leave."""
        overdue_at = time.monotonic() + assignment["timeout"]
        confinement, copies = confined.confinement, confined.copies
        if operation := assignment.get("operation"):
            return perform(operation, self._history(confined, overdue_at), reporter)
        with (
            closing(EngineCalls(self._delivery, events.wake)) as engine_calls,
            ExitStack() as files,
        ):
            calls = Calls(reporter, engine_calls)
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
            if checkout := self._checkout(assignment, confined, events, reporter):
                engine_calls.store_pack = checkout.take
                files.callback(checkout.give_back)
            if assignment["allow"] and self._egress:
                with trying_to("start the proxy for the allow-list"):
                    proxied = self._egress(assignment["allow"], confinement, reporter.note)
                    confinement = sockets.enter_context(proxied)
            commands = Commands(
                assignment, confinement, events, reporter, calls, self._check, self._hurried
            )
            outcome = self._run_and_save(commands, assignment, confined, checkout, reporter)
            if outcome["output"]:
                with trying_to("store the result"):
                    masked = self._masker.document(outcome["output"]["text"])
                    outcome["output"] = self._delivery.part(masked)
            outputs = confinement.outside.outputs
            if not outcome["output"]:
                self._add_failed_artifacts(outcome, outputs, reporter, overdue_at)
            elif not outcome.get("continued"):
                outcome = self._with_artifacts(outcome, outputs, reporter)
        return outcome

    def _run_and_save(
        self,
        commands: Commands,
        assignment: Assignment,
        confined: Confined,
        checkout: Checkout | None,
        reporter: Reporter,
    ) -> Outcome:
        """Run the commands, and then save the checkout and the snapshot, however they ended."""
        outcome, problem = None, None
        try:
            outcome = commands.run()
            if context := self._context:
                context.settle()
                self._check_context()
                self._context = None
                if context.was_opened and not outcome["output"]:
                    outcome["context_opened"] = True
        finally:
            self._commands_ended = True
            if checkout:
                problem = self._commit(checkout, outcome, reporter)
            if assignment.get("snapshot") and not self._stopped.is_set():
                in_git = checkout.paths_in_git() if checkout else None
                is_saved = self._save_snapshot(confined.confinement, reporter, in_git)
                if checkout and checkout.is_setup and not is_saved:
                    problem = GitRefusal("What setup left could not be kept. Its log says why.")
        if problem and outcome["output"]:
            return failure_of(problem, reporter)
        return outcome

    def _history(self, confined: Confined, overdue_at: float = math.inf) -> History:
        def check() -> None:
            if time.monotonic() > overdue_at:
                raise GitError("Git was stopped at the step's timeout.")
            self._check_git()

        git = Git.new_bare(confined.confinement.outside.history, check)
        return History(git, self._delivery, confined.copies, self._masker)

    def _checkout(
        self, assignment: Assignment, confined: Confined, events: EventLoop, reporter: Reporter
    ) -> Checkout | None:
        """Make the attempt's checkout, if it has one."""
        if not (assigned := assignment.get("checkout")):
            return None
        confinement, files = confined.confinement, assignment["files"]
        script = partial(run_script, confinement, events, reporter, self._check_git)
        history = self._history(confined)
        checkout = Checkout(assigned, history, confinement, script, reporter.warn, confined.spare)
        checkout.fill(files["blob"] if files else None, assignment.get("restore"))
        return checkout

    def _commit(
        self, checkout: Checkout, outcome: Outcome | None, reporter: Reporter
    ) -> GitError | None:
        """Store the attempt's work, even after a stop. Return why it cannot be handed on, if so."""
        succeeded = bool(outcome and outcome["output"])
        if not (checkout.keeps_changes or (outcome and outcome.get("continued"))):
            return None
        try:
            reporter.work(checkout.capture(self._delivery.outliving_a_stop()))
        except LeaseLost:
            return None
        except Exception as error:
            if succeeded and not isinstance(error, GitError):
                raise
            if succeeded and isinstance(error, GitError):
                return error
            reporter.warn(f"The failed attempt's changes were not kept. {error}")
            return None
        if succeeded and (why := checkout.why_unresolved()):
            return GitError(why)
        return None

    def _save_snapshot(
        self, confinement: Confinement, reporter: Reporter, in_git: set[str] | None
    ) -> bool:
        """Upload the working folder, even for an abandoned attempt while its container lasts."""

        def check() -> None:
            if self._stopped.is_set():
                raise LeaseLost

        with trying_to("store the snapshot"):
            blob = save(confinement.outside.work, self._delivery, check, reporter.note, in_git)
        reporter.snapshot(blob)
        return bool(blob)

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

    def _check_git(self) -> None:
        """Raise if git must stop. Once the commands have ended, it goes on saving their work."""
        if not self._commands_ended:
            self._check()
        elif self._hurried_at and time.monotonic() > self._hurried_at + HURRIED_COMMIT_SECONDS:
            raise LeaseLost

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
