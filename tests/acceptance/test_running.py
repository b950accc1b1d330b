import os
import pty
import random
import re
import signal
import subprocess
from contextlib import suppress
from datetime import datetime

import pytest

from tests.acceptance.command import eventually, latest, processes_with, results


def test_the_first_workflow_runs_and_is_never_overwritten(cli):
    cli("init")
    printed = cli("run", "workflow.yaml", "--input", "greeting=Hej").stdout
    assert printed.endswith("\n3 greetings: Hej, Oslo! Hej, Lagos! Hej, Lima!\n")
    assert re.search(r"completed +greet\[2\]", printed)
    assert "\x1b" not in printed
    assert "exists already" in cli("init", exits=2).stderr


def test_a_run_as_json(cli):
    run = cli.run("tasks: [{id: only, command: echo done, resolve_time_estimate: 5}]")
    assert (run["state"], run["result"], run["cost_usd"]) == ("completed", "done", "0.00")
    [step] = run["steps"]
    expected = {
        "task": "only", "turn": 1, "index": None, "item": None, "state": "completed",
        "agent": "shell", "attempts": 1, "complexity_level": "Low", "result": "done",
        "failure": None, "escalation": None,
    }  # fmt: skip
    assert {key: step[key] for key in expected} == expected
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", step["started_at"])
    assert cli.json("status", run["id"]) == run


def test_a_bad_file_is_refused_with_its_lines_and_stores_nothing(cli):
    name = cli.write(
        "tasks:\n"
        "  - {id: draft, command: cat, next_task: pubilsh}\n"
        "  - {id: publish, command: cat, timeot: 5s}\n"
        "  - {id: check, condition: 'result >'}\n"
    )
    errors = cli("run", name, exits=2).stderr
    for expected in (r":2: .*'publish'", r":3: .*'timeout'", r":4: .*does not parse"):
        assert re.search(f"workflow.yaml{expected}", errors)
    assert [p["line"] for p in cli.json("validate", name, exits=2)["problems"]] == [2, 3, 4]
    assert not cli.home.exists()


def test_the_next_attempt_waits_and_gets_the_escalation_and_the_checkpoint(cli):
    run = cli.run("""
tasks:
  - id: load
    prompt: Load it.
    retry: {delay: 300ms, jitter: none}
    command: |
      if [ "$ORCHESTRATE_ATTEMPT" = 1 ]; then
        orchestrate-agent progress 40 reading
        orchestrate-agent checkpoint '{"row": 7}'
        orchestrate-agent fail --reason "Row 7 is odd" --prompt "Skip it."
      fi
      cat; echo; grep -o '"checkpoint": {[^}]*}' "$ORCHESTRATE_CONTEXT"
""")
    assert run["result"] == (
        "Load it.\n\nThe previous attempt failed: Row 7 is odd\n\nSkip it.\n"
        '"checkpoint": {"row": 7}'
    )
    events = cli.json("events", run["id"])
    assert [event["cursor"] for event in events] == list(range(1, len(events) + 1))
    assert " ".join(event["type"].partition("_")[2] for event in events) == (
        "created started created queued assigned started progress retrying "
        "queued assigned started completed completed"
    )
    failed, again = events[7:9]
    assert failed["data"]["container"].startswith("local-")
    assert (failed["data"]["agent"], failed["data"]["failure"]) == ("shell", "failed")
    waited = datetime.fromisoformat(again["at"]) - datetime.fromisoformat(failed["at"])
    assert waited.total_seconds() >= 0.298
    assert cli.json("events", run["id"], "--after", 11) == events[11:]


def test_a_failure_says_why_and_its_log_can_be_read(cli):
    name = cli.write("""
tasks:
  - {id: build, command: printf 'one\\ntwo' >&2; exit 7, retry: {attempts: 1}, next_task: ship}
  - {id: ship, command: "true"}
  - {id: hung, command: sleep 600, timeout: 200ms, retry: {attempts: 1}}
""")
    printed = cli("run", name, exits=1).stdout
    assert "build failed: The command exited with code 7." in printed
    [summary] = cli.json("list")
    run = cli.json("status", summary["id"], "--follow", exits=1)
    assert (latest(run, "ship")["state"], latest(run, "hung")["failure"]) == ("skipped", "crashed")
    assert cli("logs", run["id"], "--step", "build").stdout == "build | one\nbuild | two\n"
    assert "'build'" in cli("logs", run["id"], "--step", "biuld", exits=2).stderr
    assert "✗ build" in cli("status", run["id"]).stdout


def test_large_values_pass_through_prompts_and_the_context(cli):
    run = cli.run(
        """
tasks:
  - {id: big, command: head -c 3000000 /dev/zero | tr '\\0' x, next_task: read}
  - id: read
    command: |
      python3 -c "import json, os; c = json.load(open(os.environ['ORCHESTRATE_CONTEXT']))
      print(len(c['result']), len(c['steps']['big']['result']))"
    next_task: paste
  - {id: paste, prompt: "{{ steps.big.result }}", command: cat}
""",
        exits=1,
    )
    assert results(run, "read") == ["3000000 3000000"]
    assert latest(run, "paste")["attempts"] == 0
    assert "1 MiB" in latest(run, "paste")["escalation"]["reason"]


@pytest.mark.parametrize("command", ["status", "logs", "events"])
def test_an_unknown_run_is_refused(cli, command):
    assert "orchestrate list" in cli.json(command, "nothing", exits=2)["error"]


@pytest.mark.parametrize("flags", [[], ["--no-sandbox"]])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_cancels_the_run_and_leaves_nothing_running(cli, number, flags):
    marker = f"9{random.randrange(10**9)}"
    name = cli.write(f"""
tasks:
  - {{id: each, foreach_items: [a, b, c], foreach_mode: parallel, foreach_template_task_id: nap}}
  - {{id: nap, stop_grace: 0.1, command: "trap '' INT TERM; sleep {marker} & echo up >&2; wait"}}
""")
    with cli.start("run", name, *flags) as process:
        run_id = process.stdout.readline().split()[1]
        eventually(lambda: len(cli.json("logs", run_id)) == 3)
        assert processes_with(marker)
        process.send_signal(number)
        out, err = process.communicate()
    assert (process.returncode, "Traceback" in err) == (1, False)
    assert f"Run {run_id} cancelled" in out
    eventually(lambda: not processes_with(marker))
    assert {step["state"] for step in cli.json("status", run_id)["steps"]} == {"cancelled"}


def test_a_terminal_gets_a_tree_and_no_escape_sequence_of_a_task(cli):
    name = cli.write(r"""
groups: [{id: main, children: [paint]}]
tasks:
  - id: paint
    command: printf '[red]plain\033]0;title\007'
""")
    cli.env["TERM"] = "xterm"
    ours, theirs = pty.openpty()
    with cli.start("run", name, stdout=theirs, stderr=subprocess.STDOUT) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):  # how Linux reports that the other end has closed
            while chunk := os.read(ours, 4096):
                screen += chunk
        os.close(ours)
    assert process.returncode == 0
    assert b"\x1b]0;" not in screen
    text = re.sub(r"\x1b\[[0-9;?]*\w", "", screen.decode())
    assert re.search(r"✓ main *\r\n  ✓ paint", text)
    assert "[red]plain" in text


def test_a_workflow_is_drawn(cli):
    name = cli.write("""
groups: [{id: main, children: [work, end]}]
tasks:
  - {id: work, command: "true"}
  - {id: end, goto_target_task_id: work}
""")
    assert cli("graph", name).stdout == (
        "main  (sequential group)\n├─ work\n└─ end  (goto)  goto → work\n"
    )
    assert "n1 -.->|goto| n0" in cli("graph", name, "--format", "mermaid").stdout
    assert {"from": "work", "to": "end", "kind": "then"} in cli.json("graph", name)["edges"]


def test_a_failed_after_run_completes_the_step_with_a_warning(cli):
    run = cli.run("tasks: [{id: patch, command: echo done, after_run: exit 3}]")
    [step], text = run["steps"], "after_run failed with exit code 3."
    assert (step["state"], step["result"], step["warnings"]) == ("completed", "done", [text])
    events = cli.json("events", run["id"])
    assert [at["data"]["text"] for at in events if at["type"] == "task_warning"] == [text]
    shown = cli("status", run["id"]).stdout
    assert "⚠ patch" in shown
    assert f"Warning: patch: {text}" in shown


NOISY = """
tasks:
  - {id: plain, agent: tester, retry: {delay: 0}, next_task: declared}
  - {id: declared, agent: tester, retry: {delay: 0}, escalation: {reason: Red}, next_task: verified}
  - id: verified
    retry: {delay: 0}
    command: grep FOUND || true
    verify:
      command: |
        #!/usr/bin/env bash
        [[ $(cat) ]] || { echo FOUND; sleep 0.1; seq 2000 >&2; exit 1; }
agents:
  - {id: tester, command: "grep FOUND || { echo FOUND; seq 2000 >&2; exit 1; }"}
"""


def test_the_next_attempt_sees_the_end_of_a_failed_commands_output(cli):
    run = cli.run(NOISY)
    assert [
        (latest(run, task)["result"], latest(run, task)["attempts"])
        for task in ("plain", "declared", "verified")
    ] == [("FOUND", 2)] * 3
