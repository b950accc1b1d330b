"""On a terminal, ask the person in place for what a run is waiting for."""

import select
import sys
from collections.abc import Callable

from orchestrate.cli.backends.protocol import Backend
from orchestrate.cli.terminal.labels import label
from orchestrate.cli.terminal.output import say, warn, without_control_codes
from orchestrate.errors import Refused
from orchestrate.formats.writing import as_yaml
from orchestrate.model.views import StepView, WaitsFor
from orchestrate.rules.text.placeholders import as_text

_LOOK_SECONDS = 1.0
_SHOWN = 2000


class _Overtaken(Exception):
    """The run has moved on, or the command was interrupted, while the person was typing."""


class Prompter:
    def __init__(self, runs: Backend, run_id: str, interrupted: Callable[[], bool]) -> None:
        self._runs = runs
        self._id = run_id
        self._interrupted = interrupted

    def hold(self) -> bool:
        """Says whether the run has something to go on with. Enter alone leaves it waiting."""
        run = self._runs.run(self._id)
        step = None if run.waits_for else next((at for at in run.steps if at.waits_for), None)
        if (waits := step.waits_for if step else run.waits_for) is None:
            return False
        say(f"\n{label(step) if step else 'The run'} waits: {waits.text}")
        result = step.result if step else run.result
        if waits.kind == "plan" and step:
            say(as_yaml(self._runs.plan(self._id, step=step.id).plan))
        elif result not in (None, ""):
            say(as_text(result)[:_SHOWN])
        try:
            return self._ask(waits, step)
        except Refused as refusal:
            warn(str(refusal))
        except _Overtaken:
            say()
        return True

    def _ask(self, waits: WaitsFor, step: StepView | None) -> bool:
        runs, name = self._runs, step.id if step else None
        if waits.kind == "question":
            text = self._line("Your answer (Enter to answer later): ")
            return bool(text and runs.answer(self._id, text, step=name))
        if waits.kind == "budget":
            total = self._line("A new total in dollars (Enter to decide later): ")
            return bool(total and runs.resume(self._id, budget_usd=total, budget_tokens=None))
        back = waits.kind not in ("before", "action")
        ways = [*(["[a]pprove"] if waits.kind != "attempts" else []), "[r]eject"]
        ways += ["[s]end back"] if back else []
        choice = self._line(f"{', '.join(ways)}, or Enter to decide later: ").lower()[:1]
        if choice == "a":
            runs.approve(self._id, step=name, plan=None)
        elif choice in ("r", "s"):
            runs.reject(self._id, step=name, reason=self._line("Why? "), retry=choice == "s")
        return bool(choice)

    def _line(self, prompt: str) -> str:
        print(without_control_codes(prompt), end="", flush=True)
        while not select.select([sys.stdin], [], [], _LOOK_SECONDS)[0]:
            if self._interrupted() or not self._runs.waits_for_a_person(self._id):
                raise _Overtaken
        return sys.stdin.readline().strip()
