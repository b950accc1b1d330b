"""The event log, fed by a stream that repeats, delays and interleaves its records."""

import random

import pytest

from orchestrate.aws.stream import consume
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.notifications.event_bus import publish
from orchestrate.engine.queries.runs import read_events
from orchestrate.errors import Unavailable
from tests.simulation.world import exited, new_world

WORKFLOW = {
    "tasks": [
        {"id": "each", "foreach_items": list("abcdef"), "foreach_mode": "parallel",
         "foreach_template_task_id": "work"},
        {"id": "work", "command": "x"},
    ]
}  # fmt: skip


class Stream:
    """Delivers some of what was written after each commit, and again whatever was not served."""

    def __init__(self, world, chance):
        self.world, self.chance = world, chance
        self.records, self.waiting, self.published = [], [], []
        self.transact, self.delivering = world.table.transact, False

    def after_commit(self, actions):
        self.transact(actions)
        for row in (action.row for action in actions if hasattr(action, "row")):
            keys = {"pk": {"S": row.key.partition}, "sk": {"S": row.key.sort}}
            record = {"dynamodb": {"Keys": keys, "SequenceNumber": str(len(self.records))}}
            self.records.append(record)
            self.waiting.append(record)
        if not self.delivering and self.chance.random() < 0.2:
            self.deliver()

    def deliver(self):
        self.delivering = True
        self.chance.shuffle(self.waiting)
        batch, self.waiting = self.waiting[:20], self.waiting[20:]
        batch += self.chance.choices(self.records, k=3)
        reply = consume(
            {"Records": batch}, lambda ref: publish(load_run(self.world.services, ref), self)
        )
        failed = [int(failure["itemIdentifier"]) for failure in reply["batchItemFailures"]]
        self.waiting += [self.records[number] for number in failed]
        self.delivering = False

    def publish(self, events):
        taken = self.chance.choice([len(events)] * 3 + [len(events) // 2])
        self.published += events[:taken]
        if taken < len(events):
            raise Unavailable("The bus took only some.")


@pytest.mark.parametrize("seed", range(8))
def test_cursors_have_no_gap_and_no_repeat_and_all_reach_the_bus(monkeypatch, seed):
    with new_world(lambda _run, _step: exited(0), seed=seed) as world:
        stream = Stream(world, random.Random(seed))
        monkeypatch.setattr(world.table, "transact", stream.after_commit)
        runs = [world.start(WORKFLOW) for _ in range(2)]
        world.settle()
        while stream.waiting:
            stream.deliver()
        for run in runs:
            sent = {e["cursor"]: e for e in stream.published if e["run"] == run.ref.id}
            events = list(read_events(run, 0))
            # Three of the run, three of the foreach, and five of each item.
            assert [event.cursor for event in events] == sorted(sent) == list(range(1, 37))
            assert [event.type for event in events] == [sent[n]["type"] for n in sorted(sent)]
            states = {}
            for event in events:
                assert event.previous_state == states.get(event.step)
                states[event.step] = event.state


def test_only_the_records_of_the_run_that_failed_are_reported():
    def serve(run):
        served.append(run.id)
        if run.id == "bad":
            raise Unavailable("down")

    served = []
    records = [
        {"dynamodb": {"Keys": {"pk": {"S": f"outbox#w#{run}"}}, "SequenceNumber": str(number)}}
        for number, run in enumerate(["good", "bad", "good", "bad"])
    ]
    failures = consume({"Records": records}, serve)["batchItemFailures"]
    assert (served, [f["itemIdentifier"] for f in failures]) == (["good", "bad"], ["1", "3"])
