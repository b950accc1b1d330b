"""Prompt the user at a terminal for the approval, answer or budget that a run waits for."""

import select
import sys
import termios
from collections.abc import Callable

from orchestrate.cli.backends.protocol import Backend
from orchestrate.cli.terminal.labels import label
from orchestrate.cli.terminal.output import say, warn, without_control_codes
from orchestrate.errors import Refused
from orchestrate.formats.writing import as_yaml
from orchestrate.model.views import StepView, WaitsFor
from orchestrate.rules.text.placeholders import as_text

_POLL_SECONDS = 1.0
_RESULT_CHARACTERS = 2000


class _PromptAbandoned(Exception):
    """The run has moved on, or the command was interrupted, while the person was typing."""


class Prompter:
    """Asks the user for what a run waits for, and sends the reply to the backend."""

    def __init__(self, runs: Backend, run_id: str, interrupted: Callable[[], bool]) -> None:
        self._runs = runs
        self._id = run_id
        self._interrupted = interrupted

    def prompt_user(self) -> bool:
        """Show what the run waits for, and act on the user's reply.

        Return whether to keep following: False if nothing waits, or if the user pressed only Enter.
        """
        run = self._runs.run(self._id)
        step = None if run.waits_for else next((s for s in run.steps if s.waits_for), None)
        if (waits := step.waits_for if step else run.waits_for) is None:
            return False
        # What was typed before the question was shown is no reply to it.
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
        named = f" (wait {waits.id})" if waits.id else ""
        say(f"\n{label(step) if step else 'The run'} waits: {waits.text}{named}")
        result = step.result if step else run.result
        if waits.kind == "plan" and step:
            say(as_yaml(self._runs.plan(self._id, step=step.id).plan))
        elif result not in (None, ""):
            say(as_text(result)[:_RESULT_CHARACTERS])
        try:
            return self._ask_and_apply(waits, step)
        except Refused as refusal:
            warn(str(refusal))
        except _PromptAbandoned:
            say()
        return True

    def _ask_and_apply(self, waits: WaitsFor, step: StepView | None) -> bool:
        runs, step_id = self._runs, step.id if step else None
        if waits.kind == "question":
            text = self._read("Your answer (Enter to answer later): ")
            return bool(text and runs.answer(self._id, text, step=step_id, wait=waits.id))
        if waits.kind == "budget":
            total = self._read("A new total in dollars (Enter to decide later): ")
            return bool(
                total and runs.resume(self._id, budget_usd=total, budget_tokens=None, wait=waits.id)
            )
        can_send_back = waits.kind not in ("before", "action")
        choices = [*(["[a]pprove"] if waits.kind != "attempts" else []), "[r]eject"]
        choices += ["[s]end back"] if can_send_back else []
        choice = self._read(f"{', '.join(choices)}, or Enter to decide later: ").lower()
        if not choice:
            return False
        # Only the start of a choice counts, so that a stray line such as "abort" approves nothing.
        again = "send back".startswith(choice)
        if "approve".startswith(choice):
            runs.approve(self._id, step=step_id, plan=None, wait=waits.id)
        elif again or "reject".startswith(choice):
            reason = self._read("Why? ")
            runs.reject(self._id, step=step_id, reason=reason, retry=again, wait=waits.id)
        return True

    def _read(self, prompt: str) -> str:
        """Read a line, giving up if the run stops waiting or the command is interrupted."""
        print(without_control_codes(prompt), end="", flush=True)
        while not select.select([sys.stdin], [], [], _POLL_SECONDS)[0]:
            if self._interrupted() or not self._runs.waits_for_a_person(self._id):
                raise _PromptAbandoned
        return sys.stdin.readline().strip()
