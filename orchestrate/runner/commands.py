"""Runs an attempt's commands in order, and turns their exits into its outcome."""

from __future__ import annotations

import errno
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from orchestrate.runner.agent_api.calls import Calls
from orchestrate.runner.files.preparation import trying_to
from orchestrate.runner.link.reporter import Reporter
from orchestrate.runner.process.confinement import Confinement, Invocation, Process, RunnerError
from orchestrate.runner.process.environment import environment
from orchestrate.runner.process.event_loop import EventLoop
from orchestrate.runner.process.memory import is_exhausted, seems_exhausted
from orchestrate.runner.process.programs import with_browser
from orchestrate.runner.process.supervision import Exit, Supervision
from orchestrate.runner.process.tools import MissingTool, provide, with_tools_folder
from orchestrate.runner.scripts.drain import CUT_SHORT
from orchestrate.wire.masking import MaskedStream
from orchestrate.wire.protocol import (
    RECENT_CHARACTERS,
    Assignment,
    LeaseLost,
    Outcome,
    permanent_failure,
)


class _ToolSetupStopped(Exception):
    """A tool's check or installation hit the timeout or a resource limit."""

    def __init__(self, ended: Exit) -> None:
        self.ended = ended


class Commands:
    """Runs the tools' setup, `before_run`, the main command and `after_run`."""

    def __init__(
        self,
        assignment: Assignment,
        confinement: Confinement,
        events: EventLoop,
        reporter: Reporter,
        calls: Calls,
        check: Callable[[], None],
        hurried: threading.Event,
    ) -> None:
        self._hurried = hurried
        self._output_end = ""
        self._assignment = assignment
        self._confinement = confinement
        self._events = events
        self._reporter = reporter
        self._calls = calls
        self._check = check
        self._env = environment(assignment["env"], confinement, reporter.note)
        if assignment.get("tools"):
            self._env = with_tools_folder(self._env, confinement.inside.home)

    def run(self) -> Outcome:
        """Run the commands and return the outcome, with its output inline whatever the size."""
        assignment = self._assignment
        deadline = time.monotonic() + assignment["timeout"]
        if failed := self._provide_tools(deadline):
            return failed
        if assignment["before_run"]:
            ended = self._run("before_run", assignment["before_run"], deadline)
            if ended.ending == "timeout":
                return self._outcome(ended)
            if ended.code or ended.overrun or self._calls.failure:
                outcome = self._outcome(ended)
                outcome["ending"] = "before_run"
                return outcome
        ended = self._run("command", assignment.get("verifier") or assignment["command"], deadline)
        # The outcome is built before after_run, which could otherwise hide why the command failed.
        outcome = self._outcome(ended)
        if (
            ended.ending == "exited"
            and ended.code == 0
            and not (outcome["failure"] or ended.overrun)
        ):
            outcome["output"] = {"text": ended.output.decode(errors="replace")}
            if self._calls.continued:
                outcome["continued"] = True
            if CUT_SHORT in outcome["detail"]:
                self._reporter.warnings.append(CUT_SHORT)
            elif ended.cut_short:
                self._reporter.warn(CUT_SHORT)
        else:
            self._log_unused_output(ended.output)
        if self._output_end:
            outcome["output_end"] = self._output_end
        if assignment["after_run"] and (problem := self._after_run(assignment["after_run"])):
            self._reporter.warn(problem)
        return outcome

    def _provide_tools(self, deadline: float) -> Outcome | None:
        """Check and install the tools. Return a failed outcome, or None if all are ready."""

        def run(command: Sequence[str], captured: bool) -> Exit:
            ended = self._run("tools", command, deadline, captured=captured)
            if ended.ending == "timeout" or ended.overrun:
                raise _ToolSetupStopped(ended)
            masked = self._reporter.masker.text(ended.output.decode(errors="replace"))
            return replace(ended, output=bytearray(masked.encode()))

        try:
            for tool in self._assignment.get("tools", ()):
                provide(tool, run, self._reporter.note)
        except _ToolSetupStopped as stopped:
            return self._outcome(stopped.ended)
        except MissingTool as missing:
            log = self._reporter.recent_log.strip()
            return permanent_failure(str(missing), log and f"The end of its log:\n{log}")
        return None

    def _outcome(self, ended: Exit) -> Outcome:
        outcome: Outcome = {
            "ending": ended.ending,
            "exit_code": ended.code,
            "output": None,
            "failure": self._calls.failure,
            "detail": self._reporter.recent_log,
        }
        if ended.overrun:
            outcome["overrun"] = ended.overrun
        return outcome

    def _log_unused_output(self, output: bytearray) -> None:
        """Add standard output that gives no result to the log, since it often says why."""
        masker, text = self._reporter.masker, output.decode(errors="replace")
        if len(output) > self._assignment["result_limit"]:  # the cut may have split a secret
            text = text[: masker.partial_match_start(text)]
        if text:
            self._reporter.note("The command gave no result. This was its standard output:")
            self._log_output(masker.document(text).removesuffix("\n") + "\n")

    def _log_output(self, masked: str) -> None:
        self._output_end = (self._output_end + masked[-RECENT_CHARACTERS:])[-RECENT_CHARACTERS:]
        self._reporter.log(masked)

    def _after_run(self, command: Sequence[str]) -> str | None:
        """Run `after_run` with a fresh timeout. Return how it failed, or None if it succeeded."""
        timeout = self._assignment["timeout"]
        self._calls.failure = None
        try:
            ended = self._run("after_run", command, time.monotonic() + timeout)
        except RunnerError as error:
            self._check()  # raises again if the trouble is not after_run's own
            return str(error)
        if ended.ending == "timeout":
            return f"after_run was stopped at its time limit of {timeout:g} s."
        if self._calls.failure:
            return f"after_run failed: {self._calls.failure['reason']}"
        if ended.overrun:
            return f"after_run failed: {ended.overrun}"
        return f"after_run failed with exit code {ended.code}." if ended.code else None

    def _run(
        self, field: str, command: Sequence[str], deadline: float, *, captured: bool = False
    ) -> Exit:
        self._check()
        is_main = field == "command"
        # A command written as a string must find its shell whatever PATH the container declares.
        program = "/bin/sh" if command[0] == "sh" else command[0]
        invocation = Invocation(
            command=[word.encode(errors="replace") for word in (program, *command[1:])],
            env=self._env,
            stdin=self._confinement.inside.prompt if is_main else Path(os.devnull),
            has_result=is_main or captured,
        )
        if is_main and self._assignment["browser"]:
            invocation = with_browser(invocation, self._confinement.programs)
        with trying_to(f"start the task's {field}"):
            try:
                process = self._confinement.start(invocation)
            except OSError as error:
                if error.errno != errno.E2BIG:
                    raise
                raise RunnerError(
                    "it is too long for the system (on Linux, 128 KiB for one argument). "
                    "Move it into a script among the workflow's files."
                ) from error
        ended = self._supervise(process, deadline, is_main=is_main)
        if overrun := process.overrun():
            self._reporter.note(overrun)
        return replace(ended, overrun=overrun or self._memory_overrun(ended))

    def _supervise(self, process: Process, deadline: float, *, is_main: bool) -> Exit:
        assignment, masker = self._assignment, self._reporter.masker
        log = MaskedStream(masker, self._reporter.log)
        output = MaskedStream(masker, self._log_output)
        supervision = Supervision(
            self._events,
            log.write,
            self._check,
            assignment["result_limit"],
            assignment.get("grace"),
            self._hurried,
            output.write if is_main and assignment.get("verifier") else None,
        )
        try:
            with closing(log), closing(output):
                return supervision.watch(
                    process, lambda: deadline + self._calls.engine_calls.human_wait_seconds()
                )
        except LeaseLost:
            if is_main:
                self._log_unused_output(supervision.output)
            raise

    def _memory_overrun(self, ended: Exit) -> str | None:
        """Log a likely out-of-memory exit, and return a message if the evidence is clear."""
        limit, log = self._confinement.memory, self._reporter.recent_log
        if not (limit and ended.ending == "exited" and seems_exhausted(ended.code, log)):
            return None
        advice = f"its limit is {limit} MiB. Raise the container's resources.memory."
        self._reporter.note(f"The command may have run out of memory: {advice}")
        if is_exhausted(ended.code, log):
            return f"The command ran out of memory, and ended with code {ended.code}: {advice}"
        return None
