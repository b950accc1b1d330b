"""Random workflows made of nested shapes, each of which knows what work must come out of it.

A shape's `follow(trail, scope, given)` checks that its steps began at the right changes, and gives
the changes that it hands on. It knows nothing of the engine's rules but what the manual says.
"""

from dataclasses import dataclass

from orchestrate.store.ids import item_scope


@dataclass
class Command:
    id: str

    def follow(self, trail, scope, given):
        return trail.take(self.id, scope, given)


@dataclass
class InOrder:
    id: str
    parts: list

    def follow(self, trail, scope, given):
        for part in self.parts:
            given = part.follow(trail, scope, given)
        return given


@dataclass
class SideBySide:
    """A parallel group, or the top level. `needs` has the `depends_on` of its parts."""

    id: str
    parts: list
    needs: dict

    def follow(self, trail, scope, given):
        left = {}
        for part in self.parts:
            start = given.union(*(left[at] for at in self.needs.get(part.id, ())))
            left[part.id] = part.follow(trail, scope, start)
        return given.union(*left.values())


@dataclass
class Foreach:
    id: str
    template: object
    size: int
    in_order: bool

    def follow(self, trail, scope, given):
        return given.union(*self.each(trail, scope, given))

    def each(self, trail, scope, given):
        foreach, left = trail.step(self.id, scope), []
        for index in range(self.size):
            start = left[-1] if left and self.in_order else given
            left.append(self.template.follow(trail, item_scope(foreach, index), start))
        return left


@dataclass
class Loop:
    id: str
    body: object
    turns: int

    def follow(self, trail, scope, given):
        for _ in range(self.turns):
            given = self.body.follow(trail, scope, given)
        return given


@dataclass
class BestOf:
    """Tries that are kept apart, a judge that begins where they did, and the one that it chose."""

    id: str
    tries: object
    judge: Command
    winner: Command
    chosen: int

    def follow(self, trail, scope, given):
        if isinstance(self.tries, Foreach):
            left = self.tries.each(trail, scope, given)
        else:
            left = [part.follow(trail, scope, given) for part in self.tries.parts]
        self.judge.follow(trail, scope, given)
        return self.winner.follow(trail, scope, left[self.chosen])


class Shapes:
    """`whole` is the shape of the workflow in `document`."""

    def __init__(self, chance, size):
        self._chance, self._items, self.has_loop = chance, {}, False
        count = chance.choice((1, 2, 3))
        parts = [self._shape(size // count) for _ in range(count)]
        self.whole = SideBySide("", parts, self._dependencies(parts))
        self.document = {
            "tasks": [item for item in self._items.values() if "children" not in item],
            "groups": [item for item in self._items.values() if "children" in item],
        }

    def _shape(self, size):
        if size < 2:
            return self._command()
        kinds = [self._in_order, self._side_by_side] * 2 + [self._foreach, self._best_of]
        return self._chance.choice(kinds + [self._loop] * (not self.has_loop))(size)

    def _several(self, size):
        sizes = [1] * self._chance.randint(2, min(max(size, 2), 4))
        sizes[self._chance.randrange(len(sizes))] += max(size - len(sizes), 0)
        return list(map(self._shape, sizes))

    def _add(self, letter, **fields):
        id_ = f"{letter}{len(self._items)}"
        self._items[id_] = {"id": id_, **fields}
        return id_

    def _group(self, type_, parts, **fields):
        return self._add("g", type=type_, children=[part.id for part in parts], **fields)

    def _command(self, **fields):
        chance = self._chance
        if not fields and chance.random() < 0.08:
            return Command(self._add("p", publish={"branch": "work"}))
        fields["retry"] = {"attempts": chance.choice((1, 3, 3)), "delay": 2}
        if chance.random() < 0.15:
            fields["metadata"] = {"failures": 1}
        if chance.random() < 0.1:
            fields["commit"] = False
        return Command(self._add("t", command="work", **fields))

    def _in_order(self, size):
        parts = self._several(size)
        return InOrder(self._group("Sequential", parts), parts)

    def _side_by_side(self, size):
        parts = self._several(size)
        return SideBySide(self._group("Parallel", parts), parts, self._dependencies(parts))

    def _dependencies(self, parts):
        needs = {}
        for position, part in enumerate(parts):
            if position and self._chance.random() < 0.15 * position:
                earlier = self._chance.sample(parts[:position], min(position, 2))
                needs[part.id] = self._items[part.id]["depends_on"] = [at.id for at in earlier]
        return needs

    def _foreach(self, size, *, merge=True):
        template, count = self._shape(size // 2), self._chance.choice((0, 2, 2, 3)[not merge :])
        in_order = self._chance.random() < 0.4
        id_ = self._add(
            "f",
            foreach_items=list("abc"[:count]),
            foreach_template_task_id=template.id,
            foreach_mode="sequential" if in_order else "parallel",
            merge=merge,
        )
        return Foreach(id_, template, count, in_order and merge)

    def _loop(self, size):
        self.has_loop = True
        body, turns = self._shape(size - 1), self._chance.choice((2, 2, 3))
        goto = self._add("j", goto_target_task_id=body.id)
        check = self._add("c", condition=f"turn < {turns}", true_next_task_id=goto)
        return Loop(self._add("g", children=[body.id, check, goto]), body, turns)

    def _best_of(self, size):
        chosen = self._chance.randrange(2)
        if self._chance.random() < 0.5:
            tries, key = self._foreach(size - 2, merge=False), chosen
        else:
            parts = self._several(size - 2)
            type_ = self._chance.choice(("Parallel", "Parallel", "Sequential"))
            tries = SideBySide(self._group(type_, parts, merge=False), parts, {})
            key = repr(parts[chosen].id)
        judge = self._command(commit=False)
        winner = self._command(checkout=f"steps.{tries.id}.commits[{key}]")
        id_ = self._group("Sequential", [tries, judge, winner])
        return BestOf(id_, tries, judge, winner, chosen)
