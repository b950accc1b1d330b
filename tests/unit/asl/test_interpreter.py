import gc
import queue
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from orchestrate.errors import Refused
from orchestrate.local.asl import Interpreter
from tests.unit.asl.rig import DONE, REPORT, START, Rig, call, callback, child, each, machine, state

ASK = machine(A=callback(TimeoutSeconds=10, Next="B"), B=REPORT)
EXISTS = "StepFunctions.ExecutionAlreadyExistsException"


def now():
    return datetime.now(UTC)


@contextmanager
def serving(interpreter):
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(interpreter.serve)
        try:
            yield served
        finally:
            interpreter.stop()
        served.result(30)


@pytest.mark.parametrize(
    ("seconds", "reports", "error"), [(9.999, [{"n": 1}], None), (10, [], "States.Timeout")]
)
def test_a_token_is_good_for_one_answer_before_its_timeout(seconds, reports, error):
    rig = Rig(ASK)
    assert rig.begin() == START + timedelta(seconds=10)
    assert rig.interpreter.running == 1
    rig.seconds = seconds
    rig.interpreter.wake("unknown", {"n": 0})
    for n in (1, 2):
        rig.interpreter.wake(rig.calls[0]["token"], {"n": n})
    assert rig.interpreter.run_ready() is None
    assert (rig.reports, rig.ended[0].error, rig.interpreter.running) == (reports, error, 0)


@pytest.mark.parametrize("then_fails", [False, True])
def test_a_token_can_be_answered_before_the_handler_returns(then_fails):
    def handler(payload):
        rig.interpreter.wake(payload["token"], {"early": True})
        if then_fails:
            raise KeyError

    rig = Rig(ASK, handler)
    assert rig.begin() is None
    assert (rig.reports, rig.ended[0].events) == ([{"early": True}], 2 + 6 + 5)


def test_an_answer_with_an_error_fails_the_wait():
    rig = Rig(ASK)
    rig.begin()
    rig.interpreter.wake(rig.calls[0]["token"], {"Error": "BackOff", "Cause": "soon"})
    rig.interpreter.run_ready()
    assert (rig.ended[0].error, rig.ended[0].cause) == ("BackOff", "soon")


def test_each_try_and_each_interpreter_has_its_own_tokens():
    def handler(_):
        if len(rig.calls) == 1:
            raise KeyError
        rig.interpreter.wake(rig.calls[0]["token"], {})

    retry = [{"ErrorEquals": ["States.ALL"], "MaxAttempts": 2}]
    rig, other = Rig(machine(A=callback(TimeoutSeconds=10, Retry=retry)), handler), Rig(ASK)
    other.begin()
    assert rig.finish().error == "States.Timeout"
    assert rig.times == [0, 1, 13]
    assert len({payload["token"] for payload in rig.calls + other.calls}) == 4


def test_a_child_answers_its_parent():
    first = child({"Input": {"token.$": "$$.Task.Token"}}, ".waitForTaskToken", Next="B")
    rig = Rig(
        machine(A=first, B=REPORT),
        lambda payload: rig.interpreter.wake(payload["token"], {"from": "child"}),
        task=machine(A=call({"token.$": "$.token"})),
    )
    rig.finish()
    assert rig.reports == [{"from": "child"}]


@pytest.mark.parametrize(
    ("task", "items", "children", "error"),
    [
        (ASK, [["a", 1], ["b", 1]], 2, None),
        (ASK, [["a", 1], ["a", 1]], 1, None),
        (ASK, [["a", 1], ["a", 2]], 1, EXISTS),
        (machine(A=DONE), [["a", 1], ["b", 1], ["c", 1], ["a", 1]], 3, EXISTS),
        (ASK, [["run", 1]], 1, None),
        (ASK, [["a:b", 1]], 0, "StepFunctions.InvalidNameException"),
        (ASK, [[None, 1]], 0, "StepFunctions.InvalidNameException"),
    ],
)
def test_a_name_starts_one_execution(task, items, children, error):
    rig = Rig(machine(A=each(child({"Name.$": "$[0]", "Input": {"n.$": "$[1]"}}))), task=task)
    assert rig.finish({"items": items}).error == error
    assert len(rig.ended) == 1 + children


def test_start_ignores_a_name_that_was_used():
    rig = Rig(ASK)
    rig.begin({"n": 1})
    rig.finish({"n": 2})
    rig.begin({"n": 1})
    assert [(ended.name, ended.input) for ended in rig.ended] == [("run", {"n": 1})]
    assert rig.interpreter.running == 0


@pytest.mark.parametrize(
    "arguments",
    [
        ("group", "a", {}),
        ("chain", "", {}),
        ("chain", "a" * 81, {}),
        ("chain", "a", {"a": "x" * 256 * 1024}),
        ("chain", "a", {"a": START}),
    ],
)
def test_a_bad_start_is_refused(arguments):
    rig = Rig(ASK)
    with pytest.raises(Refused):
        rig.interpreter.start(*arguments)
    assert rig.interpreter.running == 0


def test_a_long_execution_does_not_hold_up_a_short_one():
    rig = Rig(machine(A=each(call())))
    rig.interpreter.start("chain", "long", {"items": [0] * 50})
    rig.begin({"items": [0]}, "short")
    assert [ended.name for ended in rig.ended] == ["short", "long"]


def test_the_rest_carry_on_after_on_end_raises():
    interpreter = Interpreter(
        {"chain": machine(A=DONE)}, print, now, lambda ended: {"b": 1}[ended.name]
    )
    for name in "ab":
        interpreter.start("chain", name, {})
    with pytest.raises(KeyError):
        interpreter.run_ready()
    interpreter.run_ready()
    assert interpreter.running == 0


def test_a_forgotten_family_leaves_no_execution_name_or_timer():
    calls, ended = [], []
    machines = {"chain": machine(A=child({"Input": {}})), "task": ASK}
    interpreter = Interpreter(machines, calls.append, now, ended.append, lambda at: at["run"])
    for run in "ab":
        interpreter.start("chain", run, {"run": run})
    interpreter.run_ready()
    interpreter.forget("a")
    interpreter.wake(calls[0]["token"], {})
    interpreter.run_ready()
    assert (interpreter.running, len(ended)) == (1, 2)
    interpreter.start("chain", "a", {"run": "a"})
    interpreter.run_ready()
    assert len(calls) == 3
    for run in "ab":
        interpreter.forget(run)
    assert (interpreter.run_ready(), interpreter.running) == (None, 0)


def test_20000_executions_wait_without_threads():
    rig, threads = Rig(ASK), threading.active_count()
    for n in range(20_000):
        rig.begin(name=str(n))
    assert rig.interpreter.running == 20_000
    assert threading.active_count() <= threads
    for payload in rig.calls:
        rig.interpreter.wake(payload["token"], {})
    assert rig.interpreter.run_ready() is None
    assert len(rig.reports) == 20_000


def test_ended_executions_and_answered_timeouts_leave_nothing_behind():
    def handler(payload):
        interpreter.wake(payload["token"], {})

    machines = {
        "chain": machine(A=each(child({"Input": {}}))),
        "task": machine(A=callback()),
        "group": machine(A=state("Wait", TimestampPath="$.t")),
    }
    interpreter = Interpreter(machines, handler, lambda: START, lambda ended: None)
    # An earlier timer stays on top of the heap, so dead ones cannot simply be popped off it.
    interpreter.start("group", "first", {"t": "2030-01-01T00:00:01Z"})
    interpreter.start("chain", "many", {"items": [0] * 2000})
    tracemalloc.start()
    try:
        interpreter.run_ready()
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert interpreter.running == 1
    assert kept < 50_000


def test_serve_follows_starts_wakes_and_timers_from_other_threads():
    calls, ended = queue.Queue(), queue.Queue()
    chain = machine(A=callback(Next="B"), B=state("Wait", TimestampPath="$.t"))
    interpreter = Interpreter({"chain": chain}, calls.put, now, ended.put)

    def start_and_wake(n):
        interpreter.start("chain", str(n), {})
        soon = now() + timedelta(milliseconds=20)
        interpreter.wake(calls.get(timeout=30)["token"], {"t": soon.isoformat()})

    with serving(interpreter), ThreadPoolExecutor(8) as pool:
        list(pool.map(start_and_wake, range(300)))
        assert {ended.get(timeout=30).error for _ in range(300)} == {None}


def test_stop_ends_an_endless_cascade():
    ended = queue.Queue()
    interpreter = Interpreter({"task": machine(A=child({"Input": {}}))}, print, now, ended.put)
    with serving(interpreter):
        interpreter.start("task", "first", {})
        ended.get(timeout=30)
    assert interpreter.running > 0


def test_a_stop_before_serve_is_not_lost():
    rig = Rig(ASK)
    rig.interpreter.stop()
    rig.interpreter.serve()
