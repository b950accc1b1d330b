"""The tools that steer. Their docstrings are what the assistant is told."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from orchestrate.cli.backends.credentials import destination
from orchestrate.cli.backends.protocol import Act, client_for, connected
from orchestrate.cli.mcp.reading import RunId, Step
from orchestrate.cli.mcp.truncate import Json, brief

Reason = Annotated[str | None, Field(description="Kept with the run's events.")]


@dataclass(frozen=True)
class ControlTools:
    sandbox: bool

    def pause(self, run: RunId) -> Json:
        """Let a run's attempts finish, and launch no more."""
        return self._stop(lambda runs: runs.pause(run))

    def cancel(self, run: RunId, step: Step = None, reason: Reason = None) -> Json:
        """Cancel a run and stop its containers. With `step` only that one, and the rest goes on."""
        steer = self._stop if step is None else self._move_on
        return steer(lambda runs: runs.cancel(run, step=step, reason=reason))

    def resume(
        self,
        run: RunId,
        budget_usd: Annotated[str | None, Field(description='A new total, as "2.50".')] = None,
        budget_tokens: Annotated[int | None, Field(ge=1, description="A new total.")] = None,
    ) -> Json:
        """Carry on a run that is paused, out of budget or without its process."""
        return self._move_on(
            lambda runs: runs.resume(run, budget_usd=budget_usd, budget_tokens=budget_tokens)
        )

    def retry(
        self,
        run: RunId,
        step: Step = None,
        prompt: Annotated[str | None, Field(description="Added to the step's prompt.")] = None,
    ) -> Json:
        """Redo what failed, or `step`, and all that follows it. Their results are replaced."""
        return self._move_on(lambda runs: runs.retry(run, step=step, prompt=prompt))

    def approve(
        self,
        run: RunId,
        step: Step = None,
        plan: Annotated[Json | None, Field(description="The plan, as edited.")] = None,
    ) -> Json:
        """Approve a step, a result, a plan or an irreversible action. Ask the user first."""
        return self._move_on(lambda runs: runs.approve(run, step=step, plan=plan))

    def reject(
        self, run: RunId, step: Step = None, reason: Reason = None, retry: bool = False
    ) -> Json:
        """Fail what waits for a person, or with `retry` send it back with the reason."""
        return self._move_on(lambda runs: runs.reject(run, step=step, reason=reason, retry=retry))

    def answer(self, run: RunId, text: str, step: Step = None) -> Json:
        """Answer an agent's question."""
        return self._move_on(lambda runs: runs.answer(run, text, step=step))

    def _stop(self, act: Act) -> Json:
        with connected(sandbox=self.sandbox) as backend:
            return brief(act(backend))

    def _move_on(self, act: Act) -> Json:
        """On this machine, a run that waited may have no process left to execute it."""
        if credentials := destination(sandbox=self.sandbox):
            with client_for(credentials) as client:
                return brief(act(client))
        from orchestrate.cli.backends.background import continue_in_background
        from orchestrate.cli.backends.local import opened

        with opened(sandbox=self.sandbox) as runs:
            runs.installation.containers.check()
            run = act(runs)
            moved = {*runs.installation.unfinished_own()}
            if not run.state.final:
                moved.add(runs.open(run.id).ref)
        continue_in_background(sorted(moved), sandbox=self.sandbox)
        return brief(run)
