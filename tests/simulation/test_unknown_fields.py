"""A misspelt field name is an error. Pydantic's `model_copy` would drop its value in silence."""

import pytest

from orchestrate.model.deliveries import Delivery
from orchestrate.model.states import RunState
from orchestrate.store.change import Change
from orchestrate.store.deliveries import DeliveryStore
from orchestrate.store.pools import PoolStore
from tests.simulation.world import exited, new_world


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0)) as world:
        yield world


@pytest.mark.parametrize(
    ("state", "edit"),
    [
        (RunState.PENDING, lambda change: change.set(priority=1, epoch=1)),
        (RunState.PENDING, lambda change: change.to(RunState.RUNNING, epoch=1)),
        (RunState.FAILED, lambda change: change.reopened(epoch=1)),
    ],
)
def test_a_change_to_a_run_refuses_a_field_that_only_a_step_has(world, state, edit):
    run = world.start({"tasks": [{"id": "a", "command": "x"}]})
    record = run.store.run().model_copy(update={"state": state})
    change = Change(record.id, record, world.clock(), "test")
    with pytest.raises(TypeError, match="Run has no field epoch"):
        edit(change)
    assert (change.record, change.events, change.dirty) == (record, [], False)


def test_a_pool_refuses_an_unknown_field(world):
    pool = PoolStore(world.table, "default", "agent:a")
    with pytest.raises(TypeError, match="Pool has no field shut"):
        pool.set(shut="for repairs")
    assert pool.read().version == 0


def test_a_delivery_refuses_an_unknown_field(world):
    delivery = Delivery(
        id="d", workspace="default", webhook="w", run="r", cursor=1, event="run_created",
        created_at=world.clock(), next_attempt_at=None,
    )  # fmt: skip
    with pytest.raises(TypeError, match="Delivery has no field tries"):
        DeliveryStore(world.table).amend(delivery, tries=1)
