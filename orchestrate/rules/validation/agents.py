"""Check that the agents and tags that a workflow names exist, and that each task has an agent."""

from collections.abc import Iterator

from orchestrate.model.choices import Capability
from orchestrate.model.definitions import Agent, Container, Task, Workflow
from orchestrate.model.fields import BUILT_IN_TAGS
from orchestrate.model.kinds import ITEM
from orchestrate.rules.assignment.containers import placements
from orchestrate.rules.assignment.matching import (
    SHELL,
    agent_with_capability,
    best_fits,
    has_work,
    no_agent_message,
)
from orchestrate.rules.graphs.layout import Layout
from orchestrate.rules.text.nearest import Hints, suggestion
from orchestrate.rules.validation.faults import Fault
from orchestrate.rules.validation.oversight import missing_agents, misused_fields


def unknown_references(workflow: Workflow) -> Iterator[Fault]:
    """Yield a fault for each unknown agent or tag, and each misused verify, approval or plan."""
    yield from misused_fields(workflow)
    setup, containers = workflow.repository and workflow.repository.setup, workflow.containers
    if setup and setup.container and all(at.id != setup.container for at in containers):
        hint = suggestion(setup.container, [at.id for at in containers])
        remedy = hint or " Define it, or name an image with its tag."
        message = f"repository: setup: there is no container '{setup.container}'.{remedy}"
        yield Fault(None, "repository", message)
    hints = Hints()
    agents = [SHELL.id, *(agent.id for agent in workflow.agents)]
    known_agents = set(agents)
    for task in workflow.tasks:
        if task.agent is not None and task.agent not in known_agents:
            remedy = hints.suggest(task.agent, agents) or " Define it under 'agents'."
            message = f"task '{task.id}': there is no agent '{task.agent}'.{remedy}"
            yield Fault(task.id, "agent", message)
    tags = [*BUILT_IN_TAGS, *(tag.id for tag in workflow.tags)]
    known_tags = {tag.casefold() for tag in tags}
    for noun, space, users in (
        ("task", ITEM, workflow.tasks),
        ("agent", "agent", workflow.agents),
    ):
        for user in users:
            for tag in (tag for tag in user.task_tags if tag.casefold() not in known_tags):
                remedy = hints.suggest(tag, tags) or " Declare it under 'tags'."
                message = f"{noun} '{user.id}': there is no tag '{tag}'.{remedy}"
                yield Fault(user.id, "task_tags", message, space)


def tasks_without_agent(workflow: Workflow) -> Iterator[Fault]:
    """Yield a fault for each reachable task that no agent could take, plan or verify."""
    faults = [fault for task in workflow.tasks for fault in missing_agents(workflow, task)]
    for task in workflow.tasks:
        if has_work(task) and not task.plan and not best_fits(task, workflow.agents):
            field = "task_tags" if task.task_tags else "id"
            faults.append(Fault(task.id, field, no_agent_message(task, workflow.agents)))
    ids = reached(workflow) if faults else set()
    return (fault for fault in faults if fault.item in ids)


def agents_without_program(workflow: Workflow) -> Iterator[tuple[Agent, list[str]]]:
    """Yield each agent with no command or harness, and the tasks that would need it to have one.

    An agent is left out if it has tasks, and each of them brings its own command.
    """
    idle = [agent for agent in workflow.agents if not agent.can_be_launched]
    needed_by: dict[str, list[str]] = {}
    for task in filter(has_work, workflow.tasks if idle else ()):
        for id_ in _agents_to_launch(task, workflow):
            needed_by.setdefault(id_, []).append(task.id)
    named = {task.agent for task in workflow.tasks}
    for agent in idle:
        if agent.id in needed_by or agent.id not in named:
            yield agent, needed_by.get(agent.id, [])


def _agents_to_launch(task: Task, workflow: Workflow) -> Iterator[str]:
    """Yield the ids of the agents whose own program may do, plan or verify the task."""
    agents: list[Agent | None] = []
    if task.plan:
        agents.append(agent_with_capability(Capability.PLAN, workflow.agents))
    elif not (task.command or task.publish):
        agents += best_fits(task, workflow.agents)
    if task.verify and task.verify.agent:
        yield task.verify.agent
    elif task.verify and not task.verify.command:
        agents.append(agent_with_capability(Capability.VERIFY, workflow.agents, but=task.agent))
    yield from (agent.id for agent in agents if agent)


def containers_in_use(workflow: Workflow) -> list[Container]:
    """Return the containers that a task or its possible agents use, except on workers."""
    if not workflow.containers:
        return []
    placed = placements(workflow, workflow.with_setup)
    used = {container.id for _, agent, container in placed if container and not agent.on_workers}
    return [container for container in workflow.containers if container.id in used]


def reached(workflow: Workflow) -> set[str]:
    """Return the ids of the items that a run could reach, through loops and templates too."""
    graphs = Layout(workflow).graphs
    top = graphs[None]
    positions = list(top.reached.items)
    seen = set(positions)
    for position in positions:
        if (node := top.nodes[position]).loops_back and node.target is not None:
            positions += top.redone_from(node.target).items - seen
            seen.update(positions)
    items = [top.nodes[position].item for position in positions]
    if workflow.repository and (
        resolver := workflow.items.get(workflow.repository.on_conflict or "")
    ):
        items.append(resolver)
    templates = set()
    for item in items:
        template = item.foreach_template_task_id if isinstance(item, Task) else None
        if template and template not in templates:
            templates.add(template)
            items += [node.item for node in graphs[template].nodes]
    return {item.id for item in items}
