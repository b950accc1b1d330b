"""A new workspace inherits only the ended runs of a deleted one, and others lose nothing."""

from contextlib import suppress
from dataclasses import replace
from itertools import count

import pytest

from orchestrate.engine.control import definitions
from orchestrate.engine.maintenance.retention import archive_old_runs, retention_from
from orchestrate.engine.workspace import deletion
from orchestrate.engine.workspace.api_keys import delete_key
from orchestrate.engine.workspace.catalog import CatalogEdit
from orchestrate.errors import Unavailable
from orchestrate.formats.proposals import propose_create
from orchestrate.local.sandbox.volumes import VolumeFolders
from orchestrate.model.catalog import Edit
from orchestrate.model.kinds import WORKSPACE
from orchestrate.ports import Delete
from orchestrate.store import archive, keys
from orchestrate.store.pools import PoolStore
from orchestrate.store.secrets import SecretNames
from orchestrate.store.workspaces import AlreadyErased, ErasingTable
from tests.integration.api.rig import problem

ONCE = {"Idempotency-Key": "once"}
SENSITIVE = {"sensitive": ["pin"], "tasks": [{"id": "a", "command": "x"}]}


class Tenant:
    """A workspace with one of everything that does not keep it from being deleted."""

    def __init__(self, api, name, *, created=True):
        self.api, self.name, self.owner = api, name, api.key("admin", owner=True)
        self.services = replace(api.services, volumes=VolumeFolders(api.folder))
        if created:
            assert api("POST", "/workspaces", {"id": name}, by=self.owner).status_code == 201
        key = api.key("admin", name)
        api("POST", "/secrets", {"id": "TOKEN", "value": "made-up"}, by=key)
        api("PUT", "/tasks/work", {"command": "x"}, by=key)
        bodies = ({"start": "work"}, {"workflow": SENSITIVE, "input": {"pin": "4821"}})
        for body, headers in zip(bodies, (ONCE, {}), strict=True):
            self.run = api("POST", "/runs", body, by=key, headers=headers).json()["id"]
            api.finish(*api.launched())
            api.launched()
        assert api("DELETE", "/tasks/work", by=key).status_code == 204
        PoolStore(api.table, name, "agent:helper").set(closed="Terminated.")
        self.input_key = SecretNames(api.table, name).input_key().name
        self.volume = api.folder / "volumes" / name / "workspace/cache"
        self.volume.mkdir(parents=True)
        delete_key(api.services, name, key.id)

    def delete(self):
        definitions.delete(self.services, "default", WORKSPACE, self.name)

    def forget_record(self):
        row = self.api.table.get(keys.presence(self.name))
        self.api.table.transact([Delete(row.key, row.version)])

    def delete_as_first_released(self):
        session = CatalogEdit(self.services, "default", WORKSPACE)
        session.commit(
            [Edit(WORKSPACE, self.name, session.catalog.find(WORKSPACE, self.name), None)]
        )
        self.forget_record()

    def kept(self):
        """Whether a new key finds each thing that the workspace had. It always finds the runs."""
        api, secrets = self.api, self.services.secrets
        api.services = self.services
        key = api.key("admin", self.name)
        api("PUT", "/tasks/work", {"command": "x"}, by=key)
        found = [
            api("GET", "/secrets", by=key).json()["items"],
            secrets.get(self.name, "TOKEN"),
            secrets.get(self.name, self.input_key),
            SecretNames(api.table, self.name).input_key(),
            self.volume.exists(),
            PoolStore(api.table, self.name, "agent:helper").read().closed,
            api("POST", "/runs", {"workflow": SENSITIVE}, by=key, headers=ONCE).status_code != 201,
        ]
        assert api("GET", f"/runs/{self.run}", by=key).json()["state"] == "completed"
        return set(map(bool, found))


@pytest.mark.parametrize("created", [True, False])
def test_a_deleted_workspace_leaves_only_its_runs_and_its_neighbour_keeps_all(api, created):
    red, neighbour = Tenant(api, "red", created=created), Tenant(api, "red-2", created=created)
    red.delete()
    assert (api.services.secrets.get("red", "TOKEN"), red.volume.exists()) == (None, False)
    assert [at["id"] for at in api("GET", "/workspaces", by=red.owner).json()["items"]] == [
        "default",
        "red-2",
    ]
    problem(api("DELETE", "/workspaces/red", by=red.owner), 404)
    api.ahead += 2 * retention_from(None)
    archive_old_runs(api.services, retention_from(None))
    assert list(archive.ended_by(api.table, api.now())) == []
    assert (red.kept(), neighbour.kept()) == ({False}, {True})


@pytest.mark.parametrize("finisher", ["key", "sweep", "delete"])
def test_a_crash_at_any_write_is_made_good(api, monkeypatch, finisher):
    red, transact = Tenant(api, "red"), api.table.transact

    def crashing_after(writes, action):
        numbers = count()

        def failing(actions):
            if next(numbers) >= writes:
                raise Unavailable("crashed")
            transact(actions)

        with monkeypatch.context() as patch, suppress(Unavailable):
            patch.setattr(api.table, "transact", failing)
            action()
            return False
        return True

    assert crashing_after(1, red.delete)
    if finisher == "sweep":
        deletion.finish_deletions(red.services)
    while finisher == "delete" and crashing_after(1, red.delete):
        pass
    assert red.volume.exists() == (finisher == "key")
    assert red.kept() == {False}


@pytest.mark.parametrize("created_again", [True, False])
def test_what_the_first_release_left_is_erased_by_a_create_and_never_by_a_key(api, created_again):
    red = Tenant(api, "red")
    red.delete_as_first_released()
    api.services = red.services
    if created_again:
        definitions.put(
            red.services, "default", WORKSPACE, propose_create(WORKSPACE, {"id": "red"})
        )
    assert red.kept() == {not created_again}


def test_a_workspace_that_was_not_deleted_keeps_its_data_without_keys(api):
    never_listed, listed = Tenant(api, "red", created=False), Tenant(api, "blue")
    rotated = Tenant(api, "green", created=False)
    for tenant in (never_listed, listed):
        tenant.forget_record()
    assert never_listed.kept() == {True}
    api("POST", "/workspaces", {"id": "other"}, by=listed.owner)
    assert api("DELETE", "/workspaces/other", by=listed.owner).status_code == 204
    assert (listed.kept(), rotated.kept()) == ({True}, {True})
    problem(api("DELETE", "/workspaces/default", by=listed.owner), 409)


def test_a_slow_deletion_cannot_touch_the_new_workspace(api):
    red = Tenant(api, "red")
    red.delete()
    api("POST", "/secrets", {"id": "TOKEN", "value": "new"}, by=api.key("admin", "red"))
    names = SecretNames(ErasingTable(api.table, "red"), "red")
    with pytest.raises(AlreadyErased):
        names.remove(names.find("TOKEN"))
    deletion.finish_deletion(red.services, "red")
    assert api.services.secrets.get("red", "TOKEN") == "new"
