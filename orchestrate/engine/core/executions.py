"""Start the executions that no other forks: a run's first chain, and a sub-agent's task."""

from orchestrate.engine.core.machine_messages import first_chain, lone_task
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.model.records import Run, RunRef
from orchestrate.model.states import RunState
from orchestrate.store.change import Change


def start_first_chain(services: Services, record: Run) -> None:
    first = first_chain(record.ref, record.generation)
    services.executions.start("chain", first["name"], first["input"])


def start_lone_task(run: RunContext, step_id: str, generation: int) -> None:
    lone = lone_task(run.ref, step_id, generation)
    run.services.executions.start("task", lone["name"], lone["input"])


def release_dependents(run: RunContext) -> None:
    """Each looks again at all that it waits for, in a chain that needs a name of its own."""

    def renew(change: Change[Run]) -> None:
        if change.record.state is RunState.PENDING:
            change.set(generation=change.record.generation + 1)

    for later in run.store.dependents():
        record = load_run(run.services, RunRef(run.ref.workspace, later)).change_run(renew)
        if record.state is RunState.PENDING:
            start_first_chain(run.services, record)
