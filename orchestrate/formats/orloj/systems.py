"""Converts an AgentSystem into a group's tasks: an edge becomes a dependency, a cycle a goto."""

from collections.abc import Callable
from typing import Any

from orchestrate.formats.orloj.fields import Field, without_empty
from orchestrate.formats.orloj.loops import Edges, Loop, loops_of
from orchestrate.formats.orloj.manifests import Manifest, Manifests
from orchestrate.formats.parsing.nodes import quoted
from orchestrate.model.definitions import Task

_PROMPT = "The task's input:\n{{ input }}\n"


def tasks_of(
    system: Manifest,
    manifests: Manifests,
    new_id: Callable[[str], str],
    shared: dict[str, Any],
    max_turns: Field,
) -> list[dict[str, Any]]:
    """Return a task for each agent, and two for each loop. Every agent's task gets `shared`."""
    listed = system.spec["agents"].members()
    if not listed:
        system.root.refuse("has no spec.agents. List at least one.")
    resolved = [manifests.required("Agent", reference, system) for reference in listed]
    agents = {agent.name: agent for agent in resolved if agent}
    if not all(resolved):
        return []
    edges = _edges(system.spec["graph"], list(agents))
    loops = loops_of(edges)
    ids = {name: new_id(name) for name in agents}
    ends = {loop: new_id(f"{loop.head}-done") for loop in loops}
    back_edges = {(name, loop.head) for loop in loops for name in loop.returns}

    tasks = []
    for name, agent in agents.items():
        before = [at for at in edges if name in edges[at] and (at, name) not in back_edges]
        exited = [at for at in loops if name not in at.members and at.members & set(before)]
        tasks.append(
            without_empty(
                id=ids[name],
                agent=name,
                prompt=_PROMPT,
                depends_on=[*(ids[at] for at in before), *(_after(ends[at]) for at in exited)],
                timeout=agent.spec["limits"]["timeout"].validated(Task, "timeout"),
                **shared,
            )
        )
    for loop in loops:
        inner = [_after(ends[other]) for other in loops if other.members < loop.members]
        tasks.append(
            without_empty(
                id=new_id(f"{loop.head}-again"),
                depends_on=[*(ids[name] for name in loop.returns), *inner],
                goto_target_task_id=ids[loop.head],
                goto_prompt=_goto_prompt(loop, ids),
                max_turns=max_turns.validated(Task, "max_turns"),
                next_task=ends[loop],
            )
        )
        # A goto with no `next_task` would fail at its limit. A condition needs no container.
        tasks.append({"id": ends[loop], "condition": "true"})
        system.spec["graph"][loop.head].warn(
            "heads a loop. Here it takes all of its max_turns, and what follows it runs once, "
            "after the last."
        )
    return tasks


def _edges(graph: Field, names: list[str]) -> Edges:
    if not graph.names():
        return {name: names[index + 1 : index + 2] for index, name in enumerate(names)}
    edges: dict[str, list[str]] = {name: [] for name in names}
    for name in graph.names():
        node = graph[name]
        if name not in edges:
            node.refuse("is not among spec.agents. Add it there, or correct the name.")
            continue
        node["join"]["mode"].take_if("wait_for_all")
        node["join"]["on_failure"].take_if("deadletter")
        for route in filter(None, [node["next"], *(at["to"] for at in node["edges"].members())]):
            if (to := (route.text() or "").strip()) in edges:
                edges[name].append(to)
            elif to:
                route.refuse(f"names {quoted(to)}, which is not among spec.agents. Add it there.")
    return edges


def _after(task: str) -> dict[str, str]:
    return {"id": task, "type": "ordering"}


def _goto_prompt(loop: Loop, ids: dict[str, str]) -> str:
    return "\n".join(f"From {at}:\n{{{{ steps['{ids[at]}'].result }}}}\n" for at in loop.returns)
