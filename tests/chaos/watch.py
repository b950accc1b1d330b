"""What must hold at every write, and at the end, whatever has failed."""

from collections import Counter, defaultdict

from orchestrate.engine.queries import runs
from orchestrate.model.records import Run, Step
from orchestrate.store.pools import busy_pools

SLOTS = 2


class Watch:
    """Sees each committed transaction. What it finds is kept: the engine would swallow an error."""

    def __init__(self):
        self.broken = []
        self.cents_reported, self.cents_confirmed = defaultdict(set), defaultdict(set)
        self.decided = []
        self.seen = {}  # for each decision's actor: the step, and the start of the wait that it saw
        self._steps = {}
        self._runs = {}

    def step(self, run, step):
        return self._steps[run, step]

    def run(self, run):
        return self._runs[run]

    def waiting(self, run):
        return [step for (of, _), step in self._steps.items() if of == run and step.hold]

    def generation(self, run):
        return self._runs[run].generation

    def saw(self, actions):
        for row in (action.row for action in actions if hasattr(action, "row")):
            if row.key.sort.startswith("run#"):
                run = Run.model_validate_json(row.body)
                self._runs[run.id] = run
            elif row.key.sort.startswith("step#"):
                key = row.key.partition.rpartition("#")[2], row.key.sort.removeprefix("step#")
                before, self._steps[key] = self._steps.get(key), Step.model_validate_json(row.body)
                self.broken += self._faults(key[0], before, self._steps[key])

    def _faults(self, _run, before, step):
        if before and before.state.final and _outcome(step) != _outcome(before):
            yield f"{step.id} changed after it was {before.state}"
        if step.kind == "task" and step.state == "completed" and not step.sub:
            if f'"epoch {step.epoch}"' != step.result.text:
                yield f"{step.id} took a result from a stale holder"
        elif step.checkpoint:
            yield f"{step.id} took a report from a stale holder"
        working = [
            at
            for at in self._steps.values()
            if at.agent == "few" and at.in_flight and not (at.lent or _returning(at))
        ]
        if len(working) > SLOTS:
            yield f"{len(working)} steps are in {SLOTS} slots"


def _outcome(step):
    return step.state, step.result, step.attempts, step.epoch


def _returning(step):
    """A parent whose sub-agent has ended does no work until it has its slot back."""
    return step.ticket is not None and step.ticket.priority == 99


def check(storm, losses):
    check_records(storm, losses)
    for run in storm.runs:
        events, record = list(runs.read_events(run, 0)), run.store.run()
        assert record.state in ("completed", "failed")
        spent = [step.spending.usd * 100 for step in run.store.all_steps()]
        assert sum(spent) == record.spending.usd * 100
        assert len(storm.watch.cents_confirmed[record.id]) <= sum(spent)
        assert sum(spent) <= len(storm.watch.cents_reported[record.id])
        _check_named_waits(events, storm.watch.seen)
        _check_oversight(run, events, [at for of, *at in storm.watch.decided if of == record.id])


def check_records(storm, losses):
    """Everything has ended, nothing is leaked, and the events replay to what is stored."""
    assert not storm.watch.broken, storm.watch.broken
    assert storm.live == {}, "a container was left running"
    assert list(busy_pools(storm.table)) == [], "a slot or a place in a queue was leaked"
    for run in storm.runs:
        events = list(runs.read_events(run, 0))
        assert [event.cursor for event in events] == list(range(1, len(events) + 1))
        published = {event["cursor"] for event in storm.published if event["run"] == run.ref.id}
        assert published == {event.cursor for event in events}

        replayed = {}
        for event in events:
            assert event.previous_state == replayed.get(event.step)
            replayed[event.step] = event.state
        record = run.store.run()
        stored = {step.id: step.state for step in run.store.all_steps()}
        assert replayed == stored | {None: record.state}
        assert all(state.final for state in stored.values())
        assert "could not carry on" not in (record.error or "")

        # With nothing lost, every wake-up must arrive by itself.
        if not any(storm.faults[name] for name in losses):
            assert all(event.type != "run_recovered" for event in events), "a wake-up was lost"


def _check_named_waits(events, seen):
    """Go by the times of events, and not by ids, so that an id that fails to change shows too."""
    began = {}
    for event in events:
        if event.actor in seen and ("about" in event.data or event.type == "run_budget_raised"):
            assert seen[event.actor] == (event.step, began.pop(event.step, None)), (
                "a decision landed on a wait that it did not name"
            )
        waits = event.state in ("awaiting_human", "awaiting_approval", "budget_exceeded")
        if waits and event.state != event.previous_state:
            began[event.step] = event.at


def _check_oversight(run, events, decided):
    decisions = [event for event in events if "about" in event.data]
    for step, since in decided:
        assert any(at.step == step and at.at >= since for at in decisions), "a decision was lost"
    count = Counter((event.step, event.data.get("verdict", event.type)) for event in events)
    for step in run.store.all_steps():
        if step.kind == "task" and step.state == "completed":
            task, approvals = run.task(step), count[step.id, "task_approved"]
            assert not task.approval or approvals == 1
            assert not task.verify or count[step.id, "accept"] + approvals == 1
