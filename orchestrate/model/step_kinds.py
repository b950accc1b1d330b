"""The kinds of step, and the traits by which the engine tells them apart.

- `task`: work that an agent or a command does.
- `group`: the tasks and groups in it, which run in the same scope as the group.
- `foreach`: one scope for each item of a list, each running the same template.
- `plan`: one scope, running a workflow that a planner wrote. It is stored as a foreach of one item.
- `decision`: a condition or a goto that has no work of its own.

Code asks `step.traits`, and names a kind only in that kind's own logic. To add a kind, such as a
sub-workflow (one scope under its step, as a plan has):

1. Add its name to `StepKind` and its row to `TRAITS`. Names are stored, so never change one.
2. Return it from `_kind_of` in `engine/flow/effects.py`, for the items that are of this kind.
3. Route it in the first state of `statemachines/chain.asl.json`: to "Run group" if it has children.
4. Put its own logic in a module of `engine/steps/`, as `planning.py` has a plan's. With children,
   it is started from `open_group` and needs a row in `COLLECTORS`, both in `engine/flow/groups.py`.
   A scope without a template runs the workflow in `Step.planned`, once `Step.items` has one item.

`tests/unit/test_step_kinds.py` fails if a row or the route is missing.
"""

from dataclasses import dataclass
from typing import Literal

StepKind = Literal["task", "group", "foreach", "plan", "decision"]


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What holds for every step of one kind. No trait has a default: a new kind answers each."""

    is_task: bool  # it stands for a task of the workflow, not a group, so users are shown it
    has_attempts: bool  # a container, a worker or an outside agent does its work, under a lease
    has_children: bool  # it opens other steps, and ends when they have ended
    has_scopes: bool  # its children are in scopes of their own, one for each of `Step.items`
    has_template: bool  # each scope runs its task's template, with an `item` and `index` of its own
    can_branch: bool  # its task's condition or goto is evaluated when it completes
    only_relays: bool  # its result and artifacts are those that it was handed


TRAITS: dict[StepKind, Traits] = {
    "task": Traits(
        is_task=True,
        has_attempts=True,
        has_children=False,
        has_scopes=False,
        has_template=False,
        can_branch=True,
        only_relays=False,
    ),
    "group": Traits(
        is_task=False,
        has_attempts=False,
        has_children=True,
        has_scopes=False,
        has_template=False,
        can_branch=False,
        only_relays=False,
    ),
    "foreach": Traits(
        is_task=True,
        has_attempts=False,
        has_children=True,
        has_scopes=True,
        has_template=True,
        can_branch=True,
        only_relays=False,
    ),
    "plan": Traits(
        is_task=True,
        has_attempts=False,
        has_children=True,
        has_scopes=True,
        has_template=False,
        can_branch=False,
        only_relays=False,
    ),
    "decision": Traits(
        is_task=True,
        has_attempts=False,
        has_children=False,
        has_scopes=False,
        has_template=False,
        can_branch=True,
        only_relays=True,
    ),
}
