"""The flow of one scope: given what just happened, its new progress and what to do about it."""

from collections import deque
from collections.abc import Container, Sequence
from itertools import islice

from orchestrate.model.choices import GroupType, TriggerRule
from orchestrate.model.definitions import Group
from orchestrate.model.ledger import Action, Decision, Effect, Mark, Progress
from orchestrate.rules.flow.readiness import BROKEN, FINAL, RAN, Verdict, all_final, ran, verdict
from orchestrate.rules.graphs.dependencies import Graph, Region

RECENT = 50
"""How many of the latest steps a context file shows."""

Move = tuple[Progress, list[Effect]]

_BUSY = frozenset({Mark.RUNNING, Mark.JOINING})
_IN_A_SLOT = _BUSY | {Mark.OPEN}
_NOT_BEGUN = frozenset({Mark.BYPASSED, Mark.ABANDONED})
_JOINABLE = _NOT_BEGUN | {Mark.OPEN, Mark.ENTERED}


def begin(graph: Graph, *, turn: int = 1, after_failure: bool = False) -> Move:
    """`after_failure` is for the item of a sequential foreach that follows a failed one."""
    size = len(graph.nodes)
    marks: list[int] = [Mark.DORMANT] * size
    for position in graph.reached.items:
        marks[position] = Mark.WAITING
    for position in graph.reached.enclosing:
        marks[position] = Mark.BYPASSED
    decisions: list[int] = [Decision.NONE] * size
    progress = Progress(marks=marks, decisions=decisions, turns=[turn] * size, ended_in=[0] * size)
    flow = _Flow(graph, progress)
    if graph.start is not None:
        rule = graph.nodes[graph.start].item.trigger_rule
        if after_failure and rule not in (TriggerRule.ALL_DONE, TriggerRule.ALWAYS):
            flow.skip(graph.start, Decision.BLOCKED)
        else:
            flow.start(graph.start)
    flow.agenda.extend(range(size))
    return flow.settle()


def opened(graph: Graph, progress: Progress, group: int, turn: int) -> Move:
    """A group's execution asks for its children."""
    if progress.marks[group] != Mark.RUNNING or progress.turns[group] != turn:
        return progress, []
    flow = _Flow(graph, progress)
    flow.marks[group] = Mark.OPEN
    flow.agenda.extend([*graph.nodes[group].children, group])
    return flow.settle()


def ended(graph: Graph, progress: Progress, position: int, turn: int, outcome: Mark) -> Move:
    """A step ended as COMPLETED, DECLINED, TOLERATED or FAILED, or was cancelled: BLOCKED."""
    if progress.marks[position] not in _BUSY or progress.turns[position] != turn:
        return progress, []
    flow = _Flow(graph, progress)
    if outcome is Mark.BLOCKED:
        flow.progress.cancelled.append(position)
    flow.take_in(position, outcome)
    return flow.settle()


def confirmed(graph: Graph, progress: Progress) -> Move:
    """A batch of skips has been recorded."""
    fewer = progress.model_copy(update={"unconfirmed": progress.unconfirmed - 1})
    return _Flow(graph, fewer).settle()


def retried(
    graph: Graph, progress: Progress, targets: Sequence[int], partly: Container[int]
) -> Move:
    """Do these items again in the same turn, and all after them. `partly` are foreach tasks."""
    flow = _Flow(graph, progress)
    if targets and not blockers(graph, progress, targets):
        flow.redo(targets, partly)
    return flow.settle()


def blockers(graph: Graph, progress: Progress, targets: Sequence[int]) -> list[int]:
    """What a retry of these items would redo, and is still under way."""
    region, marks = graph.after(targets), progress.marks
    under_way = [at for at in (*targets, *region.items) if marks[at] in _IN_A_SLOT]
    return under_way + [at for at in region.enclosing if marks[at] == Mark.JOINING]


def failures(graph: Graph, progress: Progress) -> list[int]:
    """The items that failed or were cancelled, less the groups that only failed with a child."""
    marks = progress.marks
    return progress.cancelled + [
        at
        for at, node in enumerate(graph.nodes)
        if marks[at] == Mark.FAILED and all(marks[child] != Mark.FAILED for child in node.children)
    ]


def is_over(progress: Progress) -> bool:
    return min(progress.marks, default=Mark.COMPLETED) in FINAL


def awaited(progress: Progress) -> list[int]:
    """The items whose steps the flow is waiting for."""
    return [position for position, mark in enumerate(progress.marks) if mark in _IN_A_SLOT]


def has_pending_effects(progress: Progress) -> bool:
    """Whether the scope waits for the engine itself, to record skips or to take in its end."""
    return bool(progress.unconfirmed) or _IN_A_SLOT.isdisjoint(progress.marks)


def ended_badly(graph: Graph, progress: Progress) -> bool:
    """Whether a foreach item failed, or was skipped because an earlier one did."""
    return (
        bool(progress.first_failure or progress.cancelled)
        or progress.marks[graph.start or 0] == Mark.BLOCKED
    )


def last_results(graph: Graph, progress: Progress) -> list[int]:
    """The outermost items that ran with nothing running after them: they give a run its result."""
    marks = progress.marks
    tops = [at for at, node in enumerate(graph.nodes) if node.parent is None and marks[at] in RAN]
    passed_on: set[int] = set()
    for position, node in enumerate(graph.nodes):
        if marks[position] in RAN:
            passed_on |= {*node.predecessors, *node.awaited_dependencies}
    return [position for position in tops if position not in passed_on] or tops


class _Flow:
    """Works on a copy of the progress, until nothing more follows from the change."""

    def __init__(self, graph: Graph, progress: Progress) -> None:
        self.graph = graph
        self.progress = progress.model_copy(
            update={
                name: value.copy()
                for name, value in vars(progress).items()
                if isinstance(value, list | dict)
            }
        )
        self.marks = self.progress.marks
        self.agenda: deque[int] = deque()
        self.effects: list[Effect] = []
        self._crowded: set[int] = set()  # groups that may have a place for a held child
        self._loops = self._pending_loops()

    def settle(self) -> Move:
        while (
            self.agenda or self._begin_new_turn() or self._release_held() or self._break_deadlock()
        ):
            self._consider(self.agenda.popleft())
        unconfirmed = self.progress.unconfirmed
        if not unconfirmed and is_over(self.progress):
            self.effects.append(Effect(Action.END_SCOPE))
        elif any(effect.action in (Action.SKIP, Action.SUPERSEDE) for effect in self.effects):
            # Otherwise another branch could end the run before these steps are written.
            self.progress = self.progress.model_copy(update={"unconfirmed": unconfirmed + 1})
            self.effects.append(Effect(Action.CONFIRM))
        return self.progress, self.effects

    def start(self, position: int) -> None:
        self.marks[position] = Mark.RUNNING
        self.progress.decisions[position] = Decision.STARTED
        self._emit(Action.START, position)
        for group in self.graph.ancestors(position):
            if self.marks[group] in _NOT_BEGUN:
                self.marks[group] = Mark.ENTERED

    def skip(self, position: int, why: Decision) -> None:
        node, blocked = self.graph.nodes[position], why is Decision.BLOCKED
        self.progress.decisions[position] = why
        if isinstance(node.item, Group):
            self.marks[position] = Mark.ABANDONED if blocked else Mark.BYPASSED
            self.agenda.extend([*node.children, position])
        else:
            self._emit(Action.SKIP, position)
            self._end(position, Mark.BLOCKED if blocked else Mark.SKIPPED)

    def take_in(self, position: int, outcome: Mark) -> None:
        node = self.graph.nodes[position]
        if outcome is Mark.FAILED and self.progress.first_failure is None:
            failure = (position, self.progress.turns[position])
            self.progress = self.progress.model_copy(update={"first_failure": failure})
        if outcome is Mark.COMPLETED and self._passes_on_a_failure(position):
            outcome = Mark.BLOCKED
        if outcome is Mark.COMPLETED and node.loops_back:
            outcome = Mark.JUMPED
        self._end(position, outcome)
        if outcome is Mark.JUMPED:
            self._loops = self._pending_loops()
        elif outcome is Mark.COMPLETED and node.target is not None:
            self._jump_forward(position, node.target)

    def redo(self, targets: Sequence[int], partly: Container[int]) -> None:
        progress, nodes, later = self.progress, self.graph.nodes, self.graph.after(targets)
        items = later.items | set(targets)
        jumps_again = any(nodes[at].target is not None for at in items)
        for at in items:
            if at in targets or jumps_again or progress.decisions[at] != Decision.JUMPED_OVER:
                self.marks[at], progress.decisions[at] = Mark.WAITING, Decision.NONE
                progress.jumps.pop(at, None)
        for at in later.items & progress.summons.keys():
            progress.summons[at] = [by for by in progress.summons[at] if by[0] not in items]
        progress.cancelled[:] = [at for at in progress.cancelled if at not in items]
        first = [at for at in targets if at not in later.items]
        for at in first:
            progress.decisions[at] = Decision.STARTED
        for group in later.enclosing - items:
            self._reopen(group, turns=0)
        for at in first:
            if at in partly:
                self.marks[at] = Mark.RUNNING
                self._emit(Action.RESUME, at)
            elif (parent := nodes[at].parent) is not None and self._limited(parent):
                self.marks[at] = Mark.HELD
            else:
                self.start(at)
        failed = [
            (at, progress.turns[at]) for at in range(len(nodes)) if self.marks[at] == Mark.FAILED
        ]
        self.progress = progress.model_copy(update={"first_failure": failed[0] if failed else None})
        self._loops = self._pending_loops()
        self.agenda.extend(range(len(nodes)))

    def _consider(self, position: int) -> None:
        node, mark = self.graph.nodes[position], self.marks[position]
        if self._frozen(position):
            return
        if mark == Mark.WAITING:
            self._decide(position)
        elif mark in _JOINABLE:
            if self._limited(position):
                self._crowded.add(position)
            if all_final(self.marks, node.children):
                self._join(position)

    def _decide(self, position: int) -> None:
        parent = self.graph.nodes[position].parent
        match verdict(self.graph, self.progress, position):
            case Verdict.START if parent is not None and self._limited(parent):
                self.marks[position] = Mark.HELD
                self._crowded.add(parent)
            case Verdict.START:
                self.start(position)
            case Verdict.SKIP:
                self.skip(position, Decision.NONE)
            case Verdict.BLOCK:
                self.skip(position, Decision.BLOCKED)

    def _join(self, group: int) -> None:
        mark = self.marks[group]
        if mark in _NOT_BEGUN:
            blocked = mark == Mark.ABANDONED or self._passes_on_a_failure(group)
            self._emit(Action.SKIP, group)
            self._end(group, Mark.BLOCKED if blocked else Mark.SKIPPED)
            return
        if mark == Mark.ENTERED:
            self._emit(Action.START, group)
        self.marks[group] = Mark.JOINING
        self._emit(Action.JOIN, group)

    def _passes_on_a_failure(self, position: int) -> bool:
        """Whether a failure outside a group kept its last work from running."""
        node = self.graph.nodes[position]
        in_order = isinstance(node.item, Group) and node.item.type is GroupType.SEQUENTIAL
        last = node.children[-1:] if in_order else node.children
        return any(self.marks[child] in BROKEN for child in last)

    def _end(self, position: int, mark: Mark) -> None:
        node, recent = self.graph.nodes[position], self.progress.recent
        self.marks[position] = mark
        self.progress.ended_in[position] = self.progress.turns[position]
        recent[:] = [*(other for other in recent if other != position), position][-RECENT:]
        self.agenda.extend(node.followers)
        if node.parent is not None:
            self.agenda.append(node.parent)
        self._wake_past_a_jump(position)

    def _wake_past_a_jump(self, position: int) -> None:
        """The first child past those that were jumped over waits for this one too."""
        node, decisions = self.graph.nodes[position], self.progress.decisions
        early = node.previous is not None and self.marks[node.previous] not in FINAL
        if early and decisions[position] == Decision.JUMPED_OVER:
            return  # the child before it will, which keeps a long jump linear
        later = node.following
        while later is not None and decisions[later] == Decision.JUMPED_OVER:
            if self.marks[later] not in FINAL:
                return
            later = self.graph.nodes[later].following
        if later is not None and later != node.following:
            self.agenda.append(later)

    def _emit(self, action: Action, position: int) -> None:
        self.effects.append(Effect(action, position, self.progress.turns[position]))

    def _limited(self, group: int) -> bool:
        return self.graph.nodes[group].item.max_concurrency is not None

    def _release_held(self) -> bool:
        """Once all else is decided, so that places go in the order of the group's children."""
        while self._crowded:
            group = self._crowded.pop()
            limit = self.graph.nodes[group].item.max_concurrency or 0
            children = self.graph.nodes[group].children
            free = limit - sum(self.marks[child] in _IN_A_SLOT for child in children)
            held = (at for at in children if self.marks[at] == Mark.HELD and not self._frozen(at))
            for child in islice(held, max(free, 0)):
                self.start(child)
                self.agenda.append(child)
        return bool(self.agenda)

    def _break_deadlock(self) -> bool:
        """Groups that hold all the slots may be waiting for a sibling that has none."""
        if Mark.HELD not in self.marks or not _BUSY.isdisjoint(self.marks):
            return False
        held = self.marks.index(Mark.HELD)
        self.start(held)
        self.agenda.append(held)
        return True

    def _jump_forward(self, goto: int, target: int) -> None:
        around = set(self.graph.ancestors(target))
        self._summon(target, goto)
        for position in self.graph.between(goto, target):
            if position in around:
                self._summon(position, goto)
            elif self.marks[position] == Mark.WAITING and not self._frozen(position):
                self.skip(position, Decision.JUMPED_OVER)

    def _summon(self, position: int, goto: int) -> None:
        sender = (goto, self.progress.ended_in[goto])
        self.progress.summons[position] = [*self.progress.summons.get(position, ()), sender]
        self.agenda.append(position)

    def _pending_loops(self) -> dict[int, Region]:
        if Mark.JUMPED not in self.marks:
            return {}
        return {
            goto: self.graph.redone_from(node.target)
            for goto, node in enumerate(self.graph.nodes)
            if node.target is not None and self.marks[goto] == Mark.JUMPED
        }

    def _frozen(self, position: int) -> bool:
        """What a new turn will redo does not start in the old one."""
        return any(position in region.items for region in self._loops.values())

    def _begin_new_turn(self) -> bool:
        """Loop back, once nothing that it redoes is running. Overlapping loops share a turn."""
        loops = self._loops
        waiting = [
            goto
            for goto, region in loops.items()
            if any(self.marks[at] in _BUSY for at in region.items | region.enclosing)
        ]
        for goto in waiting:
            waiting += [
                other
                for other in loops
                if other not in waiting
                and (other in loops[goto].items or goto in loops[other].items)
            ]
        if not (ready := [goto for goto in loops if goto not in waiting]):
            return False
        items = frozenset[int]().union(*(loops[goto].items for goto in ready))
        enclosing = frozenset[int]().union(*(loops[goto].enclosing for goto in ready)) - items
        self._reset(items)
        for group in enclosing:
            self._reopen(group)
        for goto in ready:
            self.progress.jumps[goto] = self.progress.jumps.get(goto, 0) + 1
            if (target := self.graph.nodes[goto].target) is not None:
                self._summon(target, goto)
        self._loops = self._pending_loops()
        self.agenda.extend(range(len(self.marks)))
        return True

    def _reset(self, items: frozenset[int]) -> None:
        for position in sorted(items):
            # A jump that its target has yet to act on is not undone by another branch's loop.
            gotos = self.progress.summons.pop(position, ())
            standing = [(goto, turn) for goto, turn in gotos if goto not in items]
            if standing and self.marks[position] in (Mark.WAITING, Mark.HELD):
                self.progress.summons[position] = standing
            if self.marks[position] == Mark.OPEN:
                self._emit(Action.SUPERSEDE, position)
            self.marks[position] = Mark.WAITING
            self.progress.decisions[position] = Decision.NONE
            self.progress.turns[position] += 1

    def _reopen(self, group: int, turns: int = 1) -> None:
        """A new turn begins inside this group, which stands as what is left of it says."""
        if self.marks[group] in FINAL:
            self.progress.turns[group] += turns
        elif self.marks[group] != Mark.ENTERED:
            return
        if ran(self.graph, self.progress, group):
            self.marks[group] = Mark.ENTERED
        else:
            blocked = self.progress.decisions[group] == Decision.BLOCKED
            self.marks[group] = Mark.ABANDONED if blocked else Mark.BYPASSED
