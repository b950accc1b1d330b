"""Steering runs on this machine, from the command line."""

import re
import signal

from tests.acceptance.command import eventually, latest

SECOND_TRY = """
tasks:
  - id: load
    command: '[ "$ORCHESTRATE_ATTEMPT" -gt 1 ] && cat'
    retry: {attempts: 1}
"""
ASKS = SECOND_TRY + "    escalation: {reason: No header, wait: true}\n"
SLOW_AT_FIRST = """
tasks:
  - id: slow
    command: grep -q saved "$ORCHESTRATE_CONTEXT" || { orchestrate-agent checkpoint '"saved"';
      orchestrate-agent progress 50; sleep 900; }
"""


def read_until(process, word):
    run_id = process.stdout.readline().split()[1]
    eventually(lambda: word in process.stdout.readline())
    return run_id


def test_a_wait_exits_3_and_the_whole_inbox_is_retried(cli):
    said = cli("run", cli.write(ASKS), exits=3).stdout
    waiting = said.split()[1]
    assert f"orchestrate retry {waiting} --step load" in said
    assert cli.json("status", waiting, "--follow", exits=3)["state"] == "running"
    failed = cli.run(SECOND_TRY, exits=1)["id"]
    listing = cli("inbox").stdout
    assert listing.index(waiting) < listing.index("No header") < listing.index(failed)
    outcomes = {run["id"]: run["state"] for run in cli.json("retry", "--failed")}
    assert outcomes == {waiting: "completed", failed: "completed"}


def test_a_rejected_run_is_reopened_and_followed_to_its_new_end(cli):
    run_id = cli.run(ASKS, exits=3)["id"]
    assert latest(cli.json("reject", run_id, exits=1), "load")["failure"] == "rejected"
    said = cli("retry", run_id, "--prompt", "Take row 3.").stdout
    assert "reopened  load" in said
    assert said.rstrip().endswith("Take row 3.")


def test_a_closed_terminal_leaves_the_run_to_resume(cli):
    with cli.start("run", cli.write(SLOW_AT_FIRST)) as process:
        run_id = read_until(process, "progress")
        process.send_signal(signal.SIGHUP)
        assert f"orchestrate resume {run_id}" in process.communicate()[1]
    assert process.returncode == 1
    assert f"orchestrate resume {run_id}" in cli("status", run_id).stderr
    assert latest(cli.json("resume", run_id), "slow")["attempts"] == 1


def test_a_follower_takes_over_when_the_owner_dies(cli):
    with cli.start("run", cli.write(SLOW_AT_FIRST)) as owner:
        run_id = read_until(owner, "progress")
        with cli.start("resume", run_id) as follower:
            read_until(follower, "progress")
            owner.kill()
            assert "completed" in follower.communicate()[0]
    assert follower.returncode == 0


def test_a_hint_typed_twice_passes_one_gate_and_a_bare_approval_says_which(cli):
    gates = """
    tasks:
      - {id: review, command: echo Refund 40, approval: after, next_task: deploy}
      - {id: deploy, command: echo done, approval: before}
    """
    said = cli("run", cli.write(gates), exits=3).stdout
    hint = re.search(r"orchestrate (approve (\w+) --wait (\w+))", said)
    said = cli(*hint[1].split(), exits=3).stdout
    assert said.startswith(
        f"Approved 'review' in run {hint[2]} (wait {hint[3]}): Accept its result?\n"
        "  Its result: Refund 40\n"
    )
    refusal = cli.json(*hint[1].split(), exits=2)
    [now] = refusal["waiting"]
    assert (now["task"], now["command"] in refusal["error"]) == ("deploy", True)
    assert "decided only:\n  Approved 'deploy'" in cli("approve", hint[2]).stdout
