"""Start the executions that no machine starts: a run's first chain, and a sub-agent's task."""

from orchestrate.engine.core.machine_messages import first_chain, lone_task
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.model.records import Run, RunRef
from orchestrate.model.states import RunState
from orchestrate.store.change import Change


def start_first_chain(services: Services, record: Run) -> None:
    """Start the chain that begins the run's current generation. Safe to repeat."""
    first = first_chain(record.ref, record.generation)
    services.executions.start("chain", first["name"], first["input"])


def start_lone_task(run: RunContext, step_id: str, generation: int, edition: int = 0) -> None:
    """Start the `task` execution of a step that no chain waits for. Safe to repeat."""
    lone = lone_task(run.ref, step_id, generation, edition)
    run.services.executions.start("task", lone["name"], lone["input"])


def release_dependents(run: RunContext) -> None:
    """Make each pending run that waits for this one check its dependencies again.

    Its generation is raised first, because the chain that checks needs a new execution name.
    """

    def next_generation(change: Change[Run]) -> None:
        if change.record.state is RunState.PENDING:
            change.set(generation=change.record.generation + 1)

    for id_ in run.store.dependents():
        record = load_run(run.services, RunRef(run.ref.workspace, id_)).change_run(next_generation)
        if record.state is RunState.PENDING:
            start_first_chain(run.services, record)
