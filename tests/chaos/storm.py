"""The real engine and state machines on a virtual clock, with every part of the world failing.

One seed decides the workflows, which kinds of fault occur, and when. Other actors get their turn
between a handler's read and its write, so races are real although there is one thread.
"""

import random
import tempfile
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path
from unittest.mock import patch

from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.control import run_commands
from orchestrate.engine.control.approvals import Decision, respond
from orchestrate.engine.coordinator import coordinate
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.notifications.event_bus import publish
from orchestrate.engine.runs.recovery import execution_ended
from orchestrate.engine.runs.start import start_run
from orchestrate.errors import Unavailable, WrongState
from orchestrate.formats.load import load_json
from orchestrate.local.asl import Interpreter, load_machines
from orchestrate.local.blobs import FolderBlobs
from orchestrate.local.secrets import EncryptedFiles
from orchestrate.local.table import SqliteTable
from orchestrate.model.definitions import Budget
from orchestrate.model.records import RunRef
from orchestrate.ports import Conflict, Lease, NoCapacity, QuotaReached, Stopped
from orchestrate.rules.attempts.deadlines import STALLED_AFTER
from orchestrate.rules.attempts.human_waits import wait_id
from orchestrate.store.runs import unfinished
from orchestrate.wire.protocol import LeaseLost
from tests.chaos.watch import SLOTS, Watch
from tests.simulation.script import attempt_fails
from tests.simulation.workflows import generate
from tests.simulation.world import Clock, exited

# After these, only the sweep or an event can get a run moving again.
LOSSES = {
    "crash before a write": 0.01,
    "crash after a write": 0.01,
    "throttled": 0.003,
    "callback dropped": 0.03,
    "executions killed": 0.01,
    "one execution killed": 0.005,
    "event dropped": 0.5,
}
NUISANCES = {
    "conflict": 0.02,
    "race": 0.08,
    "call repeated": 0.05,
    "callback repeated": 0.1,
    "callback delayed": 0.1,
    "stream record dropped": 0.5,
    "no capacity": 0.1,
    "container killed": 0.04,
    "container cut off": 0.04,
    "paused": 0.01,
    "sweep": 0.05,
}
OVERSIGHT = [{"approval": "before"}, {"approval": "after"}, {"verify": {"command": "x"}}]
PLANNER = {"id": "planner", "command": "x", "capabilities": ["plan"]}
PLAN = '{"tasks": [{"id": "a", "prompt": "A."}, {"id": "b", "prompt": "B.", "depends_on": "a"}]}'
_MACHINES = load_machines()
_CALM_AFTER = 400  # faults. Every run must then end.
_MOST_MOVES = 60_000
_MEMORY = Path("/dev/shm")


@dataclass
class Container:
    lease: Lease
    begun: bool = False
    reports: int = 0
    spawned: str | None = None
    questions: int = 0  # how many it has yet to ask, all in the same words


class Storm:
    """It is the engine's table, executions, containers and bus."""

    nuisances, watcher = NUISANCES, Watch

    def __init__(self, seed, folder):
        self.chance = random.Random(seed)
        random.seed(seed)  # the interpreter draws the jitter of its retries from this
        self.clock = Clock()
        self.odds = {
            name: odds
            for kinds, share in ((self.nuisances, 0.7), (LOSSES, 0.6 * (seed % 3 > 0)))
            for name, odds in kinds.items()
            if self.chance.random() < share
        }
        self.faults = Counter()
        self.table = SqliteTable(folder / "orchestrate.db")
        self.watch = self.watcher()
        self.services = Services(
            self, FolderBlobs(folder / "blobs"), self, self, self.clock, self.chance.random,
            secrets=EncryptedFiles(folder), launch_rate=2 if seed % 4 == 3 else None,
        )  # fmt: skip
        self.live, self.launched, self.published = {}, set(), []
        self.later = []  # what is on its way: callbacks, events, cut-off runners
        self.pondered = []  # decisions that people have made up their minds on, but not yet sent
        self.cursed, self.racing, self.swept_at = set(), False, self.clock.now
        self.interpreter = self._new_interpreter()
        self.runs = [self._start(seed + number) for number in range(self.chance.choice((1, 1, 2)))]

    @classmethod
    @contextmanager
    def blown(cls, seed):
        """Gives the storm of this seed once it is over."""
        with tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None) as folder:
            storm = cls(seed, Path(folder))
            try:
                storm.blow()
                yield storm
            finally:
                storm.table.close()

    def strikes(self, name):
        if self.faults.total() < _CALM_AFTER and self.chance.random() < self.odds.get(name, 0):
            self.faults[name] += 1
            return True
        return False

    def blow(self):
        for _ in range(_MOST_MOVES):
            if not list(unfinished(self.table)):
                self.odds = {}
                while self.later:
                    self._move()
                self._sweep()
                return
            due = self.interpreter.run_ready()
            if not self._move():
                self._pass_time(due)
        raise AssertionError("A run does not end.")

    # The table.

    def get(self, key):
        return self._reading().get(key)

    def get_many(self, keys):
        return self._reading().get_many(keys)

    def query(self, *given, **options):
        return self._reading().query(*given, **options)

    def transact(self, actions):
        if not self.racing and self.strikes("race"):
            self.racing = True
            try:
                self._move()
            finally:
                self.racing = False
        if self.strikes("conflict"):
            raise Conflict("with a write that then failed")
        if self.strikes("crash before a write"):
            raise Unavailable("crashed")
        self.table.transact(actions)
        self.watch.saw(actions)
        if self.strikes("crash after a write"):
            raise Unavailable("crashed")

    def _reading(self):
        if self.strikes("throttled"):
            raise Unavailable("throttled")
        return self.table

    # Executions, containers and the bus.

    def start(self, machine, name, payload):
        self.interpreter.start(machine, name, payload)

    def wake(self, token, payload):
        delayed, sent = self.strikes("callback delayed"), self.clock.now

        def arrive():
            if delayed and self.clock.now > sent + STALLED_AFTER:
                self.faults["callback dropped"] += 1  # the sweep cannot tell the difference
            self.interpreter.wake(token, payload)

        if delayed or self.strikes("callback repeated"):
            self.later.append(arrive)
        if not (delayed or self.strikes("callback dropped")):
            self.interpreter.wake(token, payload)

    def launch(self, lease, container):
        name = f"{lease.run}.{lease.step}.{lease.epoch}"
        if name not in self.launched:
            if self.strikes("no capacity"):
                raise (QuotaReached if lease.epoch % 2 else NoCapacity)("none left")
            self.launched.add(name)
            self.live[name] = Container(lease)
        return name

    def stop(self, container_id):
        self.live.pop(container_id, None)

    def running(self):
        return {name: container.lease for name, container in self.live.items()}

    def publish(self, events):
        self.published += events

    # The actors.

    def _start(self, seed):
        loaded = load_json(self._document(seed))
        odds, self.odds = self.odds, {}
        with patch("secrets.randbits", self.chance.getrandbits):  # ids decide the order of rows
            record = start_run(self.services, "default", loaded.workflow, loaded.input, actor="t")
        self.odds = odds
        return load_run(self.services, record.ref)

    def _document(self, seed):
        document = generate(seed, 4 + seed % 9)
        abilities = ["call_subagent", "wait_for_subagents"]
        agent = {
            "id": "few",
            "command": "x",
            "max_concurrent_tasks": SLOTS,
            "capabilities": abilities,
        }
        for task in document["tasks"]:
            if "command" in task and self.chance.random() < 0.6:
                task["agent"] = "few"
            if "command" in task and self.chance.random() < 0.25:
                task |= self.chance.choice(OVERSIGHT)
        if self.chance.random() < 0.2:
            document["tasks"].append({"id": "goal", "prompt": "Go.", "plan": "approve"})
        if self.chance.random() < 0.3:
            document |= self.chance.choice([{"budget": {"usd": "0.03"}}, {"approval": "after"}])
        return document | {"agents": [agent, PLANNER]}

    def _new_interpreter(self):
        return Interpreter(_MACHINES, self._invoke, self.clock, self._ended)

    def _invoke(self, call):
        about = repr(call.get("given") or call.get("visit") or call.get("reply"))
        if about in self.cursed or self.strikes("one execution killed"):
            self.cursed.add(about)
            self.cursed.discard("None")
            raise Unavailable("it fails until its execution does")
        if self.strikes("call repeated"):
            self.later.append(lambda: coordinate(self.services, call))
        try:
            return coordinate(self.services, call)
        except Unavailable:
            raise
        except Exception as error:
            self.watch.broken.append(error)
            raise

    def _ended(self, execution):
        if execution.error is not None:
            self._tell(execution_ended, execution.input, execution.error, execution.cause)

    def _tell(self, handler, *event):
        if not self.strikes("event dropped"):
            self.later.append(lambda: handler(self.services, *event))

    def _move(self):
        """One actor other than the machines does one thing. False if none has anything to do."""
        with suppress(Unavailable, LeaseLost, WrongState):
            if not self.racing and self.strikes("executions killed"):
                self._kill_executions()
            elif self.strikes("sweep"):
                self._sweep()
            elif self.strikes("paused"):
                run = self.chance.choice(self.runs)
                try:
                    run_commands.pause(run, "test")
                finally:  # not before: a race would let it overtake the pause
                    self.later.append(lambda: self.insist(lambda: run_commands.resume(run, "test")))
            elif self.later and (not self.live or self.chance.random() < 0.4):
                self.later.pop(self.chance.randrange(len(self.later)))()
            elif self.live:
                return self._move_a_runner(self.chance.choice(list(self.live)))
            else:
                return False
        return True

    def _kill_executions(self):
        self.interpreter.stop()
        self.interpreter = self._new_interpreter()
        for run in self.runs:
            given = {"run": run.ref._asdict(), "generation": self.watch.generation(run.ref.id)}
            self._tell(execution_ended, given, "Aborted", "")

    def _move_a_runner(self, name):
        container = self.live[name]
        lease, attempt = container.lease, RunnerCalls(self.services, container.lease)
        if self.strikes("container killed"):
            self.stop(name)
            self._tell(container_stopped, Stopped(lease, "Killed."))
        elif container.begun and self.strikes("container cut off"):
            self.stop(name)
            self.later.append(lambda: self._return_when_replaced(attempt, lease))
        else:
            try:
                return self._work(name, container, attempt)
            except LeaseLost:
                self.stop(name)
        return True

    def _work(self, name, container, attempt):
        lease = container.lease
        step = self.watch.step(lease.run, lease.step)
        if not container.begun:
            self.insist(attempt.begin)
            container.begun = True
            container.questions = self.chance.randint(1, 3) * (self.chance.random() < 0.1)
            if self.chance.random() < 0.3:
                self._spend_a_cent(attempt, lease)
            if step.agent == "few" and not step.sub and self.chance.random() < 0.2:
                reply = self._call(attempt, "spawn", {"agent": ["few"], "prompt": ["Help."]})
                container.spawned = reply["text"]["text"]
        elif container.questions:
            number = container.questions
            if not self._call(attempt, "ask", {"": ["Which?"]}, number)["pending"]:
                container.questions = min(container.questions, number - 1)
            return self.chance.random() < 0.7
        elif container.spawned:
            if self._call(attempt, "wait", {"": [container.spawned]})["pending"]:
                return self.chance.random() < 0.7  # time must pass too, while it only waits
            container.spawned = None
        else:
            task = load_run(self.services, RunRef(lease.workspace, lease.run)).task(step)
            fails = attempt_fails(task.model_dump(), step.turn, step.index, step.attempts)
            role = step.sub and step.sub.role
            fails |= role == "verifier" and self.chance.random() < 0.3
            printed = PLAN if role == "planner" else f"epoch {lease.epoch}"
            self.insist(lambda: attempt.finish(exited(fails, printed)))
            self.stop(name)
            self._tell(container_stopped, Stopped(lease, "It exited."))
        return True

    def _spend_a_cent(self, attempt, lease):
        # A report whose reply is lost, and whose runner is then stopped, may count or not.
        self.watch.cents_reported[lease.run].add(lease)
        self._call(attempt, "usage", {"usd": ["0.01"]})
        self.watch.cents_confirmed[lease.run].add(lease)

    def _act_as_people(self):
        """Two people look at every wait. Their decisions arrive late, and in any order."""
        for run in self.runs:
            record = self.watch.run(run.ref.id)
            for waiting in [record] if record.waits else self.watch.waiting(run.ref.id):
                self.pondered += [self._ponder(run, waiting, name) for name in ("ann", "bob")]
        pondered, self.pondered = self.pondered, []
        for send in pondered:
            (self.later if self.chance.random() < 0.5 else self.pondered).append(send)

    def _ponder(self, run, waiting, name):
        """Return a call that sends one person's decision on the wait as it is now."""
        actor, wait = f"{name} {len(self.watch.seen)}", wait_id(run.ref.id, waiting)
        step = None if waiting.id == run.ref.id else waiting.id
        if waiting.state == "budget_exceeded":
            self.watch.seen[actor] = (None, waiting.exceeded_at)
            budget = Budget(usd=f"{waiting.spending.usd * 2:.2f}")
            return partial(run_commands.resume, run, actor, budget=budget, wait=wait)
        self.watch.seen[actor] = (step, waiting.hold.since)
        decision = Decision("answer" if waiting.hold.kind == "question" else "approve")
        if waiting.hold.kind in ("after", "plan") and self.chance.random() < 0.4:
            decision = Decision("reject", "Again.", retry=True)
        named = self.chance.choice((step, None))

        def send():
            respond(run, decision, actor, named, wait)
            self.watch.decided.append((run.ref.id, step, waiting.hold.since))

        return send

    def _call(self, attempt, name, arguments, number=0):
        return self.insist(
            lambda: attempt.call({"id": f"{name}{number}", "name": name, "arguments": arguments})
        )

    def _return_when_replaced(self, attempt, lease):
        step = self.watch.step(lease.run, lease.step)
        if step.epoch == lease.epoch and not step.state.final:
            self.later.append(lambda: self._return_when_replaced(attempt, lease))
            if not self.racing and self.chance.random() < 0.3:
                self._pass_time(self.interpreter.run_ready())
            return
        self.faults["stale holder returned"] += 1
        with suppress(LeaseLost):
            attempt.report({"sequence": 999, "checkpoint": {"text": '"stale"'}})
        attempt.finish(exited(0, f"epoch {lease.epoch}"))

    def insist(self, call):
        while True:
            with suppress(Unavailable):
                return call()

    def _pass_time(self, due):
        next_sweep = self.swept_at + timedelta(minutes=1)
        self.clock.now = max(self.clock.now, min(due or next_sweep, next_sweep))
        with suppress(Unavailable, WrongState):
            self._act_as_people()
        for name, container in list(self.live.items()):
            container.reports += container.begun
            with suppress(Unavailable, LeaseLost):
                if container.begun and name in self.live:
                    RunnerCalls(self.services, container.lease).report(
                        {"sequence": container.reports}
                    )
        if self.clock.now >= next_sweep:
            self.swept_at = self.clock.now
            with suppress(Unavailable):
                self._sweep()

    def _sweep(self):
        sweep(self.services, unfinished(self))
        for run in self.runs:
            if not self.strikes("stream record dropped"):
                publish(run, self)
