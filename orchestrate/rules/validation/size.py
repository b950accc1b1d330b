"""Find the foreach tasks whose literal lists make more steps than a run may have.

Only steps that are sure to be made are counted. What a condition, a goto or a `foreach_from`
decides is left to the same limit at run time.
"""

from collections.abc import Iterator
from functools import cache

from orchestrate.model import limits
from orchestrate.model.definitions import Task, Workflow
from orchestrate.rules.graphs.dependencies import Graph
from orchestrate.rules.graphs.layout import Layout, Template
from orchestrate.rules.validation.agents import reached
from orchestrate.rules.validation.faults import Fault

_BRANCHES = ("true_next_task_id", "false_next_task_id")


def oversized_foreaches(workflow: Workflow, *, one_run: bool) -> Iterator[Fault]:
    """Yield a fault for each foreach that a run could reach and that is over the limit.

    With `one_run`, the items are all one run's, so their sum must fit too. The workflow must have
    no structural faults.
    """
    listed = [task for task in workflow.tasks if task.foreach_items]
    if not listed:
        return
    graphs = Layout(workflow).graphs

    @cache
    def steps_in(template: Template) -> int:
        return graphs[template].tasks + sum(map(steps_of, _sure_foreaches(graphs[template])))

    def steps_of(task: Task) -> int:
        return len(task.foreach_items or ()) * steps_in(task.foreach_template_task_id)

    # A foreach is a step itself. Of nested ones, only the innermost that is too large is named.
    over = [
        task
        for task in listed
        if steps_in(task.foreach_template_task_id) <= limits.STEPS <= steps_of(task)
    ]
    reachable = reached(workflow) if over else set()
    if over := [task for task in over if task.id in reachable]:
        yield from (_fault(task, steps_of(task) + 1) for task in over)
    elif one_run and steps_in(None) > limits.STEPS:
        yield _fault(max(_sure_foreaches(graphs[None]), key=steps_of), steps_in(None))


def _sure_foreaches(graph: Graph) -> list[Task]:
    """Return the scope's foreach tasks with a literal list that run unless something fails."""
    taking_part = graph.reached.items
    optional = {
        at
        for at, node in enumerate(graph.nodes)
        if any(name in _BRANCHES for _, name in node.pointers)
        or not taking_part.issuperset(node.dependencies)
    }
    gotos = [at for at, node in enumerate(graph.nodes) if node.target is not None]
    sure = taking_part - optional - graph.after([*optional, *gotos]).items
    items = (graph.nodes[at].item for at in sorted(sure))
    return [item for item in items if isinstance(item, Task) and item.foreach_items]


def _fault(task: Task, steps: int) -> Fault:
    return Fault(
        task.id,
        "foreach_items",
        f"task '{task.id}': with its {len(task.foreach_items or ()):,} items, the run would have "
        f"at least {steps:,} steps, and the limit is {limits.STEPS:,}. Give each item a batch of "
        "the work, or split the work over several runs.",
    )
