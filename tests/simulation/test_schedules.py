"""Schedules on the real engine and a virtual clock, which starts at midnight on 1 January 2030."""

import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from orchestrate.engine.control import definitions
from orchestrate.engine.maintenance.missed_schedules import fire_overdue
from orchestrate.engine.triggers import schedules
from orchestrate.engine.triggers.fire_schedule import fire
from orchestrate.engine.workspace import catalog
from orchestrate.errors import InvalidWorkflow, NotFound, Unavailable, WrongState
from orchestrate.formats import proposals
from orchestrate.model.kinds import SCHEDULE, TASK
from orchestrate.ports import Timer
from orchestrate.store import series
from orchestrate.store.catalog import unsettled
from orchestrate.store.runs import newest_first
from tests.simulation.world import exited, new_world

HOME = "default"
WORK = {"id": "work", "command": "x"}
HOURLY = {"cron": "@hourly"}


def at(hours):
    return datetime(2030, 1, 1, tzinfo=UTC) + timedelta(hours=hours)


class Timers(set):
    arm, disarm = set.add, set.discard

    def __bool__(self):
        return True


class Scene:
    def __init__(self, world):
        self.world, self.timers = world, Timers()
        world.services = self.services = replace(world.services, timers=self.timers)
        world.clock.now = at(0.5)

    def apply(self, **document):
        definitions.apply(self.services, HOME, proposals.propose_apply([document]), dry_run=False)

    def schedule(self, **fields):
        self.apply(tasks=[WORK], schedules=[{"id": "s", "target": "work"} | fields])

    def ring(self, hours):
        self.world.clock.now = at(hours)
        for timer in [timer for timer in self.timers if timer.at <= at(hours)]:
            self.timers.remove(timer)
            fire(self.services, timer)

    def pause(self, paused=True):
        schedules.set_paused(self.services, HOME, "s", paused)

    def status(self, id_="s"):
        return schedules.status_of(self.services, HOME, id_, limit=1000)

    def history(self, id_="s"):
        firings = reversed(self.status(id_).firings)
        return [((firing.at - at(0)) / timedelta(hours=1), firing.outcome) for firing in firings]

    def runs(self):
        return list(newest_first(self.services.table, HOME))[::-1]

    def armed(self):
        return sorted(timer.at for timer in self.timers)


@pytest.fixture
def scene():
    with new_world(lambda _run, _step: exited(0)) as world:
        yield Scene(world)


def test_each_time_is_a_new_run_with_its_input_and_arms_the_next(scene):
    scene.schedule(**HOURLY, input={"depth": 2})
    for hours in (1, 2):
        assert scene.armed() == [at(hours)]
        scene.ring(hours)
        scene.world.settle()
    assert scene.history() == [(1, "started"), (2, "started")]
    assert [(run.state, run.input.text) for run in scene.runs()] == [
        ("completed", '{"depth": 2}')
    ] * 2


def test_ticks_that_are_early_repeated_or_simultaneous_start_one_run(scene):
    scene.schedule(**HOURLY, overlap="allow")
    [timer] = scene.timers
    fire(scene.services, timer)
    assert scene.runs() == []
    scene.world.clock.now = at(1)
    threads = [threading.Thread(target=fire, args=(scene.services, timer)) for _ in range(6)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    fire(scene.services, timer)
    assert (scene.history(), len(scene.runs())) == ([(1, "started")], 1)


@pytest.mark.parametrize("applied", [False, True])
@pytest.mark.parametrize("write", range(3))
def test_the_sweep_finishes_a_firing_that_died_at_any_write(scene, monkeypatch, write, applied):
    scene.schedule(**HOURLY)
    transact, count = scene.world.table.transact, iter(range(99))

    def dying(actions):
        dies = next(count) == write
        if applied or not dies:
            transact(actions)
        if dies:
            raise Unavailable("The store is down.")

    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr(scene.world.table, "transact", dying)
        scene.ring(1)
    for hours in (1.05, 2.05):
        scene.world.clock.now = at(hours)
        fire_overdue(scene.services)
        scene.world.settle()
    assert scene.history() == [(1, "started"), (2, "started")]
    assert [run.state for run in scene.runs()] == ["completed"] * 2
    assert at(3) in scene.armed()


def test_a_schedule_is_stored_and_fires_though_no_timer_can_be_set(scene):
    def down(_timer):
        raise Unavailable("Scheduler is down.")

    scene.timers.arm = down
    scene.schedule(**HOURLY)
    scene.world.clock.now = at(1.05)
    fire_overdue(scene.services)
    assert scene.history() == [(1, "started")]


def test_the_sweep_arms_a_schedule_whose_writer_died_after_storing_it(scene, monkeypatch):
    def dying(*_given):
        raise Unavailable("It died.")

    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr("orchestrate.engine.control.definitions.apply_edits", dying)
        scene.schedule(**HOURLY)
    assert not scene.armed()
    fire_overdue(scene.services)
    scene.ring(1)
    assert (scene.history(), unsettled(scene.world.table)) == ([(1, "started")], [])


def test_the_sweep_reads_two_pages_when_nothing_is_overdue(scene, monkeypatch):
    scene.apply(tasks=[WORK | {"id": f"t{n}", "schedule": "@daily"} for n in range(150)])
    query, pages = scene.world.table.query, []
    monkeypatch.setattr(scene.world.table, "get", None)
    monkeypatch.setattr(
        scene.world.table, "query", lambda *a, **k: pages.append(a) or query(*a, **k)
    )
    fire_overdue(scene.services)
    assert (len(pages), len(scene.timers)) == (2, 150)


@pytest.mark.parametrize(("deadline", "last"), [("31m", "started"), ("29m", "missed")])
def test_after_an_outage_only_the_latest_time_is_caught_up(scene, deadline, last):
    scene.schedule(**HOURLY, starting_deadline=deadline)
    scene.ring(3.5)
    assert scene.history() == [(1, "missed"), (2, "missed"), (3, last)]
    assert scene.armed() == [at(4)]


def test_years_of_missed_seconds_are_a_few_entries(scene):
    scene.schedule(every="PT1S")
    scene.ring(50_000)
    started, rest, *listed = scene.status().firings
    assert (started.at, rest.through) == (at(50_000), at(50_000) - timedelta(seconds=1))
    assert {firing.outcome for firing in (rest, *listed)} == {"missed"}


@pytest.mark.parametrize(
    ("overlap", "second", "states"),
    [
        ("skip", "skipped", ["running"]),
        ("allow", "started", ["running", "running"]),
        ("queue", "started", ["running", "pending"]),
        ("replace", "started", ["cancelled", "running"]),
    ],
)
def test_overlap(scene, overlap, second, states):
    scene.schedule(**HOURLY, overlap=overlap)
    scene.world._haste = 0
    for hours in (1, 2):
        scene.ring(hours)
        scene.world.interpreter.run_ready()
    assert scene.history() == [(1, "started"), (2, second)]
    assert [run.state for run in scene.runs()] == states
    scene.world.settle()
    assert scene.runs()[-1].state == "completed"


def test_a_queue_has_an_end(scene):
    scene.schedule(**HOURLY, overlap="queue")
    for hours in range(1, 52):
        scene.ring(hours)
    assert scene.history()[-2:] == [(50, "started"), (51, "skipped")]


def test_a_target_that_cannot_start_is_recorded_and_the_series_goes_on(scene):
    scene.apply(tasks=[{"id": "work", "prompt": "Write.", "skills": ["latin"], "schedule": HOURLY}])
    scene.ring(1)
    [firing] = scene.status("work").firings
    assert (firing.outcome, "latin" in firing.reason) == ("failed_to_start", True)
    assert scene.armed() == [at(2)]


def test_a_pause_outlasts_applying_and_its_times_are_passed_over(scene):
    scene.schedule(**HOURLY, paused=False)
    [timer] = scene.timers
    scene.pause()
    scene.schedule(cron="0 */2 * * *", paused=False)
    assert catalog.get(scene.services, HOME, SCHEDULE, "s").fields["paused"]
    scene.world.clock.now = at(5)
    fire(scene.services, timer)
    assert scene.armed() == []
    scene.pause(False)
    assert (scene.history(), scene.armed()) == ([], [at(6)])
    scene.schedule(cron="0 */2 * * *", paused=True)
    assert (scene.status().paused, scene.armed()) == (True, [])


def test_immediate_starts_once_and_waits_for_a_resume(scene):
    scene.schedule(type="immediate", paused=True)
    assert scene.runs() == []
    scene.pause(False)
    scene.schedule(type="immediate", input={"changed": True}, timezone="UTC")
    assert (len(scene.runs()), scene.status().next_at, scene.armed()) == (1, None, [])


@pytest.mark.parametrize(("hours", "outcome"), [(2.9, "started"), (3.1, "missed")])
def test_a_window_fires_once_and_only_while_it_is_open(scene, hours, outcome):
    window = {"from": at(2).isoformat(), "until": at(3).isoformat()}
    scene.schedule(**window)
    scene.ring(hours)
    assert (scene.history(), scene.armed()) == ([(2, outcome)], [])
    assert window.items() <= catalog.get(scene.services, HOME, SCHEDULE, "s").fields.items()


def test_a_past_time_is_refused_unless_it_is_stored_already(scene):
    scene.apply(tasks=[WORK | {"schedule": at(1).isoformat()}])
    scene.ring(2)
    scene.apply(tasks=[WORK | {"schedule": at(1).isoformat(), "name": "Renamed"}])
    with pytest.raises(InvalidWorkflow, match=r"task 'work'.*past"):
        scene.apply(tasks=[WORK | {"schedule": at(1.5).isoformat()}])
    assert scene.history("work") == [(1, "started")]


def test_other_times_move_the_timer_and_other_changes_do_not(scene):
    scene.schedule(every="PT1H")
    scene.world.clock.now = at(1)
    scene.schedule(every="PT1H", overlap="allow")
    assert scene.armed() == [at(1.5)]
    patch = proposals.propose_patch(SCHEDULE, "s", {"at": at(7).isoformat()})
    definitions.put(scene.services, HOME, SCHEDULE, patch)
    assert scene.armed() == [at(7)]


def test_the_schedule_of_a_task_is_listed_and_goes_with_it(scene):
    scene.apply(tasks=[WORK | {"schedule": "@hourly"}])
    [listed] = catalog.list_(scene.services, HOME, SCHEDULE)
    assert (listed.fields["target"], listed.fields["cron"]) == ("work", "@hourly")
    with pytest.raises(WrongState, match="written on the task 'work'"):
        definitions.delete(scene.services, HOME, SCHEDULE, "work")
    with pytest.raises(InvalidWorkflow, match="shares its id"):
        scene.apply(schedules=[{"id": "work", "target": "work", "every": "P1D"}])
    definitions.delete(scene.services, HOME, TASK, "work")
    scene.world.clock.now = at(1)
    fire(scene.services, Timer(HOME, "work", at(1)))
    assert (scene.runs(), scene.armed(), list(series.soonest_first(scene.world.table))) == ([],) * 3
    with pytest.raises(NotFound):
        scene.status("work")


def test_history_keeps_the_latest(scene, monkeypatch):
    monkeypatch.setattr(series, "FIRINGS_KEPT", 3)
    scene.schedule(**HOURLY)
    for hours in range(1, 6):
        scene.ring(hours)
    assert [hours for hours, _ in scene.history()] == [3, 4, 5]
