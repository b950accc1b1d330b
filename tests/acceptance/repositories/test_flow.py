"""How work travels between steps: joins, loops, retries, reviews and sub-agents."""

import json

import pytest

from tests.acceptance.command import latest, results


def test_a_join_and_the_end_of_the_run_merge_all_that_nobody_took_up(cli, repo, run, changed):
    done = run("""
        tasks:
          - {id: a, command: echo a > a}
          - {id: b, command: echo b > b}
          - {id: c, command: ls a b | xargs; echo c > c, depends_on: [a, b]}
          - {id: d, command: ls a b | xargs; echo d > d, depends_on: [a, b]}
          - {id: e, command: test ! -e a && echo e > e, depends_on: [{id: a, type: ordering}]}
    """)
    assert results(done, "c") == results(done, "d") == ["a b"]
    assert len(results(done, "repository.merge")) == 2  # one that c and d share, and the last
    assert changed(done) == list("abcde")
    fetched = cli.json("fetch", done["id"], "--into", repo)
    assert fetched["commit"] == cli.json("diff", done["id"])["commit"]
    assert cli("diff", done["id"]).stdout == repo.git("diff", "main", fetched["branch"]) + "\n"


def test_a_conflict_names_the_files_and_the_tasks_that_changed_them(cli, repo, run):
    done = run(
        """
        tasks:
          - {id: left, command: sed -i s/two/deux/ notes.txt, next_task: later}
          - {id: later, command: echo x > x}
          - {id: calm, command: echo y > y}
          - {id: right, command: sed -i s/two/zwei/ notes.txt}
        """,
        exits=1,
    )
    assert done["error"].startswith(
        "The work of 'right' conflicts with that of 'left', in notes.txt."
    )
    both = cli.json("diff", done["id"])
    assert (both["commit"], "+deux" in both["patch"], "+zwei" in both["patch"]) == (
        None,
        True,
        True,
    )
    assert "--step" in cli("fetch", done["id"], "--into", repo, exits=2).stderr


RESOLVING = """
    repository: {on_conflict: settle}
    tasks:
      - {id: each, foreach_items: [a, b, c], foreach_mode: parallel, foreach_template_task_id: edit}
      - {id: edit, command: sed -i "s/two/$ORCHESTRATE_ITEM/" notes.txt}
      - id: settle
        prompt: Keep both.
        command: cat; test $ORCHESTRATE_ATTEMPT -lt FROM || sed -i -E '/^[<=>]{7}/d' notes.txt
        retry: {attempts: 2, delay: 1ms}
"""


def test_each_conflict_is_resolved_in_order_and_markers_fail_the_attempt(cli, run):
    done = run(RESOLVING.replace("FROM", "2"))
    first, second = results(done, "settle")
    assert first.startswith("Keep both.") and "'edit[1]' conflicts with that of 'edit[0]'" in first
    assert "markers are left in notes.txt" in second
    assert "-two\n+a\n+b\n+c\n" in cli("diff", done["id"]).stdout
    assert latest(done, "each")["changed_files"] == ["notes.txt"]


def test_a_resolver_that_fails_fails_the_run_and_a_retry_redoes_only_that(cli, run):
    done = run(RESOLVING.replace("FROM", "3"), exits=1)
    assert "'settle' did not resolve that. Conflict markers are left" in done["error"]
    again = cli.json("retry", done["id"], exits=1)  # the second conflict has its own attempts
    assert [step["attempts"] for step in again["steps"] if step["task"] == "settle"] == [3, 2]
    last = cli.json("retry", done["id"])
    assert [step["attempts"] for step in last["steps"] if step["task"] == "edit"] == [1, 1, 1]


def test_the_items_of_a_foreach_are_kept_apart_and_one_is_chosen(cli, run):
    done = run("""
        tasks:
          - id: each
            foreach_items: [a, b, c]
            foreach_template_task_id: try
            merge: false
            next_task: judge
          - {id: try, command: 'ls ?; echo > $ORCHESTRATE_ITEM; test $ORCHESTRATE_ITEM != c',
             allow_failure: true, retry: {attempts: 1}, next_task: more}
          - {id: more, command: echo > $ORCHESTRATE_ITEM.more}
          - id: judge
            command: ls | xargs; git branch --format='%(refname:short)' | xargs
            next_task: pick
          - {id: pick, checkout: "steps.each.commits[1]", command: ls | xargs, next_task: named}
          - {id: named, checkout: "'each/0'", command: "true", allow_failure: true}
    """)
    assert results(done, "judge") == ["notes.txt src\neach/0 each/1 each/2 main"]
    assert results(done, "pick") == ["b b.more notes.txt src"]
    assert "no step's commit" in latest(done, "named")["escalation"]["reason"]
    assert cli.json("diff", done["id"])["commit"] == latest(done, "each")["commits"][1]


def test_a_sequential_foreach_and_a_side_branch_of_a_loop_lose_nothing(run, changed):
    done = run("""
        tasks:
          - {id: each, foreach_items: [x, y], foreach_template_task_id: add, next_task: again}
          - {id: add, command: 'echo $ORCHESTRATE_TURN$ORCHESTRATE_ITEM >> log'}
          - {id: side, command: 'echo $ORCHESTRATE_TURN >> side', depends_on: each}
          - {id: again, goto_target_task_id: each, max_turns: 2, next_task: show}
          - {id: show, command: cat log side | xargs, depends_on: side}
    """)
    assert done["result"] == "1x 1y 2x 2y 1 2"
    assert (changed(done, "--step", "each"), changed(done)) == (["log"], ["log", "side"])


def test_a_completed_step_that_is_retried_begins_where_it_first_began(cli, run):
    done = run("""
        tasks:
          - {id: a, command: echo a >> log, next_task: b}
          - {id: b, command: echo b$ORCHESTRATE_ATTEMPT >> log, next_task: c}
          - {id: c, command: echo c >> log; xargs < log}
    """)
    assert cli.json("retry", done["id"], "--step", "b")["result"] == "a b2 c"
    assert "+a\n+b2\n+c\n" in cli("diff", done["id"]).stdout
    assert "+b1" in cli("diff", done["id"], "--step", "b", "--attempt", 1).stdout


def test_a_failed_step_hands_on_what_it_was_handed(run, changed):
    done = run("""
        tasks:
          - {id: a, command: echo a > a, next_task: b}
          - id: b
            command: echo b > b; false
            allow_failure: true
            retry: {attempts: 1}
            next_task: c
          - {id: c, command: "ls ?"}
    """)
    assert (done["result"], changed(done), changed(done, "--step", "b")) == ("a", ["a"], ["b"])


def test_a_person_sees_the_work_and_sends_it_back(cli, run):
    done = run("tasks: [{id: a, command: echo more >> log; xargs < log, approval: after}]", exits=3)
    assert "+more" in cli("diff", done["id"]).stdout
    assert latest(done, "a")["changed_files"] == ["log"]
    cli("reject", done["id"], "--retry", "--reason", "More.", exits=3)
    assert cli.json("approve", done["id"])["result"] == "more more"


def test_commits_and_changed_files_are_in_expressions_and_messages(run):
    done = run("""
        input: {issue: 7}
        tasks:
          - {id: a, command: echo a > a, commit: "Fix #{{ input.issue }}: $(id)", next_task: any}
          - {id: any, condition: "'a' in steps.a.changed_files", true_next_task_id: b}
          - {id: b, prompt: "{{ steps.a.commit }}", command: 'git log -1 --format=%s "$(cat)"'}
    """)
    assert done["result"] == "Fix #7: $(id)"


def test_a_sub_agent_sees_the_work_so_far_and_its_own_is_merged_at_the_end(run):
    parent = """
        sed -i s/one/draft/ notes.txt
        orchestrate-agent wait "$(orchestrate-agent spawn --prompt waited --agent helper)"
        orchestrate-agent spawn --prompt unwaited --agent helper > /dev/null
        sed -i s/draft/final/ notes.txt
    """
    workflow = {
        "agents": [
            {
                "id": "lead",
                "command": parent,
                "capabilities": ["call_subagent", "wait_for_subagents"],
            },
            {"id": "helper", "command": "sleep 0.5; touch $(tail -n 1); head -n 1 notes.txt"},
        ],
        "tasks": [
            {
                "id": "a",
                "agent": "lead",
                "verify": {"command": "ls waited unwaited && grep final notes.txt"},
                "retry": {"attempts": 1},
            }
        ],
    }
    done = run(json.dumps(workflow))
    assert done["result"] == "draft"
    assert latest(done, "a")["changed_files"] == ["notes.txt", "unwaited", "waited"]


def test_a_plans_tasks_work_in_the_checkout(run, changed):
    plan = {"tasks": [{"id": at, "prompt": at, "agent": "writer"} for at in ("x", "y")]}
    workflow = {
        "agents": [
            {
                "id": "planner",
                "capabilities": ["plan"],
                "command": f"touch junk; echo '{json.dumps(plan)}'",
            },
            {"id": "writer", "command": "touch $(tail -n 1)"},
        ],
        "tasks": [{"id": "goal", "prompt": "Write.", "plan": "full_auto"}],
    }
    assert changed(run(json.dumps(workflow))) == ["x", "y"]


def test_fetch_makes_a_branch_anywhere_and_overwrites_none(cli, repo, run, tmp_path):
    done = run("tasks: [{id: a, command: echo a > a}]")
    repo.git("branch", "old", "v1")
    for branch, why in (
        ("old", "exists already"),
        ("main", "exists already"),
        ("a b", "cannot be"),
    ):
        assert why in cli("fetch", done["id"], "--into", repo, "--branch", branch, exits=2).stderr
    assert "not a git repository" in cli("fetch", done["id"], exits=2).stderr
    repo.git("init", "-q", tmp_path / "other")
    for _ in range(2):
        assert f"orchestrate/{done['id']}" in cli("fetch", done["id"], "--into", "other").stdout
    assert repo.git("-C", tmp_path / "other", "rev-list", "--all", "--count") == "3"
    assert cli("diff", done["id"], "--stat").stdout == " a | +1 -0\n 1 file changed, +1 -0\n"
    assert "Did you mean" in cli("diff", done["id"], "--step", "aa", exits=2).stderr


def test_a_run_without_a_repository_has_no_diff_and_cannot_publish(cli):
    assert (
        "no repository"
        in cli("diff", cli.run("tasks: [{id: a, command: ls}]")["id"], exits=2).stderr
    )
    assert "--repo" in cli.run("tasks: [{id: a, publish: x}]", exits=2)["error"]


def test_a_stored_workflow_follows_its_local_repository(cli, repo):
    workflow = (
        "{name: nightly, repository: project, tasks: [{id: a, command: git log -1 --format=%s}]}"
    )
    cli("apply", cli.write(workflow))
    repo.commit("Later", {"x": ""})
    assert cli.json("workflow", "start", "--id", "nightly", "--follow")["result"] == "Later"


def test_the_drawings_show_the_repositorys_part(cli, run):
    status = cli("status", run(RESOLVING.replace("FROM", "1"))["id"]).stdout
    assert status.split("\n")[1].startswith("✓ repository.clone")
    assert "settle  (on a conflict)" in cli("graph", "workflow.yaml").stdout


def test_choosing_one_way_keeps_the_work_that_ran_beside_them(run, changed):
    done = run("""
        groups: [{id: ways, type: parallel, merge: false, children: [a, b], next: judge}]
        tasks:
          - {id: docs, command: touch docs}
          - {id: a, command: touch a}
          - {id: b, command: touch b}
          - {id: judge, command: touch decision}
          - {id: keep, depends_on: [judge, docs, a], checkout: "'ways/b'", command: "true"}
    """)
    assert changed(done) == ["b", "docs"]
    assert "leaves out the work of judge" in "".join(latest(done, "keep")["warnings"])


@pytest.mark.parametrize(
    ("edit", "resolve", "refusal"),
    [
        ("echo $ORCHESTRATE_ITEM > f", "git merge --abort", "drops the changes to b"),
        ("echo $ORCHESTRATE_ITEM > f.wide", "echo >> f.wide", "markers are left in f.wide"),
        ('printf "\\0$ORCHESTRATE_ITEM" > f', "true", "Still in conflict: f."),
        ('printf "\\0$ORCHESTRATE_ITEM" > f', "git add f", None),
        ('printf "\\0$ORCHESTRATE_ITEM" > f', "git checkout -q --theirs f", None),
        ("echo $ORCHESTRATE_ITEM >> src/LOG", "false", None),
    ],
)
def test_what_counts_as_resolving_a_conflict(repo, run, edit, resolve, refusal):
    attributes = {".gitattributes": "*.wide conflict-marker-size=32\n"}
    repo.commit("Add a log", attributes | {"src/.gitattributes": "LOG merge=union", "src/LOG": ""})
    each = {"foreach_items": ["a", "b"], "foreach_mode": "parallel"}
    tasks = [
        {"id": "each", "foreach_template_task_id": "edit"} | each,
        {"id": "edit", "command": f"touch $ORCHESTRATE_ITEM; {edit}"},
        {"id": "settle", "command": resolve, "retry": {"attempts": 1}},
    ]
    workflow = {"repository": {"on_conflict": "settle"}, "tasks": tasks}
    done = run(json.dumps(workflow), exits=1 if refusal else 0)
    assert refusal in done["error"] if refusal else done["state"] == "completed"


def test_a_run_that_is_sent_back_goes_on_from_its_work(cli, run):
    done = run(
        """
        approval: after
        tasks:
          - {id: a, command: echo $ORCHESTRATE_ATTEMPT >> a}
          - {id: b, command: cat a b 2>/dev/null | xargs >> b}
        """,
        exits=3,
    )
    cli("reject", done["id"], "--retry", "--reason", "More.", exits=3)
    assert cli.json("approve", done["id"])["state"] == "completed"
    patch = cli("diff", done["id"]).stdout
    assert ("+1\n+2\n" in patch, patch.endswith("+\n+1\n")) == (True, True)


def test_a_retry_of_a_groups_merge_keeps_its_children_and_their_earlier_turns(cli, run, changed):
    done = run(
        """
        repository: {on_conflict: settle}
        groups:
          - {id: both, type: parallel, children: [loop, b], next: last}
          - {id: loop, children: [a, more, again]}
        tasks:
          - {id: a, command: echo a > f; touch a$ORCHESTRATE_TURN}
          - {id: more, condition: turn < 2, true_next_task_id: again}
          - {id: again, goto_target_task_id: a}
          - {id: b, command: echo b > f}
          - id: settle
            command: test $ORCHESTRATE_ATTEMPT = 2 && echo ab > f
            retry: {attempts: 1}
          - {id: last, command: cat f}
        """,
        exits=1,
    )
    again = cli.json("retry", done["id"])
    assert (again["result"], changed(again)) == ("ab", ["a1", "a2", "f"])
    assert [step["attempts"] for step in again["steps"] if step["task"] in "ab"] == [1, 1, 1]
