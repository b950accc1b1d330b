"""What must hold at the end of a storm: where each step began, and what the run has kept."""

from collections import defaultdict, deque

from orchestrate.engine.queries.changes import commits_of
from orchestrate.model.records import ROOT_SCOPE
from orchestrate.store.ids import item_scope
from tests.chaos.storm import LOSSES
from tests.chaos.watch import check_records


def check(storm):
    check_records(storm, LOSSES)
    for run in storm.runs:
        trail, record, shapes = Trail(storm, run), run.store.run(), storm.shapes[run.ref.id]
        assert record.repository.steps == (), "a repository step is still listed"
        trail.check_attempts()
        if shapes and record.state != "completed":
            assert "It conflicts." in (record.error or ""), f"no retry helps: {record.error}"
            assert not run.layout.workflow.repository.on_conflict
        if record.state != "completed":
            continue
        work = trail.work_of_run()
        if shapes:
            assert work == shapes.whole.follow(trail, ROOT_SCOPE, frozenset()), "work is lost"
        elif trail.merges_all and record.id not in storm.redone and not _began_again(record):
            assert trail.all_handed_on() <= work, "work is lost"


def _began_again(record):
    return any(redo.everything for redo in record.redos)


class Trail:
    """One run's attempts, as its runners noted them."""

    def __init__(self, storm, run):
        self._run, self._id, self._watch = run, run.ref.id, storm.watch
        self._git, self._attempts = storm.gits[run.ref.id], storm.watch.attempts[run.ref.id]
        self._steps = {step.id: step for step in run.store.all_steps()}
        self.merges_all = all(item.merge for item in run.layout.workflow.items.values())
        self._turns = defaultdict(deque)
        for step in sorted(self._steps.values(), key=lambda step: step.turn):
            if step.state == "completed" and not step.sub:
                self._turns[step.task, step.scope].append(step)

    def step(self, task, scope):
        """The task's step in its next turn."""
        return self._turns[task, scope].popleft()

    def take(self, task, scope, given):
        step = self.step(task, scope)
        began = self._git.changes[self._attempts[step.id, step.epoch].since]
        assert began == given, f"{task} began at the wrong work"
        return self._handed_on(step)

    def work_of_run(self):
        if not self._attempts:  # no step needed a checkout, so nothing was cloned
            return frozenset()
        [head] = commits_of(self._run).heads
        return self._git.changes_of_commit(head)

    def all_handed_on(self):
        steps = (step for turns in self._turns.values() for step in turns if step.kind == "task")
        return frozenset().union(*map(self._handed_on, filter(self._is_current, steps)))

    def _is_current(self, step):
        """A foreach or a plan that was retried as a whole has left its earlier items behind."""
        if not step.foreach:
            return True
        above = self._steps[step.foreach]
        scopes = [item_scope(above, index) for index in (0, step.index)]
        return step.scope in scopes and above.state != "skipped" and self._is_current(above)

    def check_attempts(self):
        changes = self._git.changes
        for (id_, epoch), attempt in self._attempts.items():
            step = attempt.step
            if attempt.since:
                self._check_start(attempt, self._watch.goes_on_from[self._id, id_, epoch])
            for helper, record in attempt.helpers.items():
                starts = {at.since for (of, _), at in self._attempts.items() if of == helper}
                assert starts <= {record}, "a sub-agent did not see its parent's work"
            if step.role == "verifier":
                parent = self._attempts_before(step.sub.parent, step.created_at)[-1]
                assert self._made_by(parent) <= changes[attempt.start], "a verifier missed work"
            elif attempt.start and not step.sub and not self._run.task(step).checkout:
                self._check_sources(attempt)
            if (done := self._watch.completed.get((self._id, id_, epoch))) and attempt.start:
                self._check_end(attempt, done)

    def _check_start(self, attempt, kept):
        """It begins clean, or goes on from an attempt that was rejected or asked to continue."""
        start, clean = self._git.changes[attempt.start], self._git.changes[attempt.since]
        earlier = kept and self._attempts.get((attempt.step.id, kept.epoch))
        if not earlier or (kept.retried and start == clean):
            assert start == clean, f"{attempt.step.task} did not begin clean"
        elif (self._id, attempt.step.id, kept.epoch) in self._watch.continued:
            assert attempt.start == earlier.head, f"{attempt.step.task} did not continue"
        else:
            assert start == self._made_by(earlier), f"{attempt.step.task} did not go on"
        assert clean <= start

    def _check_sources(self, attempt):
        """It has the work of each step whose artifacts it got, unless that was kept apart."""
        if self.merges_all:
            for source in attempt.inputs:
                if done := self._watch.completed.get((self._id, *source)):
                    missing = self._handed_on(done) - self._git.changes[attempt.since]
                    assert not missing, f"{attempt.step.task} lacks the work of {done.task}"

    def _check_end(self, attempt, done):
        stored = self._git.changes[done.work.latest.record]
        assert stored == self._handed_on(done), f"{done.task} hands on the wrong work"
        if attempt.since and not done.sub:
            listed = self._run.data(done.work.changed_files) if done.work.changed_files else []
            assert set(listed) == stored - self._git.changes[attempt.since]

    def _handed_on(self, step):
        attempt = self._attempts[step.id, step.epoch]
        if step.role in ("verifier", "planner", "setup") or self._run.task(step).commit is False:
            return self._git.changes[attempt.since]
        return self._made_by(attempt)

    def _made_by(self, attempt):
        """Its own work, and that of its sub-agents and those of the commands that it continues."""
        id_, made = attempt.step.id, self._git.changes[attempt.head]
        kept = self._watch.goes_on_from[self._id, id_, attempt.step.epoch]
        if kept and attempt.start == (earlier := self._attempts[id_, kept.epoch]).head:
            made |= self._made_by(earlier)
        done = [step for at in attempt.helpers if (step := self._steps[at]).state == "completed"]
        return made.union(*map(self._handed_on, done))

    def _attempts_before(self, id_, time):
        attempts = (at for (of, _), at in self._attempts.items() if of == id_)
        return [attempt for attempt in attempts if attempt.step.updated_at < time]
