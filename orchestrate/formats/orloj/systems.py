"""An AgentSystem as the tasks of one group: an edge is a dependency, and a cycle a goto."""

from collections.abc import Callable
from typing import Any

from orchestrate.formats.orloj.fields import Field, written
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
    """`shared` are the fields that every agent's task has."""
    listed = system.spec["agents"].members()
    if not listed:
        system.root.refuse("has no spec.agents. List at least one.")
    found = [manifests.required("Agent", reference, system) for reference in listed]
    agents = {agent.name: agent for agent in found if agent}
    if not all(found):
        return []
    edges = _edges(system.spec["graph"], list(agents))
    loops = loops_of(edges)
    ids = {name: new_id(name) for name in agents}
    ends = {loop: new_id(f"{loop.head}-done") for loop in loops}
    back = {(name, loop.head) for loop in loops for name in loop.returns}

    tasks = []
    for name, agent in agents.items():
        before = [at for at in edges if name in edges[at] and (at, name) not in back]
        left = [at for at in loops if name not in at.members and at.members & set(before)]
        tasks.append(
            written(
                id=ids[name],
                agent=name,
                prompt=_PROMPT,
                depends_on=[*(ids[at] for at in before), *(_after(ends[at]) for at in left)],
                timeout=agent.spec["limits"]["timeout"].fitting(Task, "timeout"),
                **shared,
            )
        )
    for loop in loops:
        inner = [_after(ends[other]) for other in loops if other.members < loop.members]
        tasks.append(
            written(
                id=new_id(f"{loop.head}-again"),
                depends_on=[*(ids[name] for name in loop.returns), *inner],
                goto_target_task_id=ids[loop.head],
                goto_prompt=_replies(loop, ids),
                max_turns=max_turns.fitting(Task, "max_turns"),
                next_task=ends[loop],
            )
        )
        # A goto with no `next_task` would fail at its limit. This one starts no container.
        tasks.append({"id": ends[loop], "condition": "true"})
        system.spec["graph"][loop.head].remark(
            "heads a loop. Here it takes all of its max_turns, and what follows it runs once, "
            "after the last."
        )
    return tasks


def _edges(graph: Field, names: list[str]) -> Edges:
    if not graph.names():
        return {name: names[at + 1 : at + 2] for at, name in enumerate(names)}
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


def _replies(loop: Loop, ids: dict[str, str]) -> str:
    return "\n".join(f"From {at}:\n{{{{ steps['{ids[at]}'].result }}}}\n" for at in loop.returns)
