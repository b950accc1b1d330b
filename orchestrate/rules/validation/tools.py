"""The tools that a step must have, and whether its container declares them."""

from collections.abc import Iterator, Sequence

from orchestrate.model.definitions import Container, Task, Tool, Workflow
from orchestrate.rules.assignment.containers import placements
from orchestrate.rules.validation.faults import Fault
from orchestrate.rules.validation.images import is_bare
from orchestrate.rules.validation.references import asks_for
from orchestrate.wire.versions import OTHER_NAMES, accepts

_ANY = "latest"


def tools_for(task: Task, container: Container, defined: Sequence[Tool]) -> list[Tool]:
    """Return the container's and the task's tools, each once, at the narrowest version asked."""
    tools: list[Tool] = []
    for tool in (_resolve(entry, defined) for entry in (*container.tools, *task.tools)):
        same = next((at for at, other in enumerate(tools) if _compatible(tool, other)), None)
        if same is None:
            tools.append(tool)
        else:
            version = max(tool.version or "", tools[same].version or "", key=len) or None
            first = tools[same].model_dump(exclude_none=True)
            tools[same] = tool.model_copy(update=first | {"version": version})
    return tools


def undeclared_tools(workflow: Workflow) -> Iterator[Fault]:
    """Yield a fault for each tool that a task asks for and its container does not declare.

    A task that has the default container, or names its container by an image, may ask for any tool.
    Those are checked only when the step starts.
    """
    faults = {}
    for task, agent, container in placements(workflow, (at for at in workflow.tasks if at.tools)):
        if container is None or is_bare(container):
            continue
        if container.id != (task.container or agent.container):
            continue
        declared = [_resolve(entry, workflow.tools) for entry in container.tools]
        declared += [
            tool.model_copy(update={"name": name})
            for tool in declared
            for name, others in OTHER_NAMES.items()
            if tool.name in others
        ]
        for entry in task.tools:
            if not any(_compatible(_resolve(entry, workflow.tools), tool) for tool in declared):
                faults[task.id, container.id, entry] = Fault(
                    task.id,
                    "tools",
                    f"task '{task.id}' asks for the tool '{entry}', which its container "
                    f"'{container.id}' does not declare (it has "
                    f"{', '.join(container.tools[:20]) or 'none'}). Add it to that list.",
                )
    return iter(faults.values())


def _resolve(entry: str, defined: Sequence[Tool]) -> Tool:
    """Return the tool that an entry of `tools` means.

    An entry that matches no definition stands for the program of that name.
    """
    name, _, asked = entry.partition(":")
    tool = next((at for at in defined if asks_for(entry, at)), Tool.model_construct(id=name))
    versions = [version for version in (tool.version, asked) if version and version != _ANY]
    version = max(versions, key=len, default=None)
    return tool.model_copy(update={"name": tool.name or tool.id, "version": version})


def _compatible(one: Tool, other: Tool) -> bool:
    """Return whether two tools are the same program, at versions that do not conflict."""
    first, second = one.version, other.version
    return one.name == other.name and (
        first is None or second is None or accepts(first, second) or accepts(second, first)
    )
