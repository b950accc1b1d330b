"""The real command, which sends itself SIGKILL at the first point that it has not yet died at.

    python -m tests.chaos.repository.dying NOTES TASK ARGUMENT...

A point is the end of a git command, of the checkout's script or of a call to the engine, in an
attempt of TASK. Each death is noted in NOTES, so `resume` gets one point further every time. The
workflow must run one step at a time.
"""

import os
import re
import signal
import sys
from collections import Counter
from pathlib import Path

from orchestrate.cli.main import main
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.runner import attempt
from orchestrate.runner.git.program import Git

_SUBCOMMAND = re.compile("[a-z][a-z-]*")


class Points:
    def __init__(self, notes, victim):
        self._notes, self._victim = notes, victim
        self._task, self._counts = None, Counter()

    def after(self, owner, name, label):
        """Make the return of a function a point, if `label` gives its arguments a name."""
        original = getattr(owner, name)

        def call(*arguments, **options):
            point = label(*arguments)
            result = original(*arguments, **options)
            self._reach(point)
            return result

        setattr(owner, name, call)

    def after_git(self):
        stream = Git.stream

        def run(git, *arguments, **options):
            try:
                yield from stream(git, *arguments, **options)
            finally:
                self._reach(f"git {next(filter(_SUBCOMMAND.fullmatch, arguments))}")

        Git.stream = run

    def begin(self, calls):
        self._task = calls._run.store.step(calls._lease.step).task
        return "begin"

    def _reach(self, name):
        if not name or self._task != self._victim:
            return
        self._counts[name] += 1
        point = f"{name} {self._counts[name]}"
        if point not in self._notes.read_text().splitlines():
            with self._notes.open("a") as notes:
                print(point, file=notes)
            os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    points = Points(Path(sys.argv.pop(1)), sys.argv.pop(1))
    points.after_git()
    points.after(attempt, "run_script", lambda *arguments: f"script {arguments[-1]}")
    points.after(RunnerCalls, "begin", points.begin)
    points.after(RunnerCalls, "upload", lambda *_: "upload")
    points.after(RunnerCalls, "upload_file", lambda *_: "upload file")
    points.after(RunnerCalls, "report", lambda _, report: "work" in report and "report work")
    points.after(RunnerCalls, "finish", lambda *_: "finish")
    main()
