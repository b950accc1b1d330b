import subprocess
from contextlib import closing
from dataclasses import replace

import pytest

from orchestrate.aws.fargate import Fargate
from orchestrate.aws.volumes import CLEANUP_SCRIPT, AccessPoints
from orchestrate.errors import Unavailable
from orchestrate.local.table import SqliteTable
from orchestrate.model.definitions import Container
from orchestrate.ports import CannotLaunch
from tests.unit.aws.rig import LEASE, SETTINGS, error

DESK = Container(
    id="desk",
    volumes=[
        {"name": "kept", "mount": "/kept", "persistence": "run"},
        {"name": "cache", "mount": "/cache", "persistence": "workspace", "read_only": True},
        {"name": "scratch", "mount": "/scratch"},
    ],
)
STARTED = {"tasks": [{"taskArn": "task"}]}


@pytest.fixture
def account(service, tmp_path):
    efs, ecs = service("efs"), service("ecs")
    with closing(SqliteTable(tmp_path / "table.db")) as table:
        points = AccessPoints(efs.client, ecs.client, table, SETTINGS)
        yield efs, ecs, points, Fargate(ecs.client, table, SETTINGS, points)


def made(*numbers):
    return [{"AccessPointId": f"fsap-{number}"} for number in numbers]


def test_a_task_mounts_an_access_point_for_each_lasting_volume(account):
    efs, ecs, _, fargate = account
    efs.will("CreateAccessPoint", *made(1, 2))
    ecs.will("RegisterTaskDefinition", {"taskDefinition": {"taskDefinitionArn": "family:1"}})
    ecs.will("RunTask", STARTED)
    fargate.launch(LEASE, DESK)
    [definition], [request] = ecs.requests["RegisterTaskDefinition"], ecs.requests["RunTask"]
    assert definition["containerDefinitions"][0]["mountPoints"] == [
        {"sourceVolume": "fsap-1", "containerPath": "/kept", "readOnly": False},
        {"sourceVolume": "fsap-2", "containerPath": "/cache", "readOnly": True},
    ]
    assert "taskRoleArn" not in definition
    assert "sg-2" in request["networkConfiguration"]["awsvpcConfiguration"]["securityGroups"]
    assert "/scratch" in str(request["overrides"])


def test_runs_share_a_workspace_s_volume_and_workspaces_share_none(account):
    efs, _, points, _ = account
    efs.will("CreateAccessPoint", *made(1, 2, 3, 4, 5))
    leases = [LEASE, LEASE, replace(LEASE, run="other"), replace(LEASE, workspace="w" * 63)]
    found = ["".join(at[-1] for at in points.points_for(lease, DESK).values()) for lease in leases]
    assert found == ["12", "12", "32", "45"]
    assert len({at["RootDirectory"]["Path"] for at in efs.requests["CreateAccessPoint"]}) == 5


def test_the_loser_of_a_race_takes_the_winner_s_point_and_the_quota_is_named(account):
    efs, _, points, _ = account
    taken = error("AccessPointAlreadyExists", status=409, AccessPointId="fsap-1")
    efs.will("CreateAccessPoint", taken, error("AccessPointLimitExceeded", status=403), *made(2))
    with pytest.raises(CannotLaunch, match="retention_days"):
        points.points_for(LEASE, DESK)
    assert list(points.points_for(LEASE, DESK).values()) == ["fsap-1", "fsap-2"]


def test_only_a_run_s_volumes_are_discarded_and_only_once_a_janitor_has_started(account, tmp_path):
    efs, ecs, points, _ = account
    efs.will("CreateAccessPoint", *made(1, 2))
    efs.will("DeleteAccessPoint", {})
    ecs.will("RunTask", {"tasks": []}, STARTED)
    points.points_for(LEASE, DESK)
    with pytest.raises(Unavailable):
        points.discard_volumes(LEASE.workspace, LEASE.run)
    for _ in range(2):
        points.discard_volumes(LEASE.workspace, LEASE.run)
    assert len(efs.requests["DeleteAccessPoint"]) == 1

    volume = tmp_path / efs.requests["CreateAccessPoint"][0]["RootDirectory"]["Path"][1:]
    for folder in (volume / "locked", tmp_path / "runs/other"):
        folder.mkdir(mode=0, parents=True)
    [variable] = ecs.requests["RunTask"][-1]["overrides"]["containerOverrides"][0]["environment"]
    env = {variable["name"]: variable["value"]}
    subprocess.run(["/bin/sh", "-c", CLEANUP_SCRIPT, tmp_path / "runs"], env=env, check=True)
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["other"]


def test_a_deleted_workspace_s_volumes_go_and_its_name_gets_another_folder(account):
    efs, ecs, points, _ = account
    efs.will("CreateAccessPoint", *made(1, 2, 3, 4))
    efs.will("DeleteAccessPoint", {}, {})
    ecs.will("RunTask", STARTED, STARTED)
    lease = replace(LEASE, workspace="w" * 63)
    for _ in range(2):
        points.points_for(lease, DESK)
        for _ in range(2):
            points.discard_workspace_volumes(lease.workspace)
    points.points_for(lease, DESK)
    paths = [at["RootDirectory"]["Path"] for at in efs.requests["CreateAccessPoint"][1:]]
    assert len(set(paths)) == 3
    assert max(map(len, paths)) == len(paths[0])
    assert len(efs.requests["DeleteAccessPoint"]) == 2
    janitors = [at["overrides"]["containerOverrides"][0] for at in ecs.requests["RunTask"]]
    emptied = [f"{at['command'][0]}/{at['environment'][0]['value']}/cache" for at in janitors]
    assert emptied == paths[:2]
