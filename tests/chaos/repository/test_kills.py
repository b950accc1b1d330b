"""SIGKILL the real command at every point of a commit, a merge and a publish, and resume it.

Where CHAOS_KILLS is set, also at every point of a clone, a setup, a resolver and a squash.
"""

import json
import os
import signal
import subprocess
import sys
from collections import Counter

import pytest

from tests.acceptance.command import REPOSITORY, Command, eventually, latest
from tests.acceptance.repositories.sample import Sample

# Each command writes a number of its own, so the branch shows which attempt's work it has.
WORKFLOW = """
repository:
  on_conflict: resolve
  setup: {command: mkdir build && echo ready > build/stamp, retry: &once {attempts: 1}}
groups:
  - {id: both, type: Parallel, max_concurrency: 1, children: [left, right], next: ship}
tasks:
  - id: left
    retry: *once
    command: |
      set -e; grep -q ready build/stamp; echo left >> own.txt; git add own.txt; git commit -qm Own
      sed -i s/two/deux/ notes.txt; od -An -N4 -tx4 /dev/urandom | tee -a left.txt
  - id: right
    retry: *once
    command: sed -i s/LINE/zwei/ notes.txt; od -An -N4 -tx4 /dev/urandom | tee -a right.txt
  - {id: resolve, retry: *once, command: "sed -i '/^[<=>|]\\\\{7\\\\}/d; /^two$/d' notes.txt"}
  - {id: ship, retry: *once, publish: {branch: agent/work, squash: SQUASH}}
"""
thorough = pytest.mark.skipif("CHAOS_KILLS" not in os.environ, reason="`make chaos` runs it")
pytestmark = pytest.mark.timeout(900)


class Scene:
    """A bare repository that notes every push, and a run that publishes to it."""

    def __init__(self, folder):
        self.cli, self.own = Command(folder), Sample.create(folder / "project")
        self.remote = self.own.clone(folder / "remote.git", "--bare")
        self.notes, self.pushes = folder / "deaths", folder / "pushes"
        self.notes.touch()
        self.pushes.touch()
        self.remote.git("config", "core.logAllRefUpdates", "always")
        self.hook("post-receive", f"cat >> '{self.pushes}'")

    def hook(self, name, script):
        path = self.remote.folder / "hooks" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)

    def start_words(self, *, conflict=False, squash=False):
        text = WORKFLOW.replace("LINE", "two" if conflict else "six")
        name = self.cli.write(text.replace("SQUASH", json.dumps(squash)))
        return "run", name, "--repo", str(self.remote)

    def die_at_every_point(self, task, **options):
        """Returns the points, and the run as it ended."""
        dying = [sys.executable, "-m", "tests.chaos.repository.dying", self.notes, task]
        env, words = self.cli.env | {"PYTHONPATH": str(REPOSITORY)}, self.start_words(**options)
        while True:
            done = subprocess.run(
                [*dying, *words, "--json"], cwd=self.cli.folder, env=env, capture_output=True
            )
            if done.returncode != 128 + signal.SIGKILL:
                assert done.returncode == 0, done.stdout + done.stderr
                return self.notes.read_text().splitlines(), json.loads(done.stdout)
            if words[0] == "run":
                words = "resume", self.cli.json("list")[0]["id"]

    def check(self, run):
        remote = self.remote
        tip = remote.git("rev-parse", "agent/work")
        assert run["result"] == {"published": True, "branch": "agent/work", "commit": tip}
        pushed = [line.split()[1:] for line in self.pushes.read_text().splitlines()]
        assert pushed == [[tip, "refs/heads/agent/work"]], "it was not pushed exactly once"
        assert remote.git("reflog", "--format=%H", "agent/work").split()[0] == tip

        for task in ("left", "right"):
            kept = remote.git("show", f"agent/work:{task}.txt")
            assert kept.strip() == str(latest(run, task)["result"]).strip(), "work is lost"
        assert remote.git("show", "agent/work:own.txt") == "left"
        assert {"deux", "zwei"} <= set(remote.git("show", "agent/work:notes.txt").split())
        assert not any(path.startswith("build/") for path in remote.files("agent/work"))
        remote.git("fsck", "--strict")

        events = self.cli.json("events", run["id"])
        completed = Counter(at["step"] for at in events if at["type"] == "task_completed")
        assert set(completed.values()) == {1}
        assert list((self.cli.home / "scratch").iterdir()) == []


@pytest.fixture
def scene(tmp_path):
    return Scene(tmp_path)


@pytest.mark.parametrize(
    ("task", "options", "expected"),
    [
        ("left", {}, ["script capture", "git index-pack", "git pack-objects", "report work"]),
        ("repository.merge", {}, ["git merge-tree", "git commit-tree", "upload", "report work"]),
        ("ship", {}, ["git ls-remote", "git push"]),
        pytest.param("repository.clone", {}, ["git fetch", "report work"], marks=thorough),
        pytest.param("repository.setup", {}, ["script fill", "report work"], marks=thorough),
        pytest.param("resolve", {"conflict": True}, ["script capture"], marks=thorough),
        pytest.param("ship", {"squash": True}, ["git commit-tree", "git push"], marks=thorough),
    ],
    ids=["commit", "merge", "publish", "clone", "setup", "resolver", "squash"],
)
def test_no_work_is_lost_and_nothing_is_pushed_twice(scene, task, options, expected):
    points, run = scene.die_at_every_point(task, **options)
    assert {f"{name} 1" for name in ("begin", *expected, "finish")} <= set(points)
    scene.check(run)


def test_a_publish_that_merges_with_a_moved_branch_is_pushed_once(scene):
    scene.own.git("switch", "-qc", "theirs")
    theirs = scene.own.commit("Theirs", {"theirs.txt": "theirs\n"})
    scene.remote.git("fetch", "-q", scene.own, "theirs:agent/work")
    points, run = scene.die_at_every_point("ship")
    assert {"git fetch 1", "git merge-tree 1", "git push 1"} <= set(points)
    scene.check(run)
    assert scene.remote.git("rev-parse", "agent/work^1") == theirs


@pytest.mark.parametrize("outlives", [False, True])
def test_a_push_that_is_under_way_when_the_command_dies_lands_once(scene, outlives):
    """Git outlives the command. Its push lands at once, or only while the next one is checked."""
    folder = scene.cli.folder
    wait = "until [ -e '{}' ] || [ ! -d '{}' ]; do sleep 0.05; done"
    scene.hook(
        "pre-receive",
        f"""
        if mkdir '{folder}/first' 2>/dev/null; then {wait.format(folder / "go", folder)}; exit; fi
        touch '{folder}/go'; until [ -s '{scene.pushes}' ]; do sleep 0.05; done
        """,
    )
    try:
        with scene.cli.start(*scene.start_words()) as process:
            eventually(lambda: (folder / "first").exists() or process.poll() is not None)
            process.kill()
            process.communicate()  # the output ends when its forked half has died too
        if not outlives:
            (folder / "go").touch()
            eventually(scene.pushes.read_text)
        scene.check(scene.cli.json("resume", scene.cli.json("list")[0]["id"]))
    finally:
        (folder / "go").touch()


def test_it_notices_a_second_push_and_lost_work(scene):
    run = scene.cli.json(*scene.start_words())
    scene.check(run)
    latest(run, "left")["result"] = "that of another attempt"
    with pytest.raises(AssertionError, match="work is lost"):
        scene.check(run)
    scene.own.git("push", "-q", scene.remote, "main:refs/heads/other")
    with pytest.raises(AssertionError, match="exactly once"):
        scene.check(run)
