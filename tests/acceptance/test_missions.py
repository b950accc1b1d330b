import json
import os
import pty
from contextlib import suppress

from tests.acceptance.command import REPOSITORY, eventually, latest, processes_with

REVIEWED = REPOSITORY / "examples/reviewed.yaml"
TEAM = """
agents:
  - id: planner
    capabilities: [plan]
    command: |
      orchestrate-agent usage --usd 0.02 --tokens 20
      echo '{"tasks": [{"id": "outline", "prompt": "Outline.", "task_tags": ["NLP"]}]}'
  - {id: writer, task_tags: [NLP], command: "orchestrate-agent usage --usd 0.1; cat"}
"""


def test_a_container_waits_for_its_answers_after_the_command_has_gone(cli):
    run = cli.json("run", REVIEWED, exits=3)
    assert latest(run, "draft")["waits_for"]["kind"] == "after"
    assert "Which channel?" in cli("approve", run["id"], exits=3).stdout
    assert "Which channel?" in cli("inbox").stdout
    assert "waits for answer" in cli("approve", run["id"], exits=2).stderr
    assert "Post to #news" in cli("answer", run["id"], "--text", "#news", exits=3).stdout
    run = cli.json("approve", run["id"])
    assert (run["result"], latest(run, "publish")["attempts"]) == ("Posted to #news", 1)
    eventually(lambda: not processes_with(f"approve\0{run['id']}"))

    report = cli.json("report", run["id"])
    draft, *_, publish = report["steps"]
    assert [(at["outcome"], at["cost_usd"]) for at in draft["attempts"]] == [
        ("rejected", "0.05"),
        ("completed", "0.05"),
    ]
    assert [verdict["data"]["verdict"] for verdict in draft["verdicts"]] == ["retry", "accept"]
    assert [at["type"] for at in publish["decisions"]] == ["answered", "approved"]
    assert publish["attempts"][0]["inputs"]["steps"] == {"draft": draft["step"]["id"]}
    markdown = cli("report", run["id"]).stdout
    assert "irreversible; Post to \\#news" in markdown
    assert "$0.10, 800 tokens" in markdown


def test_an_approval_times_out_after_the_command_has_gone(cli):
    approval = "{when: before, timeout: 10s, on_timeout: approve}"
    run = cli.run(f"tasks: [{{id: a, command: echo done, approval: {approval}}}]", exits=3)
    eventually(lambda: cli.json("status", run["id"])["result"] == "done")


def test_a_run_out_of_budget_is_shown_once_its_agents_have_stopped(cli):
    spend = "orchestrate-agent usage --usd 2; sleep 600"
    task = f"{{id: a, group_id: g, command: {spend}}}"
    run = cli.run(f"{{budget: {{usd: 1}}, tasks: [{task}]}}", exits=3)
    assert (run["state"], latest(run, "a")["state"]) == ("budget_exceeded", "paused")


def test_a_terminal_is_asked_in_place(cli):
    """The second "a" is typed before the question, and must not become its answer."""
    screen, terminal = pty.openpty()
    shown, replies = "", [("[a]pprove", "a\na"), ("Your answer", "blog"), ("[a]pprove", "a")]
    with cli.start("run", REVIEWED, stdin=terminal, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        with suppress(OSError):  # how Linux reports that the other end has closed
            while data := os.read(screen, 65536):
                shown += data.decode(errors="replace")
                if replies and replies[0][0] in shown:
                    os.write(screen, f"{replies.pop(0)[1]}\n".encode())
                    shown = ""
    os.close(screen)
    assert (process.returncode, replies) == (0, [])
    assert "Posted to blog" in shown


def test_the_timeout_stands_still_while_a_person_thinks(cli):
    run = cli.run(
        "tasks: [{id: a, timeout: 4s, retry: {attempts: 1}, command: orchestrate-agent ask Why}]",
        exits=3,
    )
    cli.run("tasks: [{id: meanwhile, command: sleep 4}]")
    assert cli.json("answer", run["id"], "--text", "Because")["result"] == "Because"


def test_a_plan_is_read_edited_run_costed_and_exported(cli):
    goal = "A guide to {{ input.goal }}"
    run = cli.json("plan", goal, "--file", cli.write(TEAM, "team.yaml"), exits=3)
    assert run["state"] == "awaiting_approval"
    edited = cli("plan", "--of", run["id"]).stdout.replace("Outline.", "Sketch.")
    bad = cli.write(edited + "    command: id\n", "bad.yaml")
    assert "'command'" in cli("approve", run["id"], "--plan", bad, exits=2).stderr
    run = cli.json("approve", run["id"], "--plan", cli.write(edited, "plan.yaml"))
    assert run["result"] == f"{goal}\n\nSketch."
    assert "part of a plan" in cli("retry", run["id"], "--step", "outline", exits=2).stderr

    def costs(by):
        return {at["name"]: at["cost_usd"] for at in cli.json("costs", "--by", by)["lines"]}

    assert costs("agent") == {"writer": "0.10", "planner": "0.02"}
    assert costs("tag") == {"NLP": "0.10", "(no tag)": "0.02"}
    assert [*costs("day").values(), costs("run")[run["id"]]] == ["0.12", "0.12"]

    again = cli.run(cli("export", run["id"]).stdout)
    assert (again["result"], [step["task"] for step in again["steps"]]) == (
        run["result"],
        ["outline"],
    )


def test_an_export_keeps_the_graph(cli):
    cli("init")
    run = cli.json("run", "workflow.yaml", "--input", "greeting=no")
    exported = cli.write(cli("export", run["id"]).stdout, "again.yaml")
    assert cli.json("graph", exported) == cli.json("graph", "workflow.yaml")
    assert cli.json("run", exported)["result"] == run["result"]
    assert json.loads(cli("export", run["id"], "--json").stdout)["input"] == {"greeting": "no"}


def test_a_goal_without_a_planner_is_refused(cli):
    assert "capabilities: [plan]" in cli("plan", "Anything", exits=2).stderr
