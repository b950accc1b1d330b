"""The model's questions about one scope: is an item ready, does it run, and with what result."""

from tests.simulation.shape import BEGIN, END, TARGET


class Standing:
    """How far a scope has got. `note` is told the name of each feature that comes into play."""

    def __init__(self, shape, given, note):
        self.shape, self.given, self.note = shape, given, note
        self.now = {}  # each decided item's step, in its current turn
        self.done = set()  # those of them that are final
        self.sent_for = {}  # by item, the steps of the gotos that ask for it in this turn
        every = {(id_, side) for id_ in shape.items for side in (BEGIN, END)}
        self.part = shape.taking_part() if shape.start else every

    def final(self, id_):
        return id_ in self.done or (id_, END) not in self.part

    def _past_its_beginning(self, group):
        step = self.now.get(group)
        return (step.state != "running" or step.opened) if step else (group, BEGIN) not in self.part

    def _ready(self, id_):
        parent = self.shape.parent.get(id_)
        if parent and not self._past_its_beginning(parent):
            return False
        return all(map(self.final, self._before(id_) + self.shape.awaited(id_)))

    def _pointers(self, id_):
        return [
            (source, name)
            for source, name, target in self.shape.pointers
            if target == id_ and (source, END) in self.part
        ]

    def _gotos(self, id_):
        jumps = self.shape.jumps.items()
        return [goto for goto, target in jumps if target == id_ and (goto, END) in self.part]

    def _before(self, id_):
        earlier = []
        for sibling in self._earlier(id_):
            earlier.append(sibling)
            jumped_over = sibling in self.now and self.now[sibling].decision == "jumped over"
            if id_ in self.sent_for or not jumped_over:
                break
        return [source for source, _ in self._pointers(id_)] + self._gotos(id_) + earlier

    def _blocks(self, id_):
        return id_ in self.now and self.now[id_].blocks

    def _followed(self, source, name):
        step, item = self.now[source], self.shape.items[source]
        if step.state not in ("completed", "failed") or step.blocks:
            return False
        if name in ("true_next_task_id", "false_next_task_id"):
            return step.verdict is (name == "true_next_task_id")
        return not (TARGET in item and step.verdict)

    def _decision(self, id_):
        if any(goto.id not in self.shape.jumps for goto in self.sent_for.get(id_, [])):
            return "run"
        parent = self.now.get(self.shape.parent.get(id_))
        if parent and parent.decision == "blocked" and not self._ran(parent.id):
            return "blocked"
        after_failure = any(map(self._blocks, self._before(id_)))
        if after_failure and self.shape.rule(id_) not in ("all_done", "always"):
            self.note("skipped after a failure")
            return "blocked"
        if not self._asked(id_):
            would_ask = [] if self._pointers(id_) else self._awaited_within(id_)
            return "blocked" if after_failure or any(map(self._blocks, would_ask)) else "skip"
        if after_failure:
            self.note("a clean-up after a failure")
        return self._by_rule(id_)

    def _by_rule(self, id_):
        rule, dependencies = self.shape.rule(id_), self.shape.dependencies(id_)
        if rule == "all_success":
            lenient = id_ in self.sent_for
            unmet = [d for d in dependencies if self._blocks(d) or not (lenient or self._ran(d))]
        elif rule == "none_failed":
            unmet = [d for d in dependencies if self._blocks(d)]
            if unmet and all(self.now[d].state != "failed" for d in unmet):
                self.note("none_failed after a failure further up")
        else:
            unmet = []
        if dependencies:
            self.note(f"{rule} {'not met' if unmet else 'met'}")
        if not unmet:
            return "run"
        return "blocked" if any(map(self._blocks, unmet)) else "skip"

    def _ran(self, id_):
        if id_ in self.now and self.now[id_].decision == "run":
            return True
        return any(map(self._ran, self.shape.children(id_)))

    def _asked(self, id_):
        shape, gotos = self.shape, self._gotos(id_)
        if id_ in self.sent_for or any(map(self._blocks, gotos)):
            return True
        if pointers := self._pointers(id_):
            return any(self._followed(*one) or self._blocks(one[0]) for one in pointers)
        if not (parent := shape.parent.get(id_)):
            return bool(shape.dependencies(id_)) or id_ not in shape.jumps.values()
        if parent not in self.now or self.now[parent].decision != "run":
            return any(map(self._ran, self._earlier(id_) + self._awaited_within(id_)))
        senders = [goto for goto, target in shape.jumps.items() if target == id_]
        left_to_goto = shape.parallel(parent) and any(parent in shape.around(g) for g in senders)
        return bool(shape.dependencies(id_)) or not left_to_goto

    def _awaited_within(self, id_):
        """Those of its dependencies that lie within its own group."""
        parent = self.shape.parent.get(id_)
        return [one for one in self.shape.awaited(id_) if parent in self.shape.around(one)]

    def _earlier(self, id_):
        """The children before this one in a sequential group, nearest first."""
        earlier = self.shape.previous.get(id_)
        return [earlier, *self._earlier(earlier)] if earlier else []

    def _handed(self, id_):
        if id_ in self.sent_for:
            return self.sent_for[id_][-1].result
        pointers = self._pointers(id_)
        data = self.shape.dependencies(id_, data=True) if self.shape.awaited(id_) else []
        for sources in (
            [source for source, name in pointers if self._followed(source, name)],
            [source for source, _ in pointers if self._blocks(source)],
            self._earlier(id_)[::-1],
            data,
        ):
            if ran := [one for one in sources if one in self.done and self._ran(one)]:
                return self.now[ran[-1]].result
        parent = self.shape.parent.get(id_)
        return self._handed(parent) if parent else self.given

    def _cut_short(self, group):
        children = self.shape.children(group)
        return any(map(self._blocks, children if self.shape.parallel(group) else children[-1:]))
