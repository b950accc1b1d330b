"""MCP tools that steer runs. The assistant sees each tool's docstring as its description."""

import time
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from orchestrate.cli.backends.credentials import destination
from orchestrate.cli.backends.protocol import RunCommand, client_for, open_backend
from orchestrate.cli.backends.run_sources import changed_sources_warning
from orchestrate.cli.handlers.decisions import Request, Send, decide
from orchestrate.cli.mcp.reading import RunId, Step
from orchestrate.cli.mcp.truncate import SHORT, Json, brief, cut
from orchestrate.rules.attempts.human_waits import Verb

Wait = Annotated[
    str | None,
    Field(description="The waits_for.id that the user saw. Refused if it is no longer current."),
]
Reason = Annotated[str | None, Field(description="Kept with the run's events.")]


@dataclass(frozen=True)
class ControlTools:
    sandbox: bool

    def pause(self, run: RunId) -> Json:
        """Let a run's attempts finish, and launch no more."""
        return self._apply(lambda runs: runs.pause(run))

    def cancel(self, run: RunId, step: Step = None, reason: Reason = None) -> Json:
        """Cancel a run and stop its containers. With `step` only that one, and the rest goes on."""
        steer = self._apply if step is None else self._continue
        return steer(lambda runs: runs.cancel(run, step=step, reason=reason))

    def resume(
        self,
        run: RunId,
        budget_usd: Annotated[str | None, Field(description='A new total, as "2.50".')] = None,
        budget_tokens: Annotated[int | None, Field(ge=1, description="A new total.")] = None,
        wait: Wait = None,
    ) -> Json:
        """Carry on a run that is paused, out of budget or without its process."""
        return self._decide(
            "resume",
            run,
            None,
            wait,
            lambda runs, _, id_: runs.resume(
                run, budget_usd=budget_usd, budget_tokens=budget_tokens, wait=id_
            ),
        )

    def retry(
        self,
        run: RunId,
        step: Step = None,
        prompt: Annotated[str | None, Field(description="Added to the step's prompt.")] = None,
        wait: Wait = None,
    ) -> Json:
        """Redo what failed, or `step`, and all that follows it. Their results are replaced."""
        reply = self._decide(
            "retry",
            run,
            step,
            wait,
            lambda runs, at, id_: runs.retry(run, step=at, prompt=prompt, wait=id_),
        )
        warning = changed_sources_warning(run)
        return reply | {"warnings": [warning]} if warning else reply

    def approve(
        self,
        run: RunId,
        step: Step = None,
        plan: Annotated[Json | None, Field(description="The plan, as edited.")] = None,
        wait: Wait = None,
    ) -> Json:
        """Approve a step, a result, a plan or an irreversible action. Ask the user first."""
        return self._decide(
            "approve",
            run,
            step,
            wait,
            lambda runs, at, id_: runs.approve(run, step=at, plan=plan, wait=id_),
        )

    def reject(
        self,
        run: RunId,
        step: Step = None,
        reason: Reason = None,
        retry: bool = False,
        wait: Wait = None,
    ) -> Json:
        """Fail what waits for a person, or with `retry` send it back with the reason."""
        return self._decide(
            "reject",
            run,
            step,
            wait,
            lambda runs, at, id_: runs.reject(run, step=at, reason=reason, retry=retry, wait=id_),
        )

    def answer(self, run: RunId, text: str, step: Step = None, wait: Wait = None) -> Json:
        """Answer an agent's question."""
        return self._decide(
            "answer",
            run,
            step,
            wait,
            lambda runs, at, id_: runs.answer(run, text, step=at, wait=id_),
        )

    def _decide(self, verb: Verb, run: str, step: str | None, wait: str | None, send: Send) -> Json:
        """Make a decision, and return the run with what was `decided`."""
        request = Request(verb, run, step, wait, began=time.time())
        decided: list[str] = []
        reply = self._continue(lambda runs: decide(runs, request, send, decided.append))
        return reply | ({"decided": cut("\n".join(decided), 4 * SHORT)} if decided else {})

    def _apply(self, act: RunCommand) -> Json:
        with open_backend(sandbox=self.sandbox) as backend:
            return brief(act(backend))

    def _continue(self, act: RunCommand) -> Json:
        """Apply an action that lets a run continue.

        A local run that waited may have no process left, so a background one is started for it.
        """
        if credentials := destination(sandbox=self.sandbox):
            with client_for(credentials) as client:
                return brief(act(client))
        from orchestrate.cli.backends.background import continue_in_background
        from orchestrate.cli.backends.local import open_local

        with open_local(sandbox=self.sandbox) as runs:
            runs.installation.containers.check()
            run = act(runs)
            to_continue = {*runs.installation.unfinished_owned_runs()}
            if not run.state.final:
                to_continue.add(runs.open(run.id).ref)
        continue_in_background(sorted(to_continue), sandbox=self.sandbox)
        return brief(run)
