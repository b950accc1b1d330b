"""A storm whose runs have a repository, and whose people also cancel and retry."""

from collections import defaultdict
from contextlib import suppress
from datetime import timedelta

from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.control import run_commands
from orchestrate.errors import NotFound, Unavailable, WrongState
from orchestrate.ports import Stopped
from tests.chaos.repository.pretend_git import PretendGit
from tests.chaos.repository.runners import ScriptedRunner
from tests.chaos.repository.shapes import Shapes
from tests.chaos.repository.watch import WorkWatch
from tests.chaos.storm import NUISANCES, OVERSIGHT, PLANNER, Storm
from tests.chaos.watch import SLOTS
from tests.simulation.workflows import generate

MEDDLING = {"run cancelled": 0.004, "step cancelled": 0.006, "retried": 0.02}
_MOST_RETRIES = 30


class RepositoryStorm(Storm):
    """An even seed has workflows of known shapes, and an odd one any that the simulation has."""

    nuisances, watcher = NUISANCES | MEDDLING, WorkWatch

    def __init__(self, seed, folder):
        self.gits = defaultdict(PretendGit)
        self.shapes, self.clashes = {}, {}  # by run; the latter is how often a change clashes
        self.redone = set()  # the runs in which a task that had completed may have been retried
        self._has_shapes, self._plays = seed % 2 == 0, {}
        super().__init__(seed, folder)

    def blow(self):
        """Also retry what has not completed: at first in the storm, and then in the calm."""
        odds = self.odds
        super().blow()
        for round_ in range(_MOST_RETRIES if self._has_shapes else 2):
            runs = [run for run in self.runs if self._is_worth_a_retry(run, round_)]
            for run in runs:
                self._retry(run, by_name=run.store.run().state == "completed")
            if runs:
                self.odds = odds if round_ < 3 else {}
                super().blow()
        self.clock.now += timedelta(minutes=2)  # a cancelled step keeps its slot while it stops
        self._sweep()

    def _is_worth_a_retry(self, run, round_):
        record = run.store.run()
        if record.state == "completed":
            return round_ == 0 and self.chance.random() < 0.3
        return round_ < 2 or "It conflicts." not in (record.error or "") or self._has_resolver(run)

    def _has_resolver(self, run):
        return bool(run.layout.workflow.repository.on_conflict)

    def _retry(self, run, *, by_name):
        shapes, task = self.shapes[run.ref.id], None
        # A retry redoes only a loop's last turn, which the shapes do not describe.
        if by_name and not (shapes and shapes.has_loop):
            task = self.chance.choice(list(run.layout.workflow.items))
            self.redone.add(run.ref.id)
        with suppress(WrongState):
            run_commands.retry(run, "test", step=task)

    def _start(self, seed):
        run = super()._start(seed)
        repository = self.insist(lambda: run.layout.workflow.repository)
        self.shapes[run.ref.id] = self._shapes
        self.clashes[run.ref.id] = self.chance.choice(
            (0.2, 0.6) if repository.on_conflict else (0, 0, 0, 0.2)
        )
        self.watch.with_setup[run.ref.id] = bool(repository.setup)
        return run

    def _document(self, seed):
        chance, size = self.chance, 2 + seed // 2 % 7
        self._shapes = Shapes(chance, size) if self._has_shapes else None
        document = self._shapes.document if self._shapes else generate(seed, size + 3)
        repository = {"url": "https://forge.example/project.git"}
        for task in document["tasks"]:
            if "command" in task and chance.random() < 0.5:
                task["agent"] = "few"
            if "command" in task and chance.random() < 0.25:
                task |= chance.choice(OVERSIGHT)
        if not self._shapes:
            self._add_what_no_shape_has(document)
        if chance.random() < 0.6:
            repository["on_conflict"] = "resolve"
            oversight = chance.choice([{}, {}, *OVERSIGHT])
            document["tasks"].append({"id": "resolve", "command": "x"} | oversight)
        if chance.random() < 0.4:
            repository["setup"] = {"command": "x", "retry": {"attempts": chance.choice((1, 3))}}
        if chance.random() < 0.15:
            document["approval"] = "after"
        few = {
            "id": "few",
            "command": "x",
            "max_concurrent_tasks": SLOTS,
            "capabilities": ["call_subagent", "wait_for_subagents"],
        }
        return document | {"repository": repository, "agents": [few, PLANNER]}

    def _add_what_no_shape_has(self, document):
        if self.chance.random() < 0.2:
            document["tasks"].append({"id": "goal", "prompt": "Go.", "plan": "approve"})
        if self.chance.random() < 0.15:
            document["retry"] = {"attempts": 2, "delay": 2}
        for group in document["groups"]:
            group["merge"] = self.chance.random() < 0.93

    def _move(self):
        run = self.chance.choice(self.runs)
        with suppress(Unavailable, WrongState, NotFound):
            if self.strikes("run cancelled"):
                run_commands.cancel(run, "test")
            elif self.live and self.strikes("step cancelled"):
                step = self.chance.choice(list(self.live.values())).lease.step
                run_commands.cancel(run, "test", step=step)
            elif self.strikes("retried"):
                self._retry(run, by_name=self.chance.random() < 0.3)
        return super()._move()

    def _work(self, name, container, attempt):
        lease = container.lease
        if name not in self._plays:
            [run] = [at for at in self.runs if at.ref.id == lease.run]
            self._plays[name] = ScriptedRunner(self, container, attempt, run).play()
        if self._plays[name].gi_running:  # this is a race inside one of its own calls
            return True
        try:
            return next(self._plays[name])
        except StopIteration:
            self.stop(name)
            self._tell(container_stopped, Stopped(lease, "It exited."))
            return True
