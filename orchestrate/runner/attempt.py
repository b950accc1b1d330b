"""The runner: sees one attempt through, from `begin` to `finish`."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from orchestrate.runner.agent_api.agent_socket import AgentSocket
from orchestrate.runner.agent_api.calls import Calls
from orchestrate.runner.agent_api.engine_calls import EngineCalls
from orchestrate.runner.commands import Commands
from orchestrate.runner.files.artifacts import Unacceptable, send
from orchestrate.runner.files.preparation import prepare, trying_to
from orchestrate.runner.files.snapshots import save
from orchestrate.runner.link.delivery import Delivery
from orchestrate.runner.link.reporter import Reporter
from orchestrate.runner.network.egress import WayOut
from orchestrate.runner.process.confinement import Confinement
from orchestrate.runner.process.event_loop import EventLoop
from orchestrate.wire.masking import Masker
from orchestrate.wire.protocol import Assignment, LeaseLost, Link, Outcome, unfit


class Runner:
    """`confine` is called after `begin`, so that the engine hears of it if it fails."""

    def __init__(
        self, link: Link, confine: Callable[[], Confinement], way_out: WayOut | None = None
    ) -> None:
        self._confine = confine
        self._way_out = way_out
        self._stopped = threading.Event()
        self._abandoned = False
        self._delivery = Delivery(link, self._stopped)
        self._events: EventLoop | None = None
        self._reporter: Reporter | None = None
        self._masker = Masker()

    def run(self) -> None:
        """Returns when no process or thread of the attempt is left. Raises if `finish` does."""
        with suppress(LeaseLost):
            outcome = self._outcome()
            if not self._abandoned:
                self._delivery.finish(outcome)

    def stop(self) -> None:
        """Have the command killed, and tell the engine nothing more. Any thread may call this."""
        self._stopped.set()
        self.abandon()

    def abandon(self) -> None:
        """Like `stop`, but what is left of the log is still sent."""
        self._abandoned = True
        if self._events:
            self._events.wake()

    def _outcome(self) -> Outcome:
        try:
            with trying_to("fetch the assignment"):
                assignment = self._delivery.begin()
            self._masker = Masker(assignment.get("masked", ()))
            return self._carry_out(assignment)
        except LeaseLost:
            raise
        except Exception as error:
            return {
                "ending": "lost",
                "exit_code": None,
                "output": None,
                "failure": None,
                "detail": self._masker.text(str(error) or type(error).__name__),
            }

    def _carry_out(self, assignment: Assignment) -> Outcome:
        with ExitStack() as sockets:
            events = self._events = sockets.enter_context(closing(EventLoop()))
            reporter = self._reporter = Reporter(
                self._delivery, assignment["heartbeat"], events.wake, self._masker
            )
            # These close first, since they may still have a caller to answer.
            with (
                closing(reporter),
                closing(EngineCalls(self._delivery, events.wake)) as engine_calls,
            ):
                calls = Calls(reporter, engine_calls)
                with trying_to("set up the container"):
                    confinement = self._confine()
                prepare(confinement.outside, assignment, self._delivery, self._check)
                with trying_to("open the socket for orchestrate-agent"):
                    path = confinement.outside.socket
                    sockets.callback(AgentSocket(path, events.selector, calls.dispatch).close)
                if assignment["allow"] and self._way_out:
                    with trying_to("start the proxy for the allow-list"):
                        proxied = self._way_out(assignment["allow"], confinement, reporter.note)
                        confinement = sockets.enter_context(proxied)
                commands = Commands(assignment, confinement, events, reporter, calls, self._check)
                try:
                    outcome = commands.run()
                finally:
                    if assignment.get("snapshot") and not self._stopped.is_set():
                        self._save_folder(confinement, reporter)
                if outcome["output"]:
                    with trying_to("store the result"):
                        masked = self._masker.document(outcome["output"]["text"])
                        outcome["output"] = self._delivery.part(masked)
                if outcome["output"] and not outcome.get("continued"):
                    outcome = self._with_artifacts(outcome, confinement, reporter)
            if assignment.get("snapshot"):
                self._check()  # the report that names it must have arrived
        return outcome

    def _save_folder(self, place: Confinement, reporter: Reporter) -> None:
        """Also for an abandoned attempt, in the time that its container has left."""

        def check() -> None:
            if self._stopped.is_set():
                raise LeaseLost

        with trying_to("store the snapshot"):
            reporter.snapshot(save(place.outside.work, self._delivery, check, reporter.note))

    def _with_artifacts(self, outcome: Outcome, place: Confinement, reporter: Reporter) -> Outcome:
        with trying_to("store the artifacts"):
            try:
                manifest = send(place.outside.outputs, self._delivery, self._check, reporter.note)
            except Unacceptable as problem:
                return unfit(self._masker.text(str(problem)))
        if manifest:
            outcome["artifacts"] = manifest
        return outcome

    def _check(self) -> None:
        if self._abandoned or self._stopped.is_set():
            raise LeaseLost
        if self._reporter and self._reporter.error:
            with trying_to("report to the engine"):
                raise self._reporter.error
