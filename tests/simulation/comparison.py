"""Run a workflow on the engine and on the model, and insist that they agree."""

from collections import defaultdict

from orchestrate.engine.queries import runs
from orchestrate.model.states import TRANSITIONS, RunState, StepState
from tests.simulation import script
from tests.simulation.model import Model
from tests.simulation.shape import TEMPLATE, items_of
from tests.simulation.world import Once, exited, new_world


def compare(document, *, seed=0, delivery=Once):
    """Returns the model, as it stands at the end."""
    items = items_of(document)

    def play(run, step):
        if script.attempt_fails(items[step.task], step.turn, step.index, step.attempts):
            return exited(1)
        return exited(0, script.output(step.task, _path(run, step), step.turn))

    launch_rate = 2 if seed % 4 == 3 else None  # which must not change the outcome
    with new_world(play, seed=seed, delivery=delivery, launch_rate=launch_rate) as world:
        run = world.start(document)
        world.settle()
        assert not world.errors, world.errors
        steps = {(_path(run, step), step.task, step.turn): step for step in run.store.all_steps()}
        model, moments = _replay(document, world.calls, steps)
        _same_steps(model, run, steps, items)
        _same_work(model, world, steps)
        assert runs.view_run(run).state == model.state
        assert model.state != "running"
        assert world.interpreter.running == 0
        _none_too_early(model, steps, moments)
        _within_limits(model, steps, items)
        _legal_events(run, steps)
    return model


def _path(run, step):
    if step.foreach is None:
        return ()
    foreach = run.store.step(step.foreach)
    return (*_path(run, foreach), (foreach.task, foreach.turn, step.index))


def _replay(document, calls, steps):
    model, moments, seen = Model(document), [None], set()
    keys = {step.id: key for key, step in steps.items()}
    for moment, call in calls:
        if call["operation"] == "open":
            news = "opened", keys[call["step"]]
        elif call["operation"] == "advance" and "step" in call["visit"]:
            news = "ended", keys[call["visit"]["step"]]
        else:
            continue
        if news not in seen:
            seen.add(news)
            moments.append(moment)
            model.take_in(*news)
    return model, moments


def _same_steps(model, run, steps, items):
    """Users are not shown the steps of groups, whose results are seen in what they hand on."""
    expected = {
        key: (step.state, step.result)
        for key, step in model.steps.items()
        if "children" not in items[step.id]
    }
    keys = {step.id: key for key, step in steps.items()}
    found = {keys[view.id]: (view.state.value, view.result) for view in runs.view_run(run).steps}
    differing = {
        key: {"engine": found.get(key), "model": expected.get(key)}
        for key in found | expected
        if found.get(key) != expected.get(key)
    }
    assert not differing, differing
    assert all(step.state.final for step in steps.values())


def _same_work(model, world, steps):
    launches = defaultdict(list)
    for launch in world.containers.launches.values():
        launches[launch.lease.step].append((launch.prompt, launch.context["result"]))
    for key, step in steps.items():
        if step.kind != "group":
            expected = [(prompt, model.steps[key].given) for prompt in model.steps[key].prompts]
            assert launches[step.id] == expected, (key, launches[step.id], expected)


def _none_too_early(model, steps, moments):
    for key, step in steps.items():
        if step.kind != "group" and (released := moments[model.steps[key].released]):
            assert step.created_at > released, key


def _within_limits(model, steps, items):
    """By the clock alone, so that it would hold even if the model shared a mistake."""
    spans = defaultdict(dict)
    for (path, id_, _), step in steps.items():
        if step.started_at is None or step.kind == "group":
            continue
        span = step.started_at, step.completed_at
        for depth, (foreach, turn, index) in enumerate(path):
            spans[foreach, path[:depth], turn].setdefault(index, []).append(span)
        if step.groups and "a child started over the limit" not in model.features:
            spans[step.groups[-1], path].setdefault(id_, []).append(span)
    for (owner, *_), places in spans.items():
        item = items[owner]
        if TEMPLATE in item and item.get("foreach_mode") != "parallel":
            limit = 1
        elif not (limit := item.get("max_concurrency")):
            continue
        for moment in (start for taken in places.values() for start, _ in taken):
            busy = sum(any(a <= moment < b for a, b in taken) for taken in places.values())
            assert busy <= limit, owner


def _legal_events(run, steps):
    events = list(runs.read_events(run, 0))
    assert [event.cursor for event in events] == list(range(1, len(events) + 1))
    states = {}
    for event in events:
        before = states.get(event.step)
        assert event.previous_state == before, event
        moves = TRANSITIONS[StepState if event.step else RunState]
        assert event.state in (moves[before] if before else {"pending"}), event
        states[event.step] = event.state
    assert states == {None: run.store.run().state} | {s.id: s.state for s in steps.values()}
