"""An account on a virtual clock: the real machines, engine, API and Fargate adapter, over SQLite.

It has what the emulator lacks: speed for 1,000 tasks, hours that pass, and Fargate's limits.
"""

import json
import math
import random
import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, cast

from benchmarks.cloud.ecs import Ecs, Task
from benchmarks.cloud.metered import (
    Meter,
    MeteredBlobs,
    MeteredBus,
    MeteredExecutions,
    MeteredTable,
)
from benchmarks.cloud.timeline import Activity, Timeline
from benchmarks.cloud.usage import Usage
from benchmarks.workflows import Document
from orchestrate.api.app import handle
from orchestrate.aws.fargate import Fargate
from orchestrate.aws.settings import LAUNCH_RATE, Settings
from orchestrate.aws.stops import parse_stop_event
from orchestrate.aws.stream import WINDOW_SECONDS
from orchestrate.aws.volumes import AccessPoints
from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.coordinator import coordinate
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.maintenance.missed_schedules import fire_overdue
from orchestrate.engine.maintenance.retention import DEFAULT_DAYS, archive_old_runs, retention_from
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.engine.notifications.event_bus import publish
from orchestrate.engine.workspace.api_keys import issue_key
from orchestrate.local.asl import Ended, Interpreter, load_machines
from orchestrate.local.blobs import FolderBlobs
from orchestrate.local.secrets import EncryptedFiles
from orchestrate.local.table import SqliteTable
from orchestrate.model.access import Role
from orchestrate.model.records import RunRef
from orchestrate.model.states import RunState
from orchestrate.ports import Row, Transfers
from orchestrate.runner.container import reuse
from orchestrate.runner.link import reporter
from orchestrate.store import keys
from orchestrate.store.runs import RunStore, unfinished
from orchestrate.store.sweeps import record_pass
from orchestrate.wire.protocol import ROUTES

_FUNCTIONS = ("api", "coordinator", "event_log", "sweeper")
_DONE = {"ending": "exited", "exit_code": 0, "output": {"text": ""}, "failure": None, "detail": ""}
_MEMORY = Path("/dev/shm")
_GIVE_UP_SECONDS = 7 * 86400


@dataclass(frozen=True)
class Conditions:
    work_seconds: float = 5
    talkative: bool = False  # a task always has a line of log to send
    vcpus: float = math.inf
    paced: bool = True  # without, only ECS's refusals hold launches back
    token_characters: int = 1000  # AWS promises only that there are at most 2,048


@dataclass(frozen=True)
class Result:
    usage: Usage
    ecs: Ecs
    seconds: float
    attempts_lost: int


def simulate(*workflows: Document, **conditions: Any) -> Result:
    """Start them all at once, and go on until the last container has stopped."""
    with tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None) as folder:
        account = _Account(Path(folder), Conditions(**conditions))
        with closing(account.table):
            return account.see_through(workflows)


class _Account:
    def __init__(self, folder: Path, conditions: Conditions) -> None:
        self._conditions = conditions
        self._timeline, self._meter = Timeline(), Meter()
        self._news: dict[RunRef, None] = {}
        self.table = SqliteTable(folder / "orchestrate.db", self._stream)
        self._blobs = FolderBlobs(folder / "blobs")
        self._machines = Interpreter(load_machines(), self._coordinate, self._timeline, self._ended)
        self._ecs = Ecs(self._timeline, self._meter, self._runner, self._stopped, conditions.vcpus)
        table, ecs = MeteredTable(self.table, self._meter), cast(Any, self._ecs)
        settings = Settings(**{at.name: "a:b:c:d" for at in fields(Settings)})
        services = Services(
            table,
            MeteredBlobs(self._blobs, self._meter),
            MeteredExecutions(self._machines, self._meter),
            Fargate(ecs, table, settings, AccessPoints(cast(Any, None), ecs, table, settings)),
            self._timeline,
            random.Random(0).random,
            secrets=EncryptedFiles(folder),
            launch_rate=LAUNCH_RATE if conditions.paced else None,
        )
        # One warm worker for each function, which shares no cache with the others.
        self._workers = {function: replace(services) for function in _FUNCTIONS}

    def see_through(self, workflows: Sequence[Document]) -> Result:
        key = issue_key(self._workers["api"], "default", Role.OPERATOR, name="benchmark").token
        self._meter.usage = Usage()
        started = [self._request("POST", "/api/v1/runs", key, {"workflow": at}) for at in workflows]
        self._timeline.begin(self._sweeps(), 30)  # runs start halfway between two, on average
        while True:
            due = self._machines.run_ready()
            if not (self._machines.running or self._ecs.tasks or self._news):
                break
            if self._timeline.seconds > _GIVE_UP_SECONDS:
                raise SystemExit("The simulated runs do not end.")
            self._timeline.move_on(due)
        refs = [RunRef("default", at["id"]) for at in started]
        stores = [RunStore(self.table, self._blobs, ref, self._timeline) for ref in refs]
        if failed := [at.run().error for at in stores if at.run().state is not RunState.COMPLETED]:
            raise SystemExit(f"A simulated run did not complete: {failed[0]}")
        lost = sum(max(step.attempts - 1, 0) for store in stores for step in store.all_steps())
        return Result(self._meter.usage, self._ecs, self._timeline.seconds, lost)

    def _invoke(self, function: str) -> Services:
        self._meter.invoked(function)
        return self._workers[function]

    def _coordinate(self, call: dict[str, Any]) -> dict[str, Any]:
        if "token" in call:
            call["token"] = call["token"].ljust(self._conditions.token_characters, "=")
        return coordinate(self._invoke("coordinator"), call)

    def _ended(self, execution: Ended) -> None:
        if execution.error:
            raise SystemExit(f"An execution failed: {execution}")
        self._meter.usage.executions += 1
        self._meter.usage.transitions += execution.transitions

    def _request(self, method: str, path: str, token: str, body: object = None) -> Any:
        """None for a refused lease."""
        event = {
            "version": "2.0",
            "rawPath": path,
            "rawQueryString": "",
            "headers": {"authorization": f"Bearer {token}", "content-type": "application/json"},
            "requestContext": {"stage": "$default", "http": {"method": method, "path": path}},
            "body": None if body is None else json.dumps(body),
        }
        reply = handle(self._invoke("api"), cast(Transfers, None), event)
        if reply["statusCode"] == 401:
            return None
        if reply["statusCode"] >= 300:
            raise SystemExit(f"{path} answered {reply['statusCode']}: {reply['body']}")
        return {} if reply["isBase64Encoded"] else json.loads(reply["body"] or "{}")

    def _runner(self, variables: dict[str, str]) -> Activity:
        first = variables["ORCHESTRATE_LEASE_TOKEN"]
        self._request("GET", f"{ROUTES}/program", first)
        yield from self._attempt(first)
        while "ORCHESTRATE_REUSE" in variables and (
            reply := self._request("POST", f"{ROUTES}/next", first, {})
        ):
            yield from (
                self._attempt(reply["token"]) if reply["token"] else [reuse.ASK_EVERY_SECONDS]
            )

    def _attempt(self, token: str) -> Activity:
        heartbeat = self._request("POST", f"{ROUTES}/begin", token, {})["heartbeat"]
        talkative = self._conditions.talkative
        pause, news = (reporter.INTERVAL, {"log": "x" * 80}) if talkative else (heartbeat, {})
        reports, rest = divmod(self._conditions.work_seconds, pause)
        for sequence in range(1, int(reports) + 1):
            yield pause
            self._request("POST", f"{ROUTES}/report", token, {"sequence": sequence, **news})
        yield rest
        self._request("POST", f"{ROUTES}/finish", token, _DONE)
        yield 0.1  # to put a reused container's folders back

    def _stopped(self, task: Task) -> None:
        if stopped := parse_stop_event(task):
            container_stopped(self._invoke("sweeper"), stopped)

    def _sweeps(self) -> Activity:
        while True:
            services = self._invoke("sweeper")
            fire_overdue(services)
            sweep(services, unfinished(services.table))
            record_pass(services.table, services.clock(), "sweeper")
            archive_old_runs(services, retention_from(str(DEFAULT_DAYS)))
            yield 60

    def _stream(self, rows: Sequence[Row]) -> None:
        for run in filter(None, (keys.run_of_outbox(row.key.partition) for row in rows)):
            if not self._news:
                self._timeline.begin(self._publish())
            self._news[run] = None

    def _publish(self) -> Activity:
        yield WINDOW_SECONDS
        services, news, self._news = self._invoke("event_log"), self._news, {}
        for ref in news:
            queue_deliveries(run := load_run(services, ref))
            publish(run, MeteredBus(self._meter))
