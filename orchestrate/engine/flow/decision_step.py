"""A condition or a goto with no work of its own: no container, and the result is handed on."""

from orchestrate.engine.core.passed_artifacts import stored
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext
from orchestrate.engine.steps.cancel import cancel_if_run_is_over
from orchestrate.engine.steps.outcomes import complete
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.store.change import Change


def decide(run: RunContext, step_id: str) -> None:
    def choose(change: Change[Step]) -> None:
        if change.record.state is StepState.PENDING and not cancel_if_run_is_over(run, change):
            change.to(StepState.RUNNING, started_at=change.now)
            around = StepContext(run, change.record)
            complete(run, change.set(relayed=stored(run, around.artifacts())), around.handed)

    run.change_step(step_id, choose)
