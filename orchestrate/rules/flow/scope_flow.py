"""The state machine of one scope: from its progress and an event to new progress and effects.

There is one pure function for each event: `begin`, `opened`, `ended`, `confirmed` and `retried`.
Each applies its event to a copy of the progress, and `_Flow.propagate` works out all that follows.
The other public functions only read a progress. `readiness.py` decides whether a single item may
start, and `model/ledger.py` defines the terms (scope, item, position, turn, mark).
"""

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

Transition = tuple[Progress, list[Effect]]
"""The outcome of an event: the new progress, and the effects to carry out in order."""

_EXECUTING = frozenset({Mark.RUNNING, Mark.JOINING})  # the item's own step will report next
_ACTIVE = _EXECUTING | {Mark.OPEN}  # the item counts against its group's max_concurrency
_SKIPPED_GROUP = frozenset({Mark.BYPASSED, Mark.ABANDONED})
_JOINABLE = _SKIPPED_GROUP | {Mark.OPEN, Mark.ENTERED}  # a group that waits for its children


def begin(graph: Graph, *, turn: int = 1, after_failure: bool = False) -> Transition:
    """Create the progress of a new scope, and start its first items.

    `after_failure` is for the item of a sequential foreach that follows a failed item: the scope's
    start is then skipped, unless its trigger rule is `all_done` or `always`.
    """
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
    flow.queue.extend(range(size))
    return flow.propagate()


def opened(graph: Graph, progress: Progress, group: int, turn: int) -> Transition:
    """Release the children of a group that has started. A stale or repeated call does nothing."""
    if progress.marks[group] != Mark.RUNNING or progress.turns[group] != turn:
        return progress, []
    flow = _Flow(graph, progress)
    flow.marks[group] = Mark.OPEN
    flow.queue.extend([*graph.nodes[group].children, group])
    return flow.propagate()


def ended(graph: Graph, progress: Progress, position: int, turn: int, outcome: Mark) -> Transition:
    """Record that an item's step ended, and start or skip what follows it.

    `outcome` is COMPLETED, DECLINED, TOLERATED or FAILED, or BLOCKED for a cancelled step. A stale
    or repeated call does nothing.
    """
    if progress.marks[position] not in _EXECUTING or progress.turns[position] != turn:
        return progress, []
    flow = _Flow(graph, progress)
    if outcome is Mark.BLOCKED:
        flow.progress.cancelled.append(position)
    flow.record_outcome(position, outcome)
    return flow.propagate()


def confirmed(graph: Graph, progress: Progress) -> Transition:
    """Note that one batch of skipped steps has been stored, which may let the scope end."""
    updated = progress.model_copy(update={"unconfirmed": progress.unconfirmed - 1})
    return _Flow(graph, updated).propagate()


def retried(
    graph: Graph, progress: Progress, targets: Sequence[int], partial: Container[int]
) -> Transition:
    """Run `targets` and everything after them again, in the same turn.

    `partial` holds the foreach tasks that redo only some of their items, and the groups that only
    join again. Nothing is redone while there are `blockers`.
    """
    flow = _Flow(graph, progress)
    if targets and not blockers(graph, progress, targets):
        flow.redo(targets, partial)
    return flow.propagate()


def blockers(graph: Graph, progress: Progress, targets: Sequence[int]) -> list[int]:
    """Return the active items that a retry of `targets` would redo, and so must wait for."""
    region, marks = graph.after(targets), progress.marks
    active = [at for at in (*targets, *region.items) if marks[at] in _ACTIVE]
    return active + [at for at in region.enclosing if marks[at] == Mark.JOINING]


def failures(graph: Graph, progress: Progress) -> list[int]:
    """Return the items that failed or were cancelled, except groups with a failed child."""
    marks = progress.marks
    return progress.cancelled + [
        at
        for at, node in enumerate(graph.nodes)
        if marks[at] == Mark.FAILED and all(marks[child] != Mark.FAILED for child in node.children)
    ]


def is_over(progress: Progress) -> bool:
    """Return whether every item has a final mark."""
    return min(progress.marks, default=Mark.COMPLETED) in FINAL


def active_items(progress: Progress) -> list[int]:
    """Return the items whose steps the scope is waiting for."""
    return [position for position, mark in enumerate(progress.marks) if mark in _ACTIVE]


def has_pending_effects(progress: Progress) -> bool:
    """Return whether the scope waits for the engine itself, to store skips or to end the scope."""
    return bool(progress.unconfirmed) or _ACTIVE.isdisjoint(progress.marks)


def item_failed(graph: Graph, progress: Progress) -> bool:
    """Return whether a foreach item failed, was cancelled, or was blocked by an earlier one."""
    return (
        bool(progress.first_failure or progress.cancelled)
        or progress.marks[graph.start or 0] == Mark.BLOCKED
    )


def last_results(graph: Graph, progress: Progress) -> list[int]:
    """Return the items that give a run its result: top-level ones that ran, with no successor that
    ran.

    If there are none, return every top-level item that ran.
    """
    marks = progress.marks
    roots = [at for at, node in enumerate(graph.nodes) if node.parent is None and marks[at] in RAN]
    with_successor: set[int] = set()
    for position, node in enumerate(graph.nodes):
        if marks[position] in RAN:
            with_successor |= {*node.predecessors, *node.awaited_dependencies}
    return [position for position in roots if position not in with_successor] or roots


class _Flow:
    """Applies one event to a copy of a scope's progress, and collects the effects.

    A change to one item puts the items that it may affect on `queue`. `propagate` evaluates
    those until nothing more changes. `Progress` is frozen, so its lists and dicts are changed in
    place, and its other fields by replacing `self.progress` with a shallow copy.
    """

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
        self.queue: deque[int] = deque()
        self.effects: list[Effect] = []
        self._groups_to_refill: set[int] = set()  # may have a free slot for a held child
        self._loops = self._pending_loops()

    def propagate(self) -> Transition:
        """Evaluate items until nothing more changes, and return the new progress and the effects.

        Whenever the queue is empty, try in this order to begin a loop's new turn, to start held
        children, and to break a deadlock. Each of those may refill the queue.
        """
        while (
            self.queue or self._begin_new_turn() or self._release_held() or self._break_deadlock()
        ):
            self._evaluate(self.queue.popleft())
        unconfirmed = self.progress.unconfirmed
        if not unconfirmed and is_over(self.progress):
            self.effects.append(Effect(Action.END_SCOPE))
        elif any(effect.action in (Action.SKIP, Action.SUPERSEDE) for effect in self.effects):
            # Keep the scope open until these steps are stored, or another branch could end the
            # run without them.
            self.progress = self.progress.model_copy(update={"unconfirmed": unconfirmed + 1})
            self.effects.append(Effect(Action.CONFIRM))
        return self.progress, self.effects

    def start(self, position: int) -> None:
        """Start an item, and mark the skipped groups around it as entered."""
        self.marks[position] = Mark.RUNNING
        self.progress.decisions[position] = Decision.STARTED
        self._emit(Action.START, position)
        for group in self.graph.ancestors(position):
            if self.marks[group] in _SKIPPED_GROUP:
                self.marks[group] = Mark.ENTERED

    def skip(self, position: int, decision: Decision) -> None:
        """Skip an item. A skipped group ends only once all of its children have ended."""
        node, blocked = self.graph.nodes[position], decision is Decision.BLOCKED
        self.progress.decisions[position] = decision
        if isinstance(node.item, Group):
            self.marks[position] = Mark.ABANDONED if blocked else Mark.BYPASSED
            self.queue.extend([*node.children, position])
        else:
            self._emit(Action.SKIP, position)
            self._end(position, Mark.BLOCKED if blocked else Mark.SKIPPED)

    def record_outcome(self, position: int, outcome: Mark) -> None:
        """End an item whose step has ended. If it is a goto that completed, take its jump."""
        node = self.graph.nodes[position]
        if outcome is Mark.FAILED and self.progress.first_failure is None:
            failure = (position, self.progress.turns[position])
            self.progress = self.progress.model_copy(update={"first_failure": failure})
        if outcome is Mark.COMPLETED and self._ends_in_failure(position):
            outcome = Mark.BLOCKED
        if outcome is Mark.COMPLETED and node.loops_back:
            outcome = Mark.JUMPED
        self._end(position, outcome)
        if outcome is Mark.JUMPED:
            self._loops = self._pending_loops()
        elif outcome is Mark.COMPLETED and node.target is not None:
            self._jump_forward(position, node.target)

    def redo(self, targets: Sequence[int], partial: Container[int]) -> None:
        """Reset `targets` and everything after them for a retry, and start the earliest targets."""
        progress, nodes = self.progress, self.graph.nodes
        rejoining = [at for at in targets if at in partial and isinstance(nodes[at].item, Group)]
        targets = [at for at in targets if at not in rejoining]
        downstream = self.graph.after(targets, ends_of=rejoining)
        items = downstream.items | set(targets)
        redoes_a_goto = any(nodes[at].target is not None for at in items)
        # An item that was jumped over stays skipped, unless it is a target or a goto is redone.
        for at in items:
            if at in targets or redoes_a_goto or progress.decisions[at] != Decision.JUMPED_OVER:
                self.marks[at], progress.decisions[at] = Mark.WAITING, Decision.NONE
                progress.jumps.pop(at, None)
        # Forget the jumps of the gotos that will run again.
        for at in downstream.items & progress.summons.keys():
            progress.summons[at] = [by for by in progress.summons[at] if by[0] not in items]
        progress.cancelled[:] = [at for at in progress.cancelled if at not in items]
        # A target that comes after another target waits for it. The others start at once.
        entry_points = [at for at in targets if at not in downstream.items]
        for at in entry_points:
            progress.decisions[at] = Decision.STARTED
        for group in downstream.enclosing - items:
            self._reopen(group, turns=0)
        for at in entry_points:
            if at in partial:
                self.marks[at] = Mark.RUNNING
                self._emit(Action.RESUME, at)
            elif (parent := nodes[at].parent) is not None and self._is_limited(parent):
                self.marks[at] = Mark.HELD
            else:
                self.start(at)
        failed = [
            (at, progress.turns[at]) for at in range(len(nodes)) if self.marks[at] == Mark.FAILED
        ]
        self.progress = progress.model_copy(update={"first_failure": failed[0] if failed else None})
        self._loops = self._pending_loops()
        self.queue.extend(range(len(nodes)))

    def _evaluate(self, position: int) -> None:
        """Start or skip an item if it is waiting, or join a group whose children have ended."""
        node, mark = self.graph.nodes[position], self.marks[position]
        if self._will_redo(position):
            return
        if mark == Mark.WAITING:
            self._start_or_skip(position)
        elif mark in _JOINABLE:
            if self._is_limited(position):
                self._groups_to_refill.add(position)
            if all_final(self.marks, node.children):
                self._join(position)

    def _start_or_skip(self, position: int) -> None:
        """Start, hold or skip a waiting item, unless it must go on waiting.

        Under `max_concurrency` a ready item is always held first, and `_release_held` starts it.
        """
        parent = self.graph.nodes[position].parent
        match verdict(self.graph, self.progress, position):
            case Verdict.START if parent is not None and self._is_limited(parent):
                self.marks[position] = Mark.HELD
                self._groups_to_refill.add(parent)
            case Verdict.START:
                self.start(position)
            case Verdict.SKIP:
                self.skip(position, Decision.NONE)
            case Verdict.BLOCK:
                self.skip(position, Decision.BLOCKED)

    def _join(self, group: int) -> None:
        """Finish a group whose children have all ended. It is skipped if it was never entered."""
        mark = self.marks[group]
        if mark in _SKIPPED_GROUP:
            blocked = mark == Mark.ABANDONED or self._ends_in_failure(group)
            self._emit(Action.SKIP, group)
            self._end(group, Mark.BLOCKED if blocked else Mark.SKIPPED)
            return
        if mark == Mark.ENTERED:
            self._emit(Action.START, group)  # the group was never started, so it has no step yet
        self.marks[group] = Mark.JOINING
        self._emit(Action.JOIN, group)

    def _ends_in_failure(self, position: int) -> bool:
        """Return whether a group's last work failed or was blocked by a failure.

        The last work is a sequential group's last child, or any child of a parallel group. A group
        that completes or is skipped in this state was cut short by a failure outside it.
        """
        node = self.graph.nodes[position]
        sequential = isinstance(node.item, Group) and node.item.type is GroupType.SEQUENTIAL
        last = node.children[-1:] if sequential else node.children
        return any(self.marks[child] in BROKEN for child in last)

    def _end(self, position: int, mark: Mark) -> None:
        """Give an item its closing mark, and queue the items that may have been waiting for it."""
        node, recent = self.graph.nodes[position], self.progress.recent
        self.marks[position] = mark
        self.progress.ended_in[position] = self.progress.turns[position]
        recent[:] = [*(other for other in recent if other != position), position][-RECENT:]
        self.queue.extend(node.followers)
        if node.parent is not None:
            self.queue.append(node.parent)
        self._queue_sibling_after_jump(position)

    def _queue_sibling_after_jump(self, position: int) -> None:
        """Queue the first later sibling that was not jumped over: it waits for this item too."""
        node, decisions = self.graph.nodes[position], self.progress.decisions
        previous_unfinished = node.previous is not None and self.marks[node.previous] not in FINAL
        if previous_unfinished and decisions[position] == Decision.JUMPED_OVER:
            return  # the previous child does this when it ends, so a long jump takes linear time
        sibling = node.following
        while sibling is not None and decisions[sibling] == Decision.JUMPED_OVER:
            if self.marks[sibling] not in FINAL:
                return
            sibling = self.graph.nodes[sibling].following
        if sibling is not None and sibling != node.following:
            self.queue.append(sibling)

    def _emit(self, action: Action, position: int) -> None:
        self.effects.append(Effect(action, position, self.progress.turns[position]))

    def _is_limited(self, group: int) -> bool:
        """Return whether the group has a `max_concurrency`."""
        return self.graph.nodes[group].item.max_concurrency is not None

    def _release_held(self) -> bool:
        """Start held children in their groups' free slots, and return whether any started.

        This runs after all else is decided, so that slots go in the order of the group's children.
        """
        while self._groups_to_refill:
            group = self._groups_to_refill.pop()
            limit = self.graph.nodes[group].item.max_concurrency or 0
            children = self.graph.nodes[group].children
            free = limit - sum(self.marks[child] in _ACTIVE for child in children)
            held = (
                at for at in children if self.marks[at] == Mark.HELD and not self._will_redo(at)
            )
            for child in islice(held, max(free, 0)):
                self.start(child)
                self.queue.append(child)
        return bool(self.queue)

    def _break_deadlock(self) -> bool:
        """If nothing is executing, start one held item over the limit, and return True.

        The groups that occupy all the slots may be waiting for a sibling that has no slot.
        """
        if Mark.HELD not in self.marks or not _EXECUTING.isdisjoint(self.marks):
            return False
        held = self.marks.index(Mark.HELD)
        self.start(held)
        self.queue.append(held)
        return True

    def _jump_forward(self, goto: int, target: int) -> None:
        """Skip the items between a goto and its target, except the groups around the target."""
        enclosing = set(self.graph.ancestors(target))
        self._record_jump(target, goto)
        for position in self.graph.between(goto, target):
            if position in enclosing:
                self._record_jump(position, goto)
            elif self.marks[position] == Mark.WAITING and not self._will_redo(position):
                self.skip(position, Decision.JUMPED_OVER)

    def _record_jump(self, position: int, goto: int) -> None:
        """Record that a goto jumped to this item or into it, and queue the item."""
        jump = (goto, self.progress.ended_in[goto])
        self.progress.summons[position] = [*self.progress.summons.get(position, ()), jump]
        self.queue.append(position)

    def _pending_loops(self) -> dict[int, Region]:
        """Return each goto that waits to loop back, with the region that its new turn will redo."""
        if Mark.JUMPED not in self.marks:
            return {}
        return {
            goto: self.graph.redone_from(node.target)
            for goto, node in enumerate(self.graph.nodes)
            if node.target is not None and self.marks[goto] == Mark.JUMPED
        }

    def _will_redo(self, position: int) -> bool:
        """Return whether a pending loop will redo the item, so that it must not start yet."""
        return any(position in region.items for region in self._loops.values())

    def _begin_new_turn(self) -> bool:
        """Begin a new turn for each loop with nothing executing in it.

        Return whether any began. Overlapping loops wait for one another, and share one turn.
        """
        loops = self._loops
        waiting = [
            goto
            for goto, region in loops.items()
            if any(self.marks[at] in _EXECUTING for at in region.items | region.enclosing)
        ]
        for goto in waiting:  # the list grows, so that indirect overlaps are found too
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
                self._record_jump(target, goto)
        self._loops = self._pending_loops()
        self.queue.extend(range(len(self.marks)))
        return True

    def _reset(self, items: frozenset[int]) -> None:
        """Put items back to WAITING, in their next turn."""
        for position in sorted(items):
            # A jump that its target has yet to act on is not undone by another branch's loop.
            gotos = self.progress.summons.pop(position, ())
            pending_jumps = [(goto, turn) for goto, turn in gotos if goto not in items]
            if pending_jumps and self.marks[position] in (Mark.WAITING, Mark.HELD):
                self.progress.summons[position] = pending_jumps
            if self.marks[position] == Mark.OPEN:
                self._emit(Action.SUPERSEDE, position)
            self.marks[position] = Mark.WAITING
            self.progress.decisions[position] = Decision.NONE
            self.progress.turns[position] += 1

    def _reopen(self, group: int, turns: int = 1) -> None:
        """Reopen a group because some of the items inside it will run again.

        The group is ENTERED if it, or anything still inside it, has started. Otherwise it counts as
        skipped. A group that had ended moves on by `turns`: 1 for a loop, 0 for a retry.
        """
        if self.marks[group] in FINAL:
            self.progress.turns[group] += turns
        elif self.marks[group] != Mark.ENTERED:
            return
        if ran(self.graph, self.progress, group):
            self.marks[group] = Mark.ENTERED
        else:
            blocked = self.progress.decisions[group] == Decision.BLOCKED
            self.marks[group] = Mark.ABANDONED if blocked else Mark.BYPASSED
