"""What a step can see of its run: expression variables, earlier artifacts, and its context file.

Also finds the latest step of an item, and the ledgers of a foreach's items.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from orchestrate.engine.core.passed_artifacts import ArtifactMap, passed_on
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import hidden_input, masked
from orchestrate.errors import Refused
from orchestrate.harnesses.briefing import Briefing
from orchestrate.model import jsontext
from orchestrate.model.definitions import Tool
from orchestrate.model.ledger import Ledger, Mark, Origin
from orchestrate.model.records import NULL, Step, StepWork, Value
from orchestrate.model.states import StepState
from orchestrate.rules.flow.readiness import artifact_sources, result_source
from orchestrate.rules.flow.scope_flow import RECENT
from orchestrate.rules.graphs.dependencies import Graph
from orchestrate.rules.text.expressions import Expression, ExpressionError
from orchestrate.rules.text.placeholders import pieces_of
from orchestrate.store.ids import item_scope, step_id_for
from orchestrate.wire.protocol import Part

_SHARED_BYTES = 32 * 1024


@dataclass(frozen=True)
class Level:
    """A scope that encloses a step, and the position in it of the step or of its foreach."""

    ledger: Ledger
    graph: Graph
    position: int


class Author(NamedTuple):
    """Where an expression was written: in the step's task, or in an enclosing group or foreach."""

    place: Level  # `result` is what was handed to this place
    item: Origin | None


class _StepLookup(NamedTuple):
    """Where to find the latest turn of one task."""

    step: str
    over: bool
    # The key in `RunContext.results`, once the ledger has the step as completed. From then on only
    # a retry can change its result, and a retry begins a new round.
    cache_key: tuple[str, int] | None


def _lookup(level: Level, task: str) -> _StepLookup:
    position, progress = level.graph.position[task], level.ledger.progress
    mark, ended_in = progress.marks[position], progress.ended_in[position]
    step = step_id_for(level.ledger.scope, task, ended_in or progress.turns[position])
    cache_key = (step, level.ledger.round) if mark in (Mark.COMPLETED, Mark.DECLINED) else None
    return _StepLookup(step, bool(ended_in) or mark == Mark.DORMANT, cache_key)


def latest_step_id(ledger: Ledger, graph: Graph, position: int) -> str:
    """Return the id of the step for the last turn in which the item at `position` ended."""
    turn = ledger.progress.ended_in[position]
    return step_id_for(ledger.scope, graph.nodes[position].item.id, turn)


def item_ledgers(run: RunContext, foreach: Step) -> Iterator[list[Ledger]]:
    """Yield the ledgers of a foreach's items, in batches to bound memory. All must have begun."""
    size = len(run.items_of(foreach.items)) if foreach.items else 0
    for first in range(0, size, 500):
        indexes = range(first, min(first + 500, size))
        yield run.store.ledgers([item_scope(foreach, index) for index in indexes])


def template_steps(run: RunContext, ledgers: Sequence[Ledger]) -> list[Step | None]:
    """Return the template's step in each of these ended scopes."""
    ids = [latest_step_id(at, run.graph(at), run.graph(at).start or 0) for at in ledgers]
    return run.store.steps(ids)


def described_tools(tools: Sequence[Tool]) -> list[dict[str, Any]]:
    """Return the `tools` entry of the context file."""
    fields = {"id", "name", "version", "purpose", "usage_guidelines"}
    return [tool.model_dump(include=fields) for tool in tools]


@lru_cache(maxsize=32)
def _rest_of_input(run: RunContext, hidden: frozenset[str]) -> Value:
    """Store the JSON of the input that is not sensitive, without its opening brace."""
    rest = {name: value for name, value in run.input.items() if name not in hidden}
    return run.values.put(jsontext.dumps(rest)[1:])


@lru_cache(maxsize=4)
def _parsed_blob(run: RunContext, value: Value) -> Any:
    return run.data(value)


def _parsed(run: RunContext, value: Value) -> Any:
    """Return a result as data, which must not be changed: a foreach's items share a large one."""
    return _parsed_blob(run, value) if value.size > _SHARED_BYTES else run.data(value)


class StepContext:
    """One step's view of its run. Other steps are read only when they are asked for."""

    def __init__(self, run: RunContext, step: Step) -> None:
        self._run = run
        self._step = step
        self._read: dict[str, Step | None] = {}
        ledger = run.store.ledger(step.scope)
        self.position = run.graph(ledger).position[step.sub.anchor if step.sub else step.task]
        self.own = Level(ledger, run.graph(ledger), self.position)

    @cached_property
    def levels(self) -> list[Level]:
        """The scopes that enclose the step, innermost first."""
        levels = [self.own]
        while origin := levels[-1].ledger.origin:
            ledger = self._run.store.ledger(origin.scope)
            levels.append(Level(ledger, self._run.graph(ledger), origin.position))
        return levels

    @cached_property
    def handed(self) -> Value:
        """The result that this step was handed by the step before it."""
        return (self._step.sub and self._step.sub.handed) or self._handed_to(self.own)

    def _handed_to(self, place: Level) -> Value:
        ledger, graph = place.ledger, place.graph
        if (source := result_source(graph, ledger.progress, place.position)) is None:
            return ledger.origin.handed if ledger.origin else NULL
        position, turn = source
        step_id = step_id_for(ledger.scope, graph.nodes[position].item.id, turn)
        return (self._fetch([step_id])[0] or self._run.store.step(step_id)).result

    def artifacts(self) -> ArtifactMap:
        """Return the artifacts passed on by the steps that this one follows.

        Those steps are read for the context file anyway, so this adds no reads there.
        """
        ledger, graph = self.own.ledger, self.own.graph
        sources, first = artifact_sources(graph, ledger.progress, self.position)
        ids = [step_id_for(ledger.scope, graph.nodes[at].item.id, turn) for at, turn in sources]
        artifacts: ArtifactMap = {}
        for value in ledger.origin.relayed if first and ledger.origin else ():
            artifacts |= self._run.data(value)
        artifacts |= passed_on(self._run, self._fetch(ids))
        if (checked := self.checked_step()) and checked.artifacts:
            artifacts[checked.task] = checked.artifacts
        return artifacts

    def checked_step(self) -> Step | None:
        """Return the step whose work this one checks, if it is a verifier."""
        sub = self._step.sub
        return self._fetch([sub.parent])[0] if sub and sub.role == "verifier" else None

    def _fetch(self, ids: Sequence[str]) -> list[Step | None]:
        if unread := [id_ for id_ in dict.fromkeys(ids) if id_ not in self._read]:
            self._read.update(zip(unread, self._run.store.steps(unread), strict=True))
        return [self._read[id_] for id_ in ids]

    def evaluate(self, expression: Expression, *, result: Value | None = None) -> Any:
        """Evaluate an expression whose value will be stored or shown.

        Raises `ExpressionError` if the value contains sensitive input. `result` replaces the result
        of the step before.
        """
        value = self.evaluate_sensitive(expression, result=result)
        if self._run.initial_record.sealed and "input" in expression.names:
            text = json.dumps(value, default=str) if not isinstance(value, bool) else ""
            if masked(self._run, text) != text:
                raise ExpressionError(
                    f"`{expression.source[:200]}` gives a sensitive value, which would be stored "
                    "unencrypted. Use that in a prompt, or read it from $ORCHESTRATE_CONTEXT."
                )
        return value

    def evaluate_sensitive(
        self, expression: Expression, *, author: Author | None = None, result: Value | None = None
    ) -> Any:
        """Evaluate an expression. The value may contain sensitive input, but an error cannot."""
        author = author or Author(self.own, self.own.ledger.origin)
        names, origin = expression.names, author.item
        variables: dict[str, Any] = {"turn": self._step.turn}
        if origin and origin.item and names & {"item", "index"}:
            variables |= {"item": self._run.data(origin.item), "index": origin.index}
        if "input" in names:
            try:
                variables["input"] = self._run.input | hidden_input(self._run)
            except Refused as error:  # its key is lost
                raise ExpressionError(str(error)) from None
        if "result" in names:
            variables["result"] = _parsed(self._run, result or self._handed_to(author.place))
        if "steps" in names:
            everything = (id_ for level in self.levels for id_ in level.graph.position)
            seen = self._steps(everything if expression.reads_any_step else expression.steps)
            variables["steps"] = {
                id_: {"state": str(state)}
                | ({"result": _parsed(self._run, value)} if value else {})
                | {name: _parsed(self._run, at) for name, at in self._git_fields(id_).items()}
                for id_, state, value in seen
            }
        try:
            return expression.evaluate(variables)
        except ExpressionError:
            if not (self._run.initial_record.sealed and "input" in names):
                raise
        # The error may quote any part of a sensitive value, so raise it from the masked input.
        expression.evaluate(variables | {"input": self._run.input})
        raise ExpressionError(
            f"`{expression.source[:200]}` cannot be evaluated with the sensitive input that was "
            "given. Check that value, and its type."
        )

    def manifest(self) -> dict[str, str]:
        """Return the ids of the steps whose results this one builds on, by task id."""
        ledger, graph = self.own.ledger, self.own.graph
        node, ended_in = graph.nodes[self.position], ledger.progress.ended_in
        near = [at for at in (*node.predecessors, *node.data_from) if ended_in[at]][:RECENT]
        return {graph.nodes[at].item.id: latest_step_id(ledger, graph, at) for at in near}

    def context(
        self, tools: Sequence[Tool], briefing: Briefing | None
    ) -> Iterator[str | Value | Part]:
        """Yield the context file in pieces, so that a large result is never loaded here."""
        step = self._step
        yield f'{{"turn": {step.turn}, "index": {json.dumps(step.index)}'
        yield from (', "input": ', *self._input())
        for name, value in (
            ("result", self.handed),
            ("item", step.item),
            ("checkpoint", step.checkpoint),
        ):
            yield from (f', "{name}": ', value or NULL)
        if briefing:
            yield f', "harness": {json.dumps(briefing)}'
        yield f', "tools": {json.dumps(described_tools(tools))}'
        yield ', "steps": {'
        for number, (id_, state, value) in enumerate(self.listed_steps()):
            yield f'{", " if number else ""}{json.dumps(id_)}: {{"state": "{state}", "result": '
            yield value or NULL
            for name, field in self._git_fields(id_).items():
                yield from (f', "{name}": ', field)
            yield "}"
        yield "}}\n"

    def _input(self) -> list[str | Value | Part]:
        if not (hidden := hidden_input(self._run)):
            return [self._run.initial_record.input]
        rest = _rest_of_input(self._run, frozenset(hidden))
        opening = jsontext.dumps(hidden)[:-1] + ("" if rest.text == "}" else ", ")
        return [Part(private=opening), rest]

    def listed_steps(self) -> list[tuple[str, StepState, Value | None]]:
        """Return the id, state and result of each entry of `steps` in the context file."""
        return self._steps(self._context_ids())

    def _git_fields(self, id_: str) -> dict[str, Value]:
        """Return the JSON of `commit`, `changed_files` and `commits` for an entry of `steps`."""
        if not self._step.work:
            return {}
        level = next(at for at in self.levels if id_ in at.graph.position)
        [step] = self._fetch([_lookup(level, id_).step])
        work = (step and step.work) or StepWork()
        commit = json.dumps(work.latest and work.latest.commit)
        fields = {
            "commit": Value(text=commit, size=len(commit)),
            "changed_files": work.changed_files or Value(text="[]", size=2),
        }
        return fields | ({"commits": work.commits} if work.commits else {})

    def _context_ids(self) -> list[str]:
        """Return the tasks for the context file: recent ones, and those this step follows or names.

        Listing every task would make the file grow with the length of the run.
        """
        ids: list[str] = []
        for level in reversed(self.levels):
            nodes = level.graph.nodes
            outer = [nodes[at] for at in (level.position, *level.graph.ancestors(level.position))]
            near = [at for node in outer for at in (*node.predecessors, *node.data_from)]
            ordering = {at for node in outer for at in node.dependencies} - set(near)
            shown = [*level.ledger.progress.recent, *near]
            ids += [nodes[at].item.id for at in shown if at not in ordering]
        for piece in pieces_of(self.own.graph.nodes[self.position].item.prompt or ""):
            if isinstance(piece, Expression):
                ids += sorted(piece.steps)
        return list(dict.fromkeys(ids))

    def _steps(self, ids: Iterable[str]) -> list[tuple[str, StepState, Value | None]]:
        """Return the id, state and result of each item's latest ended turn.

        An item that is still in its first turn has a state, and no result.
        """
        wanted: dict[str, _StepLookup] = {}
        for id_ in ids:
            if level := next((at for at in self.levels if id_ in at.graph.position), None):
                wanted[id_] = _lookup(level, id_)
        results = self._run.results
        keys = {} if self._step.work else wanted  # the cache lacks their commits
        cached = {id_: results.get(at.cache_key) for id_, at in keys.items() if at.cache_key}
        self._fetch([at.step for id_, at in wanted.items() if not cached.get(id_)])
        seen: list[tuple[str, StepState, Value | None]] = []
        for id_, lookup in wanted.items():
            if result := cached.get(id_):
                seen.append((id_, StepState.COMPLETED, result))
            elif step := self._read[lookup.step]:
                seen.append((id_, step.state, step.result if step.state.final else None))
                if lookup.cache_key and step.state is StepState.COMPLETED:
                    results.put(lookup.cache_key, step.result)
            elif lookup.over:  # the row of a skipped step may be written a moment later
                seen.append((id_, StepState.SKIPPED, NULL))
        return seen
