"""`publish`, to a repository on this machine."""

import json
from itertools import pairwise

import pytest

from tests.acceptance.command import latest

BRANCH = "refs/heads/agent/fix"


def publishing(*commands, top=None, **publish):
    tasks = [{"id": f"t{at}", "command": command} for at, command in enumerate(commands)]
    tasks.append({"id": "ship", "publish": {"branch": "agent/fix"} | publish})
    for before, task in pairwise(tasks):
        before["next_task"] = task["id"]
    return json.dumps({"tasks": tasks} | (top or {}))


def reason(run):
    step = latest(run, "ship")
    assert step["attempts"] == 1
    return step["escalation"]["reason"]


def test_the_result_names_the_commit_and_a_repeat_changes_nothing(cli, repo, run):
    done = run(
        publishing(
            "git tag mine; echo x >> src/calc.py", allow_paths=["src/**"], max_changed_lines=1
        )
    )
    commit = latest(done, "t0")["commit"]
    assert done["result"] == {"published": True, "branch": "agent/fix", "commit": commit}
    assert cli.json("retry", done["id"], "--step", "ship")["result"] == done["result"]
    assert repo.refs() == [BRANCH, "refs/heads/main", "refs/tags/v1"]
    assert repo.git("reflog", "--format=%H", BRANCH) == commit


@pytest.mark.parametrize(
    ("commands", "rules", "named"),
    [
        (
            ["mkdir -p .GitHub/workflows; touch .GitHub/workflows/a.yml"],
            {},
            "a.yml, which deny_paths",
        ),
        (["touch .gitlab-ci.yml", "rm .gitlab-ci.yml; touch x"], {}, ".gitlab-ci.yml"),
        (["git mv notes.txt src/"], {"allow_paths": "src/"}, "notes.txt, outside allow_paths"),
        (["touch 'src/:a b.lock'"], {"deny_paths": "*.lock"}, "src/:a b.lock"),
        (["touch x"], {"allow_paths": []}, "x, outside allow_paths"),
        (["seq 3 > notes.txt"], {"max_changed_lines": 9}, "10 lines, and max_changed_lines is 9"),
        (["touch x"], {"branch": "main"}, "'main' is the repository's default branch"),
    ],
)
def test_a_breach_fails_for_good_and_pushes_nothing(repo, run, commands, rules, named):
    before = repo.git("for-each-ref")
    assert named in reason(run(publishing(*commands, **rules), exits=1))
    assert repo.git("for-each-ref") == before


@pytest.mark.parametrize(
    ("command", "place"),
    [
        ("echo $KEY > leak; git add -A; git commit -qm A; rm leak; touch x", "KEY is in leak"),
        ('git commit -q --allow-empty -m "$KEY"; touch x', "KEY is in a commit message"),
        ("touch $KEY", "KEY is in a commit message or a name"),
    ],
)
def test_a_secret_in_any_new_commit_is_not_pushed(cli, repo, run, command, place):
    cli("secret", "create", "--id", "KEY", stdin="hunter2-hunter2")
    workflow = json.loads(
        publishing(command, top={"containers": [{"id": "c", "secrets": ["KEY"]}]})
    )
    workflow["tasks"][0]["container"] = "c"
    done = run(json.dumps(workflow), exits=1)
    assert (place in reason(done), "hunter2" in json.dumps(done)) == (True, False)
    assert BRANCH not in repo.refs()


def test_a_branch_that_is_checked_out_is_left_alone(repo, run, tmp_path):
    repo.git("worktree", "add", "-q", "-b", "agent/fix", tmp_path / "second")
    assert "'agent/fix' is checked out" in reason(run(publishing("touch x"), exits=1))
    repo.git("switch", "-qc", "feature")
    assert "default branch" in reason(run(publishing("touch x", branch="main"), exits=1))


def test_a_branch_that_has_moved_is_merged_and_a_conflict_names_it(repo, run):
    repo.git("switch", "-qc", "agent/fix")
    theirs = repo.commit("Theirs", {"theirs": "1\n"})
    repo.git("switch", "-q", "main")
    assert "'agent/fix' has moved" in reason(run(publishing("echo 2 > theirs"), exits=1))
    done = run(publishing("touch ours"))
    assert repo.git("rev-parse", f"{BRANCH}^1", f"{BRANCH}^2").split() == [
        theirs,
        latest(done, "t0")["commit"],
    ]


def test_a_squash_is_one_commit_and_a_later_turn_adds_one(repo, run):
    done = run("""
        tasks:
          - {id: a, command: touch .travis.yml, next_task: b}
          - {id: b, command: rm .travis.yml; echo $ORCHESTRATE_TURN > n, next_task: ship}
          - id: ship
            publish: {branch: agent/fix, squash: true}
            commit: Turn {{ turn }}
            next_task: again
          - {id: again, goto_target_task_id: a, max_turns: 2, next_task: end}
          - {id: end, command: "true"}
    """)
    assert repo.git("log", "--format=%s", f"main..{BRANCH}") == "Turn 2\nTurn 1"
    assert (done["state"], repo.git("show", f"{BRANCH}:n")) == ("completed", "2")


def test_a_repeated_squash_changes_nothing(cli, repo, run):
    done = run(publishing("touch x", "touch y", squash=True))
    again = cli.json("retry", done["id"], "--step", "ship")
    assert again["result"] == done["result"]
    assert repo.git("rev-list", f"main..{BRANCH}") == done["result"]["commit"]


def test_work_that_ends_where_it_began_is_not_published(repo, run):
    done = run(publishing("touch .travis.yml", "rm .travis.yml"))
    assert (done["result"]["published"], BRANCH in repo.refs()) == (False, False)


@pytest.mark.parametrize(
    "name", ["a b", "x:refs/heads/main", "--force", "refs/tags/v2", "a..b", ""]
)
def test_a_placeholder_cannot_give_anything_but_a_branch(repo, run, name):
    workflow = publishing("touch x", branch="{{ input.name }}", top={"input": {"name": name}})
    assert "cannot be the name of a branch" in reason(run(workflow, exits=1))
    assert len(repo.refs()) == 2


def test_a_moved_file_has_no_changed_lines(run):
    assert run(publishing("git mv notes.txt moved.txt", max_changed_lines=0))["result"]["published"]


def test_a_branch_that_is_in_the_way_is_named_at_once(repo, run):
    repo.git("branch", "agent")
    assert "both the branch 'agent' and" in reason(run(publishing("touch x"), exits=1))


@pytest.mark.parametrize(
    ("task", "exits", "said"),
    [
        ("publish: x", 0, "would publish nothing"),
        ("publish: x, depends_on: [{id: a, type: ordering}]", 0, "would publish nothing"),
        ("publish: true", 2, "cannot be the name"),
        ("publish: x, approval: after", 2, "Use `before`"),
        ("publish: {branch: x, deny_paths: ['{{ input.a }}']}", 2, "no placeholders"),
        ("command: ls, commit: no", 2, "Write true or false"),
    ],
)
def test_mistakes_are_found_before_a_run(cli, task, exits, said):
    workflow = cli.write(f"{{repository: ., tasks: [{{id: a, command: ls}}, {{id: b, {task}}}]}}")
    assert said in cli("validate", workflow, exits=exits).stderr
