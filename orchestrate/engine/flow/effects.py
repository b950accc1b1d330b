"""Carry out one cause's effects on the steps. Each is safe to repeat."""

from datetime import datetime
from functools import cached_property

from orchestrate.engine.core.machine_messages import Cause
from orchestrate.engine.core.run_context import COORDINATOR, RunContext
from orchestrate.engine.core.task_tokens import wake_waiters
from orchestrate.engine.flow.finish_run import finish_run
from orchestrate.engine.flow.update_ledger import update_ledger
from orchestrate.engine.repository.handovers import handed_to
from orchestrate.engine.repository.work import read_handover, store_handover
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.joining import join
from orchestrate.engine.steps.reopen import reopen_for_round
from orchestrate.model.choices import TaskType
from orchestrate.model.definitions import Group, Task
from orchestrate.model.ledger import Action, Effect, Ledger
from orchestrate.model.records import Step, StepWork
from orchestrate.model.states import StepState
from orchestrate.model.step_kinds import StepKind
from orchestrate.rules.assignment.complexity import level_of
from orchestrate.rules.assignment.matching import has_work, is_planned
from orchestrate.rules.attempts.deadlines import expiry
from orchestrate.store.change import Change
from orchestrate.store.ids import item_scope, step_id_for


class Effects:
    """The effects of one cause, carried out one at a time. Creating it updates the ledger."""

    def __init__(self, run: RunContext, cause: Cause) -> None:
        self._run = run
        self._cause = cause
        receipt, self._written_ledger = update_ledger(run, cause)
        self._effects = receipt.effects
        self._done = cause.done
        self.round = receipt.round

    @property
    def finished(self) -> bool:
        return self._done >= len(self._effects)

    @property
    def rest(self) -> Cause:
        """The cause with its progress, from which a later call carries out the other effects."""
        return self._cause.model_copy(update={"done": self._done})

    def carry_out_next(self) -> Step | Cause | None:
        """Carry out one effect, and return any step that it released or cause that it gave."""
        if self.finished:
            return None
        effect = self._effects[self._done]
        self._done += 1
        match effect.action:
            case Action.BEGIN_ITEM:
                foreach, index = self._foreach, effect.position
                scope = item_scope(foreach, index)
                return Cause(
                    kind="begun", scope=scope, step=foreach.id, index=index, round=self.round
                )
            case Action.JOIN_ITEMS:
                self._join(self._foreach.id)
            case Action.CONFIRM:
                return Cause(kind="confirmed", scope=self._cause.scope, of=self._cause.name)
            case Action.END_SCOPE:
                return self._end_scope()
            case Action.JOIN:
                self._join(self._step_id(effect))
            case Action.SUPERSEDE:
                self._supersede(self._step_id(effect))
            case Action.SKIP:
                self._open_step(effect)
            case Action.START | Action.RESUME:
                return self._open_step(effect)
        return None

    @cached_property
    def _ledger(self) -> Ledger:
        return self._written_ledger or self._run.store.ledger(self._cause.scope)

    @cached_property
    def _foreach(self) -> Step:
        return self._run.store.step(self._cause.step or "")

    def _step_id(self, effect: Effect) -> str:
        task = self._run.graph(self._ledger).nodes[effect.position].item.id
        return step_id_for(self._ledger.scope, task, effect.turn)

    def _end_scope(self) -> Cause | None:
        if (item := self._ledger.origin) is None:
            finish_run(self._run, self._ledger, self.round)
            return None
        scope = self._ledger.scope
        return Cause(
            kind="item_ended", scope=scope, step=item.foreach, index=item.number, round=self.round
        )

    def _open_step(self, effect: Effect) -> Step:
        """Create the effect's step, or reopen it if it is left from an earlier retry round."""
        run, now = self._run, self._run.services.clock()
        step = self._new_step(effect, now)
        if run.initial_record.repository and effect.action is not Action.SKIP:
            [stored] = run.store.steps([step.id])
            if stored and stored.round >= self.round:
                return stored  # in a replay, the ledger has moved on from what it was handed
            step = step.model_copy(update={"work": self._work_for(effect, stored)})
        change = Change(run.ref.id, step, now, COORDINATOR)
        change.created({"groups": step.groups, "foreach": step.foreach})
        if effect.action is Action.SKIP:
            change.to(StepState.SKIPPED)
        created = run.store.create_unless_present(change)
        if created.round < self.round:
            return reopen_for_round(run, step, effect.action)
        return created

    def _work_for(self, effect: Effect, earlier: Step | None) -> StepWork:
        """Return what the step is handed. If its commits are those of before, so is the value."""
        handed = handed_to(self._run, self._ledger, effect.position)
        if earlier and earlier.work:
            before = read_handover(self._run, earlier.work.given)
            if (before.heads, before.apart) == (handed.heads, handed.apart):
                return StepWork(given=earlier.work.given)
        return StepWork(given=store_handover(self._run, handed))

    def _new_step(self, effect: Effect, now: datetime) -> Step:
        graph, origin = self._run.graph(self._ledger), self._ledger.origin
        item = graph.nodes[effect.position].item
        task = item if isinstance(item, Task) else None
        return Step(
            id=self._step_id(effect),
            scope=self._ledger.scope,
            task=item.id,
            kind=self._kind_of(item),
            plan=origin.plan if origin else None,
            turn=effect.turn,
            round=self.round,
            edition=self.round,
            index=origin.index if origin else None,
            item=origin.item if origin else None,
            foreach=origin.foreach if origin else None,
            groups=tuple(graph.nodes[at].item.id for at in graph.ancestors(effect.position))[::-1],
            complexity_level=task and level_of(task, self._run.initial_record.thresholds),
            state=StepState.PENDING,
            expires_at=expiry(task.deadline if task else None, now),
            created_at=now,
            updated_at=now,
        )

    def _join(self, step_id: str) -> None:
        def join_once(change: Change[Step]) -> None:
            if not change.record.joined and change.record.round <= self.round:
                join(self._run, change)

        step = self._run.change_step(step_id, join_once)
        (after_change if step.awaits else wake_waiters)(self._run, step)

    def _supersede(self, step_id: str) -> None:
        """Cancel a step that a new turn of a loop replaces."""

        def cancel(change: Change[Step]) -> None:
            if not change.record.state.final and change.record.round <= self.round:
                change.to(StepState.CANCELLED, {"reason": "A new turn begins it again."})

        wake_waiters(self._run, self._run.change_step(step_id, cancel))

    def _kind_of(self, item: Task | Group) -> StepKind:
        if isinstance(item, Group):
            return "group"
        if item.task_type is TaskType.FOREACH:
            return "foreach"
        run, origin = self._run, self._ledger.origin
        # A task that a planner wrote is never planned again, so planning cannot recurse forever.
        if not ((origin and origin.plan) or item.publish) and is_planned(
            item, run.layout.workflow.agents, run.initial_record.thresholds
        ):
            return "plan"
        return "task" if has_work(item) else "decision"
