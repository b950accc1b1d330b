"""Which stored definitions a run takes a copy of."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from orchestrate.errors import InvalidWorkflow, Problem, Refused
from orchestrate.model import limits
from orchestrate.model.catalog import Catalog, Entry, StoredWorkflow
from orchestrate.model.definitions import RUN_PARTS, Agent, Container, Task, Workflow
from orchestrate.model.fields import BUILT_IN_TAGS
from orchestrate.model.kinds import AGENT, CONTAINER, GROUP, ITEM, TAG, TASK, TOOL, WORKFLOW, Kind
from orchestrate.rules.assignment.matching import has_work
from orchestrate.rules.validation.agents import tasks_without_agent
from orchestrate.rules.validation.faults import find_faults
from orchestrate.rules.validation.references import asks_for, uses
from orchestrate.rules.validation.tools import id_for_image, undeclared_tools

User = TypeVar("User", Task, Agent)


@dataclass(frozen=True)
class Frozen:
    workflow: Workflow
    input: dict[str, Any]  # the defaults
    files: str | None


def freeze(catalog: Catalog, target: Entry) -> Frozen:
    """What a run of a stored task, group or workflow begins with. Refused if it could not."""
    if target.kind is WORKFLOW:
        home: StoredWorkflow | None = target.definition
        workflow = _of_workflow(catalog, target.definition)
    else:
        workflow = _linked(catalog, [target.id], target.definition.name or target.id, target.id)
        home = _home_of(catalog, target.id, workflow.items)
    if len(workflow.items) > limits.ITEMS:
        raise Refused(
            f"The {target.label} is linked to more than {limits.ITEMS:,} tasks and groups, "
            "which is the limit for a run. Remove some of the links."
        )
    if home and home.sensitive:
        workflow = workflow.model_copy(update={"sensitive": home.sensitive})
    workflow = with_used_definitions(workflow, catalog)
    if faults := find_faults(workflow) or [
        *tasks_without_agent(workflow),
        *undeclared_tools(workflow),
    ]:
        raise InvalidWorkflow([Problem(fault.message) for fault in faults])
    if home is None:
        return Frozen(workflow, {}, None)
    return Frozen(
        workflow.model_copy(update={name: getattr(home, name) for name in RUN_PARTS}),
        home.input,
        home.files,
    )


def holders_of(catalog: Catalog, target: Entry) -> list[Entry]:
    """The target, the groups around it, and the workflows that include any of those."""
    if target.kind is WORKFLOW:
        return [target]
    groups = catalog.entries(GROUP).values()
    parents = {child: group for group in groups for child in group.definition.children}
    found = [target]
    while parent := parents.get(found[-1].id):
        found.append(parent)
    ids = {entry.id for entry in found}
    workflows = catalog.entries(WORKFLOW).values()
    return found + [at for at in workflows if not ids.isdisjoint(at.definition.includes)]


def _of_workflow(catalog: Catalog, stored: StoredWorkflow) -> Workflow:
    name = stored.name or stored.id
    if stored.includes:
        ids = [*stored.includes, *filter(None, [stored.start])]
        return _linked(catalog, ids, name, stored.start)
    fields = {field: getattr(stored, field) for field in Workflow.model_fields}
    fields["name"] = name
    return Workflow.model_construct(**fields)


def _linked(catalog: Catalog, ids: Iterable[str], name: str, start: str | None) -> Workflow:
    """These items, and all that are linked to them either way: as if they were one file."""
    entries = [*catalog.entries(TASK).values(), *catalog.entries(GROUP).values()]
    neighbours = defaultdict(list)
    for entry in entries:
        for use in uses(entry.kind, entry.definition):
            if use.space == ITEM:
                neighbours[entry.id].append(use.name)
                neighbours[use.name].append(entry.id)
    pending, found = list(ids), set()
    while pending:
        if (id_ := pending.pop()) not in found:
            found.add(id_)
            pending += neighbours[id_]
    tasks, groups = (
        tuple(entry.definition for entry in entries if entry.kind is kind and entry.id in found)
        for kind in (TASK, GROUP)
    )
    return Workflow.model_construct(name=name, start=start, tasks=tasks, groups=groups)


def _home_of(catalog: Catalog, item: str, linked: Collection[str]) -> StoredWorkflow | None:
    """The workflow whose input and files an item gets: the latest with it, or with a linked one."""
    homes = [
        entry
        for entry in catalog.entries(WORKFLOW).values()
        if any(id_ in linked for id_ in entry.definition.includes)
    ]
    best = max(homes, key=lambda at: (item in at.definition.includes, at.revision), default=None)
    return best.definition if best else None


def with_used_definitions(workflow: Workflow, catalog: Catalog) -> Workflow:
    """With the stored agents, containers, tools and tags that it may use. Its own win.

    Each image reference becomes a container. No kind is read that the workflow has no use for.
    """

    def stored(kind: Kind, own: Iterable[Any]) -> list[Any]:
        taken = {definition.id for definition in own}
        return [at.definition for at in catalog.entries(kind).values() if at.id not in taken]

    agents = list(workflow.agents)
    own_agents = {agent.id for agent in agents}
    if any(_may_need_another(task, own_agents) for task in workflow.tasks):
        agents += stored(AGENT, agents)
    users: list[Task | Agent] = [*workflow.tasks, *agents]

    containers = {container.id: container for container in workflow.containers}
    checks = [task.verify.container for task in workflow.tasks if task.verify]
    for wanted in filter(None, checks):
        if wanted not in containers and (entry := catalog.find(CONTAINER, wanted)):
            containers[wanted] = entry.definition
    if any(task.plan for task in workflow.tasks):  # a planner may choose among them all
        containers |= {at.id: at for at in stored(CONTAINER, containers.values())}
    for name in dict.fromkeys(user.container for user in users):
        if name is not None and name not in containers:
            entry = catalog.find(CONTAINER, name)
            containers[name] = entry.definition if entry else _for_image(name, containers)

    tools = list(workflow.tools)
    askers: list[Task | Container] = [*workflow.tasks, *containers.values()]
    if asked := {name for asker in askers for name in asker.tools}:
        tools += [at for at in stored(TOOL, tools) if any(asks_for(name, at) for name in asked)]

    tags = list(workflow.tags)
    known = {*BUILT_IN_TAGS, *(tag.id for tag in tags)}
    if any(name not in known for user in users for name in user.task_tags):
        tags += [tag for tag in stored(TAG, tags) if tag.id not in known]

    def placed(user: User) -> User:
        if user.container is None or containers[user.container].id == user.container:
            return user
        return user.model_copy(update={"container": containers[user.container].id})

    fields = {name: getattr(workflow, name) for name in Workflow.model_fields}
    fields |= {
        "tasks": tuple(placed(task) for task in workflow.tasks),
        "agents": tuple(placed(agent) for agent in agents),
        "containers": tuple(containers.values()),
        "tools": tuple(tools),
        "tags": tuple(tags),
    }
    return Workflow.model_construct(**fields)


def _may_need_another(task: Task, agents: Collection[str]) -> bool:
    if (
        task.plan
        or (task.verify and not task.verify.command)
        or task.resolve_time_estimate
        or task.complexity_level
    ):
        return True  # a planner, or a verifier
    return task.agent not in agents if task.agent else has_work(task) and not task.command


def _for_image(image: str, taken: Collection[str]) -> Container:
    name = id_for_image(image)
    while name in taken:
        name += "_"
    return Container.model_construct(id=name, image=image)
