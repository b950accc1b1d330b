"""Run a decision: a condition or a goto that has no work of its own, and so needs no container."""

from orchestrate.engine.core.passed_artifacts import store_artifact_map
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext
from orchestrate.engine.steps.cancel import cancel_if_run_is_over
from orchestrate.engine.steps.outcomes import complete
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.store.change import Change


def decide(run: RunContext, step_id: str) -> None:
    """Complete a decision step, which passes on the result and artifacts that it was handed."""

    def choose(change: Change[Step]) -> None:
        if change.record.state is StepState.PENDING and not cancel_if_run_is_over(run, change):
            change.to(StepState.RUNNING, started_at=change.now)
            context = StepContext(run, change.record)
            complete(
                run,
                change.set(relayed=store_artifact_map(run, context.artifacts())),
                context.handed,
            )

    run.change_step(step_id, choose)
