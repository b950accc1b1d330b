"""The real engine on one thread and a virtual clock. Only the containers are scripted."""

import json
import random
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.coordinator import coordinate
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.runs.start import start_run
from orchestrate.formats.load import load_json
from orchestrate.local.asl import Interpreter, load_machines
from orchestrate.local.blobs import FolderBlobs
from orchestrate.local.secrets import EncryptedFiles
from orchestrate.local.table import SqliteTable
from orchestrate.model.records import RunRef
from orchestrate.ports import Lease
from orchestrate.wire.protocol import LeaseLost, Outcome

_EPOCH = datetime(2030, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=100)
# Short of the day after which a token wait gives up, and would hide a lost wake-up.
_HORIZON = timedelta(hours=1)
_MOST_CALLS = 20_000
_MEMORY = Path("/dev/shm")


class Clock:
    def __init__(self):
        self.now = _EPOCH

    def __call__(self):
        self.now += _TICK
        return self.now


@dataclass
class Launch:
    """One container. `prompt` and `context` are what its runner was given when it began."""

    lease: Lease
    prompt: str | None = None
    context: dict | None = None


class ScriptedContainers:
    def __init__(self):
        self.launches = {}
        self.live = {}

    def launch(self, lease, container):
        name = f"{lease.run}.{lease.step}.{lease.epoch}"
        if name not in self.launches:
            self.launches[name] = self.live[name] = Launch(lease)
        return name

    def stop(self, container_id):
        self.live.pop(container_id, None)

    def running(self):
        return {name: launch.lease for name, launch in self.live.items()}


class Once:
    """A delivery makes a call, of the coordinator or from a runner, and returns its reply."""

    def __init__(self, chance):
        self._chance = chance

    def __call__(self, call):
        return call()

    def flush(self):
        """Deliver what is still on its way."""


class Twice(Once):
    def __call__(self, call):
        call()
        return call()


class Late(Once):
    """Any call may arrive again at a later moment, when nobody waits for its reply."""

    def __init__(self, chance):
        super().__init__(chance)
        self._old = []

    def __call__(self, call):
        while self._old and self._chance.random() < 0.4:
            # Recent calls are the likeliest to meet a step that is still moving.
            self._again(self._chance.choice(self._old[-self._chance.choice((5, 25, 1000)) :]))
        self._old.append(call)
        return call()

    def flush(self):
        for call in self._chance.sample(self._old, min(len(self._old), 20)):
            self._again(call)

    def _again(self, call):
        with suppress(LeaseLost):
            call()


def exited(code, printed=""):
    output = {"text": printed} if code == 0 else None
    return Outcome(ending="exited", exit_code=code, output=output, failure=None, detail="")


class World:
    """`play(run, step)` gives the outcome of the step's current attempt."""

    def __init__(self, folder, play, seed, delivery, launch_rate):
        self.clock = Clock()
        self.containers = ScriptedContainers()
        self.calls = []  # (when, call), as the machines made them
        self.errors = []  # what the coordinator raised, and the executions that failed
        self._play = play
        self._chance = random.Random(seed)
        self._deliver = delivery(self._chance)
        # How often a runner gets in between two states of the machines.
        self._haste = self._chance.choice((0, 0.1, 0.5))
        self.table = SqliteTable(folder / "orchestrate.db")
        self.interpreter = Interpreter(load_machines(), self._invoke, self.clock, self._ended)
        self.services = Services(
            self.table,
            FolderBlobs(folder / "blobs"),
            self.interpreter,
            self.containers,
            self.clock,
            self._chance.random,
            secrets=EncryptedFiles(folder),
            launch_rate=launch_rate,
        )

    def start(self, document):
        loaded = load_json(document)
        record = start_run(self.services, "default", loaded.workflow, loaded.input, actor="test")
        return load_run(self.services, record.ref)

    def restart_executions(self):
        """Lose every execution, with no event to say so."""
        self.interpreter = Interpreter(load_machines(), self._invoke, self.clock, self._ended)
        self.services = replace(self.services, executions=self.interpreter)

    def settle(self):
        """Go on until only a token wait's timeout could move anything."""
        self._drain()
        self._deliver.flush()
        self._drain()

    def begin_attempt(self):
        """Begin the attempt that launches next. Return its runner's calls and its assignment."""
        self.interpreter.run_ready()
        _, launch = self.containers.live.popitem()
        attempt = RunnerCalls(self.services, launch.lease)
        return attempt, attempt.begin()

    def _drain(self):
        while True:
            due = self.interpreter.run_ready()
            backing_off = due is not None and due < self.clock.now + _HORIZON
            if backing_off and (not self.containers.live or self._chance.random() < 0.3):
                self.clock.now = max(self.clock.now, due)
            elif self.containers.live:
                self._move_a_runner()
            else:
                return

    def _invoke(self, call):
        if len(self.calls) == _MOST_CALLS:
            self.errors.append("The run does not end.")
            self.interpreter.stop()
        try:
            while self.containers.live and self._chance.random() < self._haste:
                self._move_a_runner()
            self.calls.append((self.clock(), call))
            return self._deliver(lambda: coordinate(self.services, call))
        except Exception as error:
            # The machine tries again, and might get past it unnoticed.
            self.errors.append(error)
            raise

    def _ended(self, execution):
        if execution.error is not None:
            self.errors.append(execution)

    def _move_a_runner(self):
        name, launch = self._chance.choice(list(self.containers.live.items()))
        lease = launch.lease
        attempt = RunnerCalls(self.services, lease)
        try:
            if launch.prompt is None:
                assignment = self._deliver(attempt.begin)
                launch.prompt = _text(attempt, [assignment["prompt"]])
                launch.context = json.loads(_text(attempt, assignment["context"]))
                return
            run = load_run(self.services, RunRef(lease.workspace, lease.run))
            outcome = self._play(run, run.store.step(lease.step))
            self._deliver(lambda: attempt.finish(outcome))
        except LeaseLost:
            pass
        self.containers.stop(name)


def _text(attempt, parts):
    def read(part):
        if "text" in part:
            return part["text"]
        with attempt.open(part["blob"]) as stream:
            return stream.read().decode()

    return "".join(map(read, parts))


@contextmanager
def new_world(play, *, seed=0, delivery=Once, launch_rate=None):
    with tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None) as folder:
        world = World(Path(folder), play, seed, delivery, launch_rate)
        try:
            yield world
        finally:
            world.table.close()


def call(attempt, id_, name, *words, **options):
    """As `orchestrate-agent` would. Gives the exit code and the text, or None while it waits."""
    arguments = {"": list(words)} | {k.replace("_", "-"): [v] for k, v in options.items()}
    reply = attempt.call({"id": id_, "name": name, "arguments": arguments})
    return None if reply["pending"] else (reply["exit_code"], reply["text"]["text"])
