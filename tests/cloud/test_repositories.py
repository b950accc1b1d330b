"""A repository goes to the deployment, and its work comes back as a diff, a branch or a push."""

import json
import os

import pytest

from orchestrate.model.checkouts import REPOSITORY_IMAGE
from tests.acceptance.command import latest, results
from tests.acceptance.repositories.forge import TOKEN, forge_serving
from tests.acceptance.repositories.sample import Sample
from tests.cloud.bed import ALLOWED_LOOPBACK

NOISE_BYTES = 1_000_000
IN_PARALLEL = f"""
repository:
  setup: {{command: mkdir build && echo ready > build/stamp}}
agents:
  - id: lead
    capabilities: [call_subagent, wait_for_subagents]
    command: |
      set -e; echo lead > lead.txt
      orchestrate-agent wait "$(orchestrate-agent spawn --agent helper --prompt Help.)"
  - {{id: helper, command: cp lead.txt helper.txt}}
groups:
  - {{id: both, type: Parallel, children: [large, delegate], next: last}}
tasks:
  - {{id: large, command: head -c {NOISE_BYTES} /dev/urandom > added.bin}}
  - {{id: delegate, agent: lead, prompt: Delegate.}}
  - id: last
    command: sed -i s/two/zwei/ notes.txt && cat build/stamp helper.txt && git describe --abbrev=0
"""
PUBLISHING = """
repository: {url: "URL/project.git", auth: FORGE_TOKEN}
tasks:
  - id: fix
    command: sed -i s/two/zwei/ notes.txt; env | grep -c FORGE_TOKEN || true
    next_task: ship
  - {id: ship, publish: {branch: agent/fix}}
"""


@pytest.fixture
def repo(tmp_path):
    return Sample.create(tmp_path / "project")


def test_an_uploaded_repository_is_worked_on_in_parallel_and_fetched(cli, account, repo):
    (repo.folder / "noise.bin").write_bytes(os.urandom(NOISE_BYTES))
    base = repo.commit("Add noise", {})
    run = cli.run(IN_PARALLEL, "--repo", repo)
    assert results(run, "last") == ["ready\nlead\nv1"]
    assert latest(run, "delegate")["changed_files"] == ["helper.txt", "lead.txt"]

    changed = ["added.bin", "helper.txt", "lead.txt", "notes.txt"]
    diff = cli.json("diff", run["id"])
    assert (diff["base"], [at["path"] for at in diff["files"]]) == (base, changed)
    assert "+zwei" in diff["patch"]
    cli("fetch", run["id"], "--into", repo, "--branch", "got")
    assert repo.git("rev-parse", "got") == latest(run, "last")["commit"]
    assert repo.git("diff", "--name-only", "main", "got").split() == changed
    assert repo.git("status", "--porcelain", "--branch") == "## main"

    # A pack's header counts its objects. A step adds a commit, a tree and a file; a merge no file.
    blobs = account.blobs_of(run["id"])
    counts = sorted(int.from_bytes(blob[8:12]) for blob in blobs if blob.startswith(b"PACK"))
    assert counts[0] >= 1 and counts[-1] == 3
    assert NOISE_BYTES < sum(map(len, blobs)) < NOISE_BYTES + 100_000
    assert account.images_of(run["id"]) == {REPOSITORY_IMAGE}


def test_it_clones_and_publishes_with_a_secret_but_only_where_it_is_allowed(cli, repo, tmp_path):
    cli("secret", "create", "--id", "FORGE_TOKEN", stdin=TOKEN)
    with forge_serving(tmp_path / "allowed", host=ALLOWED_LOOPBACK) as forge:
        remote = repo.clone(forge.root / "project.git", "--bare")
        run = cli.run(PUBLISHING.replace("URL", forge.url))
    commit = remote.git("rev-parse", "agent/fix")
    assert run["result"] == {"published": True, "branch": "agent/fix", "commit": commit}
    assert (latest(run, "fix")["commit"], latest(run, "fix")["result"]) == (commit, "0")
    assert TOKEN not in json.dumps(run) + cli("logs", run["id"]).stdout

    with forge_serving(tmp_path / "private") as forge:
        run = cli.run(PUBLISHING.replace("URL", forge.url), exits=1)
    assert "allow_private_webhooks" in run["error"]
    assert forge.passwords == set()
