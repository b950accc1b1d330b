"""Scripted runners for a run with a repository. Each keeps a note of what it was given and left."""

import json
from dataclasses import dataclass, field

from tests.chaos.storm import PLAN
from tests.simulation.script import attempt_fails
from tests.simulation.world import exited


@dataclass
class Attempt:
    """`start`, `since` and `head` are records: where it and its step began, and where it stands."""

    step: object
    start: str | None = None
    since: str | None = None
    head: str | None = None
    merging: str | None = None
    inputs: list = field(default_factory=list)  # the attempts whose artifacts it was given
    helpers: dict = field(default_factory=dict)  # by step, the record at which it was spawned


class ScriptedRunner:
    """`play` yields between its calls to the engine: False while it only waits, and else True."""

    def __init__(self, storm, container, calls, run):
        self._storm, self._chance, self._git = storm, storm.chance, storm.gits[run.ref.id]
        self._container, self._calls, self._run = container, calls, run
        self._lease = container.lease

    def play(self):
        lease, watch = self._lease, self._storm.watch
        assignment = self._storm.insist(self._calls.begin)
        self._container.begun = True
        self._attempt = attempt = Attempt(watch.step(lease.run, lease.step))
        operation = assignment["operation"] or {"kind": "command"}
        if checkout := assignment["checkout"]:
            attempt.start, attempt.since = checkout["start"], checkout["since"]
            attempt.merging = checkout["merging"]
        elif operation["kind"] == "publish":
            attempt.start = attempt.since = operation["work"]
        attempt.head = attempt.start
        attempt.inputs = [self._maker_of(at) for at in self._read(assignment["inputs"]).values()]
        watch.began(lease, attempt, has_setup=bool(assignment["restore"]))
        yield True
        outcome = yield from getattr(self, f"_{operation['kind']}")(checkout or operation)
        yield True
        self._storm.insist(lambda: self._calls.finish(outcome))

    def _clone(self, _operation):
        yield self._report(work=self._git.commit(self._calls.upload, []))
        return exited(0, "{}")

    def _merge(self, operation):
        heads, conflict = operation["heads"], None
        if position := self._git.first_conflict(heads):
            heads, conflict = heads[:position], {"position": position, "text": "It conflicts."}
            if not operation["may_conflict"]:
                failure = {"reason": conflict["text"], "prompt": "", "final": True}
                return exited(1) | {"failure": failure}
        merge = self._git.commit(self._calls.upload, heads) if heads[1:] else heads[0]
        yield self._report(work=merge)
        return exited(0, json.dumps({"conflict": conflict}))

    def _publish(self, _operation):
        yield True
        return exited(0, f"epoch {self._lease.epoch}")

    def _command(self, checkout):
        attempt, step, chance = self._attempt, self._attempt.step, self._chance
        if attempt.merging:
            attempt.head = self._git.commit(self._calls.upload, [attempt.start, attempt.merging])
        elif step.role != "resolver":
            while step.agent == "few" and not step.sub and chance.random() < 0.25:
                yield from self._spawn()
            self._edit()
        odds = {"verifier": 0.3, "setup": 0.2, "resolver": 0.2, "helper": 0.1}.get(step.role, 0)
        task = self._run.task(step).model_dump()
        fails = attempt_fails(task, step.turn, step.index, step.attempts) or chance.random() < odds
        continues = not (fails or step.sub) and chance.random() < 0.1
        if continues:
            for helper in attempt.helpers:
                yield from self._wait_for(helper)
            self._edit(odds=1)
        if checkout["keep"] or continues:
            snapshot = {"snapshot": self._calls.upload(b"built")} if checkout["is_setup"] else {}
            yield self._report(work=attempt.head, **snapshot)
        printed = PLAN if step.role == "planner" else f"epoch {self._lease.epoch}"
        return exited(fails, printed) | {"continued": continues, "artifacts": self._manifest()}

    def _spawn(self):
        helpers = self._attempt.helpers
        self._edit()
        arguments = {"agent": ["few"], "prompt": ["Help."], "work": [self._attempt.head]}
        helper = self._call(f"spawn{len(helpers)}", "spawn", arguments)["text"]["text"]
        helpers[helper] = self._attempt.head
        yield True
        if self._chance.random() < 0.6:
            yield from self._wait_for(helper)

    def _wait_for(self, helper):
        while self._call(f"wait-{helper}", "wait", {"": [helper]})["pending"]:
            yield self._chance.random() < 0.7  # time must pass too, while it only waits

    def _edit(self, odds=0.85):
        attempt = self._attempt
        if self._chance.random() < odds:
            change = f"{attempt.step.task}.{len(self._git.changes)}"
            if self._chance.random() < self._storm.clashes[self._lease.run]:
                self._git.clashing.add(change)
            upload = self._calls.upload
            attempt.head = self._git.commit(upload, [attempt.head], attempt.since, change)

    def _manifest(self):
        """One artifact, whose name tells which attempt made it."""
        path = f"{self._lease.step}@{self._lease.epoch}"
        entry = {"path": path, "size": 0, "sha256": "0" * 64, "executable": False}
        return self._calls.upload(json.dumps([entry]).encode())

    def _maker_of(self, manifest):
        step, _, epoch = self._read({"blob": manifest})[0]["path"].partition("@")
        return step, int(epoch)

    def _read(self, part):
        if not part or "text" in part:
            return json.loads(part["text"]) if part else {}
        with self._storm.insist(lambda: self._calls.open(part["blob"])) as stream:
            return json.load(stream)

    def _report(self, **fields):
        self._container.reports += 1
        report = {"sequence": self._container.reports, **fields}
        self._storm.insist(lambda: self._calls.report(report))
        return True

    def _call(self, id_, name, arguments):
        call = {"id": id_, "name": name, "arguments": arguments}
        return self._storm.insist(lambda: self._calls.call(call))
