"""Which containers a workflow's tasks may run in, and the secrets that those are given."""

from collections.abc import Iterable, Iterator

from orchestrate.model.definitions import Agent, Container, Task, Workflow
from orchestrate.rules.assignment.matching import best_fits, has_work


def containers_by_name(workflow: Workflow) -> dict[str, Container]:
    """Return the containers by what a `container` field of a run may hold: an id, or an image."""
    by_image = {at.image: at for at in workflow.containers if at.image}
    return by_image | {at.id: at for at in workflow.containers}


def placements(
    workflow: Workflow, tasks: Iterable[Task]
) -> Iterator[tuple[Task, Agent, Container | None]]:
    """Yield (task, agent, container) for every agent that may take each task.

    A container of None is the default container.
    """
    containers = containers_by_name(workflow)
    for task in filter(has_work, tasks):
        for agent in best_fits(task, workflow.agents):
            yield task, agent, containers.get(task.container or agent.container or "")


def secrets_of(agent: Agent, container: Container | None) -> list[str]:
    """Return the names of the secrets that an agent is given in a container."""
    names = (*(container.secrets if container else ()), agent.api_key_secret)
    return list(dict.fromkeys(filter(None, names)))


def secrets_needed(workflow: Workflow) -> list[str]:
    """Return the names of the secrets that a run may use.

    An agent that fits no task, such as a stored one that was copied in, adds none.
    """
    declared = any(at.secrets for at in workflow.containers)
    if not (declared or any(at.api_key_secret for at in workflow.agents)):
        return []
    placed = placements(workflow, workflow.with_setup)
    return sorted({name for _, agent, container in placed for name in secrets_of(agent, container)})
