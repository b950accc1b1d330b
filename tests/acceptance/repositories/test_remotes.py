"""Repositories at a URL, and runs on a server and its workers."""

import base64
import json

import pytest

from orchestrate.client import InvalidWorkflow
from tests.acceptance.command import Command, latest, paths_under, results
from tests.acceptance.repositories.forge import TOKEN, forge_serving
from tests.acceptance.repositories.sample import Sample
from tests.acceptance.serving import serving, user_of
from tests.acceptance.test_workers import working

FIX = [
    {"id": "fix", "command": "echo x > x; env; cat .git/config; git branch", "next_task": "ship"},
    {"id": "ship", "publish": "agent/fix"},
]


@pytest.fixture
def forge(cli, repo, tmp_path):
    cli("secret", "create", "--id", "GIT_TOKEN", stdin=TOKEN)
    with forge_serving(tmp_path / "forge") as forge:
        forge.project = repo.clone(forge.root / "project.git", "--bare")
        yield forge


def workflow(url, tasks=FIX, **repository):
    return json.dumps(
        {"repository": {"url": url, "auth": "GIT_TOKEN"} | repository, "tasks": tasks}
    )


def test_the_credential_clones_and_pushes_over_tls_and_is_nowhere_else(cli, repo, tmp_path):
    cli("secret", "create", "--id", "GIT_TOKEN", stdin=TOKEN)
    with forge_serving(tmp_path / "forge", tls=True) as forge:
        project = repo.clone(forge.root / "project.git", "--bare")
        text = workflow(f"{forge.url}/project.git")
        assert "certificate is not trusted" in cli.run(text, exits=1)["error"]
        assert forge.passwords == set()
        (spy := tmp_path / "bin" / "git").parent.mkdir()
        spy.write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/arguments\nexec /usr/bin/git "$@"\n')
        spy.chmod(0o755)
        cli.env |= {
            "GIT_SSL_CAINFO": str(forge.certificate),
            "PATH": f"{spy.parent}:{cli.env['PATH']}",
        }
        done = cli.run(text)
    assert ("x" in project.files("agent/fix"), forge.passwords) == (True, {TOKEN})
    assert results(done, "fix")[0].endswith("* main") and "***" not in results(done, "fix")[0]
    stored = [
        path.read_bytes()
        for path in (*paths_under(cli.home), tmp_path / "arguments")
        if path.is_file()
    ]
    for form in (TOKEN.encode(), base64.b64encode(f"x-access-token:{TOKEN}".encode())):
        assert not any(form in content for content in stored)


@pytest.mark.parametrize(
    ("path", "repository", "said"),
    [
        ("project.git", {"ref": "nope"}, "has no branch, tag or commit 'nope'"),
        ("project.git", {"ref": "f" * 40}, "has no branch, tag or commit"),
        ("project.git", {"auth": None}, "asks for a credential"),
        ("project.git", {"auth": "STALE"}, "refused the credential"),
        ("other.git", {}, "There is no repository there"),
        ("empty.git", {}, "is empty"),
    ],
)
def test_what_is_wrong_is_said_before_any_agent_starts(cli, forge, path, repository, said):
    cli("secret", "create", "--id", "STALE", stdin="stale-token")
    forge.project.git("init", "-q", "--bare", forge.root / "empty.git")
    done = cli.run(workflow(f"{forge.url}/{path}", **repository), exits=1)
    assert said in done["error"]
    assert (latest(done, "repository.clone")["attempts"], latest(done, "fix")["attempts"]) == (1, 0)


def test_a_ref_may_be_a_tag_a_commit_or_any_ref_and_comes_from_the_input(cli, forge):
    first = forge.project.git("rev-parse", "v1^{commit}")
    forge.project.git("update-ref", "refs/pull/7/head", first)
    look = [{"id": "look", "command": "echo $ORCHESTRATE_BASE"}]
    text = workflow(forge.url + "/{{ input.name }}.git", look, ref="{{ input.ref }}")
    for ref in ("v1", first, first[:10], "refs/pull/7/head"):
        given = ("--input", "name=project", "--input", f"ref={ref}")
        assert cli.run(text, *given)["result"] == first


def test_the_credential_goes_to_no_other_host(cli, forge, repo, tmp_path):
    with forge_serving(tmp_path / "elsewhere") as other:
        other.token, forge.redirect = None, other.url
        repo.clone(other.root / "project.git", "--bare")
        text = workflow(f"{forge.url}/project.git")
        assert "redirects" in cli.run(text, exits=1)["error"]
        assert (
            "is not sent"
            in cli("run", cli.write(text), "--repo", f"{other.url}/project.git").stderr
        )
    assert other.passwords == {""}


def test_submodules_come_from_the_same_host_alone(cli, forge, repo, tmp_path):
    library = Sample.create(tmp_path / "library")
    library.clone(forge.root / "library.git", "--bare")
    for name, url in (("near", "../library.git"), ("far", "https://example.test/library.git")):
        repo.git("submodule", "add", "-q", library, name)
        repo.git("config", "-f", ".gitmodules", f"submodule.{name}.url", url)
    repo.git("-C", "far", "commit", "-q", "--allow-empty", "-m", "Only there")
    repo.commit("Add libraries", {})
    repo.git("push", "-q", forge.project, "main")
    look = [{"id": "look", "command": "ls far near | xargs; git status --short"}]
    done = cli.run(workflow(f"{forge.url}/project.git", look))
    assert done["result"] == "far: near: notes.txt src"
    assert "far is left empty" in latest(done, "repository.clone")["warnings"][0]


def test_a_branch_that_moves_during_the_push_is_merged(cli, forge):
    def move_it(path):
        if path.endswith("service=git-receive-pack") and len(forge.project.refs()) == 2:
            theirs = forge.project.git("commit-tree", "-p", "main", "-m", "Theirs", "main^{tree}")
            forge.project.git("branch", "agent/fix", theirs)

    forge.before = move_it
    done = cli.run(workflow(f"{forge.url}/project.git"))
    assert forge.project.git("log", "-1", "--format=%s", "agent/fix^1") == "Theirs"
    assert latest(done, "ship")["attempts"] == 1


def test_the_default_branch_and_a_declined_push_fail_for_good(cli, forge):
    url = f"{forge.url}/project.git"
    to_main = [FIX[0], {"id": "ship", "publish": "main"}]
    assert "default branch" in cli.run(workflow(url, to_main), exits=1)["error"]
    (hook := forge.project.folder / "hooks/pre-receive").write_text(
        "#!/bin/sh\necho Locked out; exit 1\n"
    )
    hook.chmod(0o755)
    done = cli.run(workflow(url), exits=1)
    assert ("Locked out" in done["error"], latest(done, "ship")["attempts"]) == (True, 1)


def test_a_server_reaches_a_private_address_only_if_its_operator_allows_it(
    forge, tmp_path, monkeypatch
):
    text = json.loads(workflow(f"{forge.url}/project.git"))
    with serving(tmp_path) as host:
        assert "ALLOW_PRIVATE" in host.client.wait(host.client.start(text).id).error
    assert forge.passwords == set()
    monkeypatch.setenv("ORCHESTRATE_ALLOW_PRIVATE_WEBHOOKS", "127.0.0.1")
    host = Command(tmp_path)
    host("key", "delete", host.json("key", "list")[0]["id"])
    with serving(tmp_path) as host:
        assert host.client.wait(host.client.start(text).id).result["published"]


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("host")) as host:
        host.operator = host.client.create_key("operator").token
        yield host


def test_a_posted_workflow_cannot_name_a_path(host, repo, tmp_path):
    tasks = [{"id": "a", "command": "ls"}]
    for url in (str(repo), ".", f"file://{repo}"):
        with pytest.raises(InvalidWorkflow, match="https URL"):
            host.client.start({"repository": url, "tasks": tasks})
        with pytest.raises(InvalidWorkflow, match="https URL"):
            host.client.apply({"name": "n", "repository": url, "tasks": tasks})
        with pytest.raises(InvalidWorkflow, match="https URL"):
            host.client.create_definition(
                "workflow", {"id": "n", "repository": url, "tasks": tasks}
            )
    user = user_of(host, tmp_path)
    placeholder = json.dumps({"repository": "{{ input.url }}", "tasks": tasks})
    assert "never gives a path" in user.run(placeholder, "--input", f"url={repo}", exits=2)["error"]
    assert (
        "orchestrate fetch"
        in user.run(json.dumps({"tasks": FIX}), "--repo", repo, exits=2)["error"]
    )


def test_a_bundle_that_git_made_can_be_uploaded(host, repo, tmp_path):
    repo.git("bundle", "create", "-q", tmp_path / "bundle", "--all")
    content = (tmp_path / "bundle").read_bytes()

    def run_on(bundle, **more):
        repository = {"upload": host.client.upload(bundle), **more}
        tasks = [{"id": "a", "command": "git log --format=%s"}]
        return host.client.wait(host.client.start({"repository": repository, "tasks": tasks}).id)

    assert run_on(content, ref="v1").result == "Add the notes"
    assert "damaged" in run_on(content[:-30]).error
    assert "not a git bundle" in run_on(b"words").error


def test_a_local_repository_is_uploaded_and_worked_on_by_workers(host, repo, tmp_path):
    user = user_of(host, tmp_path)
    text = """
        name: far
        repository: {url: project, on_conflict: settle, setup: mkdir build && echo 1 > build/x}
        agents:
          - id: far
            remote: true
            command: head -n 1 notes.txt
            capabilities: [call_subagent, wait_for_subagents]
        groups: [{id: both, type: parallel, children: [left, right], next: show}]
        tasks:
          - id: left
            agent: far
            command: sed -i s/one/un/ notes.txt
            verify: {command: grep un notes.txt}
          - id: right
            agent: far
            command: |
              sed -i s/one/eins/ notes.txt
              orchestrate-agent wait $(orchestrate-agent spawn --prompt p)
          - {id: settle, agent: far, command: "sed -i -E '/^[<=>]{7}/d' notes.txt"}
          - {id: show, agent: far, command: head -n 2 notes.txt | cat - build/x | xargs}
    """
    (tmp_path / "worker").mkdir()
    with working(host, tmp_path / "worker", "--agent", "far"):
        done = user.run(text)
        assert "keeps it as it is now" in user("apply", "workflow.yaml").stderr
        assert user.json("workflow", "start", "--id", "far", "--follow")["result"] == "un eins 1"
    assert (done["result"], results(done, "right")) == ("un eins 1", ["eins"])
    assert "-one\n+un\n+eins\n" in host.client.diff(done["id"]).patch
    fetched = host.client.fetch(done["id"], repo.folder, step="left")
    assert repo.git("show", f"{fetched.branch}:notes.txt").startswith("un\ntwo")


def test_a_large_diff_comes_whole_and_one_over_the_limit_says_so(host, repo, tmp_path):
    tasks = [
        {"id": "large", "command": "seq 700000 > a", "next_task": "huge"},
        {"id": "huge", "command": "seq 3000000 > b"},
    ]
    done = user_of(host, tmp_path).run(json.dumps({"tasks": tasks}), "--repo", repo)
    large, whole = host.client.diff(done["id"], step="large"), host.client.diff(done["id"])
    assert (large.patch.endswith("+700000\n"), large.truncated) == (True, False)
    assert ([at.added for at in whole.files], whole.truncated) == ([700000, 3000000], True)
