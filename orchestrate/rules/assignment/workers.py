"""Which steps only a worker may run, and which worker."""

from orchestrate.model.definitions import Agent, Requirements, Task
from orchestrate.model.records import Demand
from orchestrate.model.workers import Worker
from orchestrate.rules.assignment.matching import DEFAULT_REGION, is_model


def demand_of(task: Task, agent: Agent) -> Demand | None:
    """Return what a worker needs to run the task, or None if the agent does not run on workers."""
    if not agent.on_workers:
        return None
    asked = task.requirements
    needs = Requirements(
        region=asked.region or agent.region, gpu=asked.gpu or agent.gpu, model=asked.model
    )
    return Demand(agent=agent.template or agent.id, needs=needs)


def meets(worker: Worker, needs: Requirements) -> bool:
    """Return whether the worker has the region, GPU and model that are needed."""
    return (
        needs.region in (None, worker.region or DEFAULT_REGION)
        and (worker.gpu or not needs.gpu)
        and (not needs.model or any(is_model(needs.model, model) for model in worker.models))
    )
