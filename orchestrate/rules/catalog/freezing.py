"""Build the self-contained workflow that a run keeps, from copies of stored definitions."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from orchestrate.errors import InvalidWorkflow, Problem, Refused
from orchestrate.model import limits
from orchestrate.model.catalog import Catalog, Entry, StoredWorkflow
from orchestrate.model.definitions import (
    RUN_PARTS,
    Agent,
    Container,
    Setup,
    Task,
    Verification,
    Workflow,
)
from orchestrate.model.fields import BUILT_IN_TAGS, can_only_be_an_image
from orchestrate.model.kinds import AGENT, CONTAINER, GROUP, ITEM, TAG, TASK, TOOL, WORKFLOW, Kind
from orchestrate.rules.assignment.matching import has_work
from orchestrate.rules.validation.agents import tasks_without_agent
from orchestrate.rules.validation.faults import find_faults
from orchestrate.rules.validation.images import ambiguous_images, id_for_image, with_image
from orchestrate.rules.validation.references import asks_for, stored_containers, uses
from orchestrate.rules.validation.size import oversized_foreaches
from orchestrate.rules.validation.tools import undeclared_tools

User = TypeVar("User", Task, Agent, Verification, Setup)


@dataclass(frozen=True)
class Frozen:
    """What a run of a stored definition starts with: its workflow, default input and files."""

    workflow: Workflow
    input: dict[str, Any]
    files: str | None


def freeze(catalog: Catalog, target: Entry) -> Frozen:
    """Return what a run of a stored task, group or workflow starts with. Raise if it cannot run."""
    if target.kind is WORKFLOW:
        owner: StoredWorkflow | None = target.definition
        workflow = _from_stored(catalog, target.definition)
    else:
        workflow = _from_items(catalog, [target.id], target.definition.name or target.id, target.id)
        owner = _owning_workflow(catalog, target.id, workflow.items)
    if len(workflow.items) > limits.ITEMS:
        raise Refused(
            f"The {target.label} is linked to more than {limits.ITEMS:,} tasks and groups, "
            "which is the limit for a run. Remove some of the links."
        )
    if owner:
        settings = {name: getattr(owner, name) for name in (*RUN_PARTS, "sensitive")}
        workflow = _with_resolver(catalog, workflow.model_copy(update=settings))
    workflow = with_used_definitions(workflow, catalog)
    if faults := find_faults(workflow) or [
        *tasks_without_agent(workflow),
        *ambiguous_images(workflow),
        *undeclared_tools(workflow),
        *oversized_foreaches(workflow, one_run=True),
    ]:
        raise InvalidWorkflow([Problem(fault.message) for fault in faults])
    return Frozen(workflow, owner.input, owner.files) if owner else Frozen(workflow, {}, None)


def _with_resolver(catalog: Catalog, workflow: Workflow) -> Workflow:
    """Add the stored task that `on_conflict` names, since no link leads to it."""
    name = workflow.repository and workflow.repository.on_conflict
    if not name or name in workflow.items or not (entry := catalog.find(TASK, name)):
        return workflow
    fields = {field: getattr(workflow, field) for field in Workflow.model_fields}
    fields["tasks"] = (*workflow.tasks, entry.definition)
    return Workflow.model_construct(**fields)


def enclosing_entries(catalog: Catalog, target: Entry) -> list[Entry]:
    """Return the target, the groups around it, and the workflows that include any of those."""
    if target.kind is WORKFLOW:
        return [target]
    groups = catalog.entries(GROUP).values()
    parents = {child: group for group in groups for child in group.definition.children}
    enclosing = [target]
    while parent := parents.get(enclosing[-1].id):
        enclosing.append(parent)
    ids = {entry.id for entry in enclosing}
    workflows = catalog.entries(WORKFLOW).values()
    return enclosing + [at for at in workflows if not ids.isdisjoint(at.definition.includes)]


def _from_stored(catalog: Catalog, stored: StoredWorkflow) -> Workflow:
    name = stored.name or stored.id
    if stored.includes:
        ids = [*stored.includes, *filter(None, [stored.start])]
        return _from_items(catalog, ids, name, stored.start)
    fields = {field: getattr(stored, field) for field in Workflow.model_fields}
    fields["name"] = name
    return Workflow.model_construct(**fields)


def _from_items(catalog: Catalog, ids: Iterable[str], name: str, start: str | None) -> Workflow:
    """Build a workflow of these items and all that are linked to them, in either direction."""
    entries = [*catalog.entries(TASK).values(), *catalog.entries(GROUP).values()]
    neighbours = defaultdict(list)
    for entry in entries:
        for use in uses(entry.kind, entry.definition):
            if use.space == ITEM:
                neighbours[entry.id].append(use.name)
                neighbours[use.name].append(entry.id)
    pending, linked = list(ids), set()
    while pending:
        if (id_ := pending.pop()) not in linked:
            linked.add(id_)
            pending += neighbours[id_]
    tasks, groups = (
        tuple(entry.definition for entry in entries if entry.kind is kind and entry.id in linked)
        for kind in (TASK, GROUP)
    )
    return Workflow.model_construct(name=name, start=start, tasks=tasks, groups=groups)


def _owning_workflow(catalog: Catalog, item: str, linked: Collection[str]) -> StoredWorkflow | None:
    """Return the stored workflow whose input and files an item gets.

    That is the latest one that includes the item, or else the latest that includes a linked item.
    """
    owners = [
        entry
        for entry in catalog.entries(WORKFLOW).values()
        if any(id_ in linked for id_ in entry.definition.includes)
    ]
    best = max(owners, key=lambda at: (item in at.definition.includes, at.revision), default=None)
    return best.definition if best else None


def with_used_definitions(workflow: Workflow, catalog: Catalog) -> Workflow:
    """Return the workflow with the stored agents, containers, tools and tags that it may use.

    The workflow's own definitions win over stored ones. An image reference means the one
    container that has that image. Otherwise it becomes a bare container, and `ambiguous_images`
    reports it if several have it. A kind that the workflow has no use for is never loaded.
    """

    def stored(kind: Kind, own: Iterable[Any]) -> list[Any]:
        taken = {definition.id for definition in own}
        return [at.definition for at in catalog.entries(kind).values() if at.id not in taken]

    agents = list(workflow.agents)
    own_agents = {agent.id for agent in agents}
    if any(_may_need_stored_agent(task, own_agents) for task in workflow.tasks):
        agents += stored(AGENT, agents)
    users: list[Task | Agent] = [*workflow.tasks, *agents]

    containers = {container.id: container for container in workflow.containers}
    if any(task.plan for task in workflow.tasks):  # a planner may choose among them all
        containers |= {at.id: at for at in stored(CONTAINER, containers.values())}
    ids: dict[str | None, str] = {}  # by what a `container` field holds, if that is no id here
    named = dict.fromkeys(user.container for user in users)
    checks = dict.fromkeys(task.verify.container for task in workflow.tasks if task.verify)
    repository = workflow.repository
    setup = repository and repository.setup
    for name in named | checks | ({setup.container: None} if setup else {}):
        if name is None or name in containers:
            continue
        found = _containers_meant(name, workflow.containers, catalog)
        if not (found or name in named or can_only_be_an_image(name)):
            continue  # the unknown id of a verifier's or setup's container is reported later
        containers |= {container.id: container for container in found}
        meant = found[0] if len(found) == 1 else _container_for_image(name, containers)
        containers[meant.id], ids[name] = meant, meant.id

    tools = list(workflow.tools)
    tool_users: list[Task | Container] = [*workflow.tasks, *containers.values()]
    if asked := {name for tool_user in tool_users for name in tool_user.tools}:
        tools += [at for at in stored(TOOL, tools) if any(asks_for(name, at) for name in asked)]

    tags = list(workflow.tags)
    known = {*BUILT_IN_TAGS, *(tag.id for tag in tags)}
    if any(name not in known for user in users for name in user.task_tags):
        tags += [tag for tag in stored(TAG, tags) if tag.id not in known]

    # Where tools are asked for, the image stays, since it excuses the container from declaring
    # them. That takes an image which leads to that one container alone.
    images = {
        name: image
        for name, id_ in ids.items()
        if (image := containers[id_].image)
        and name != id_
        and image not in containers
        and [at.id for at in with_image(image, containers.values())] == [id_]
    }

    def bound(user: User, *, asks_for_tools: bool = False) -> User:
        name = (asks_for_tools and images.get(user.container)) or ids.get(user.container)
        return user.model_copy(update={"container": name}) if name else user

    def bound_task(task: Task) -> Task:
        if task.verify and task.verify.container in ids:
            task = task.model_copy(update={"verify": bound(task.verify)})
        return bound(task, asks_for_tools=bool(task.tools))

    tools_from_agents = any(task.tools and not task.container for task in workflow.tasks)

    fields = {name: getattr(workflow, name) for name in Workflow.model_fields}
    fields |= {
        "tasks": tuple(map(bound_task, workflow.tasks)),
        "agents": tuple(bound(agent, asks_for_tools=tools_from_agents) for agent in agents),
        "containers": tuple(containers.values()),
        "repository": repository
        and repository.model_copy(update={"setup": setup and bound(setup)}),
        "tools": tuple(tools),
        "tags": tuple(tags),
    }
    return Workflow.model_construct(**fields)


def _may_need_stored_agent(task: Task, agents: Collection[str]) -> bool:
    if (
        task.plan
        or (task.verify and not task.verify.command)
        or task.resolve_time_estimate
        or task.complexity_level
    ):
        return True  # it may need a planner or a verifier
    return (
        task.agent not in agents
        if task.agent
        else has_work(task) and not (task.command or task.publish)
    )


def _containers_meant(name: str, own: Sequence[Container], catalog: Catalog) -> list[Container]:
    """Return the stored container of this id, or else those of this image, the workflow's first."""
    taken = {container.id for container in own}
    stored = [at for at in stored_containers(catalog, name) if at.id not in taken]
    return stored if catalog.find(CONTAINER, name) else with_image(name, own) or stored


def _container_for_image(image: str, taken: Collection[str]) -> Container:
    name = id_for_image(image)
    while name in taken:
        name += "_"
    return Container.model_construct(id=name, image=image)
