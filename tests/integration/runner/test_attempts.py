import io
import json
import tarfile
import threading
import time

import pytest

from orchestrate.rules.assignment.commands import arguments_of
from orchestrate.runner import commands
from orchestrate.runner.link import delivery, reporter
from orchestrate.runner.process import supervision
from orchestrate.runner.scripts.drain import CUT_SHORT
from orchestrate.wire.protocol import INLINE_BYTES, LeaseLost
from tests.integration.runner.rig import PATIENCE, MemoryLink, Sleeper, eventually, python, shell

MIB = 1024 * 1024
GRACE = {"stop": PATIENCE, "timeout": None}


def test_a_silent_command_costs_begin_and_finish(rig):
    link = rig.run(["true"])
    assert link.calls == ["begin", "finish"]
    assert link.outcome == {
        "ending": "exited",
        "exit_code": 0,
        "output": {"text": ""},
        "failure": None,
        "detail": "",
    }


@pytest.mark.parametrize(("command", "echoes"), [(["cat"], True), (["true"], False)])
def test_a_large_prompt_is_on_stdin_whether_read_or_not(rig, command, echoes):
    prompt = "é" * (MIB // 2)
    link = rig.run(command, prompt={"blob": "p"}, blobs={"p": prompt.encode()})
    assert link.output == (prompt if echoes else "")
    assert ("blob" in link.outcome["output"]) == echoes


def test_arguments_arrive_as_written(rig):
    assert rig.run(["printf", "%s|", "a b", "$HOME", "", "*"]).output == "a b|$HOME||*|"


def test_the_folders_are_fresh_and_apart(rig):
    command = 'find . "$HOME" "$TMPDIR" -mindepth 1; touch a "$HOME/b" "$TMPDIR/c"; ls'
    assert [rig.run(command).output for _ in range(2)] == ["a\n", "a\n"]


def test_context_and_files(rig):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        script = b'#!/bin/sh\ncat "$ORCHESTRATE_CONTEXT"'
        member = tarfile.TarInfo("bin/show")
        member.size, member.mode = len(script), 0o755
        tar.addfile(member, io.BytesIO(script))
    link = rig.run(
        ["bin/show"],
        files={"blob": "files"},
        context=[{"text": '{"result": '}, {"blob": "result"}, {"text": "}"}],
        blobs={"files": archive.getvalue(), "result": b"[1]"},
    )
    assert json.loads(link.output) == {"result": [1]}


def test_the_environment_has_nothing_of_the_hosts(rig, monkeypatch):
    monkeypatch.setenv("HOST_ONLY", "1")
    lines = rig.run(["env"], env={"DECLARED": "a=b é"}).output.splitlines()
    env = dict(line.split("=", 1) for line in lines)
    assert env.keys() - {"PWD", "SHLVL", "_"} == {
        *("PATH", "HOME", "LANG", "TMPDIR", "DECLARED"),
        *(f"ORCHESTRATE_{name}" for name in ("CONTEXT", "SOCKET", "INPUTS", "OUTPUTS")),
    }
    assert (env["DECLARED"], env["LANG"]) == ("a=b é", "C.UTF-8")


def test_a_declared_path_keeps_the_shell_and_orchestrate_agent(rig):
    env = {"PATH": "/nowhere", "PYTHONHOME": "/nowhere"}
    link = rig.run('orchestrate-agent progress 1 && echo "$PATH"', env=env)
    assert link.output.startswith("/nowhere:")


@pytest.mark.parametrize("item", ["a\0b", "é" * 70_000], ids=["nul", "long"])
def test_a_value_that_exec_refuses_is_left_out(rig, item):
    link = rig.run('echo "${ORCHESTRATE_ITEM-unset}"', env={"ORCHESTRATE_ITEM": item})
    assert link.output == "unset\n"
    assert "ORCHESTRATE_ITEM is left out" in link.log
    assert "context file" in link.log


def test_values_too_long_together_are_left_out(rig):
    link = rig.run("echo $SMALL", env={f"V{n}": "x" * 100_000 for n in range(70)} | {"SMALL": "s"})
    assert link.output == "s\n"


def test_invalid_bytes_are_replaced_and_split_characters_joined(rig):
    link = rig.run(
        r"printf 'a\377'; printf '\303' >&2; orchestrate-agent progress 1; printf '\251\303' >&2"
    )
    assert (link.output, link.log) == ("a\ufffd", "é\ufffd")


@pytest.mark.parametrize(
    ("command", "code", "detail"),
    [
        ("echo result; echo why >/dev/stderr; exit 3", 3, "why\n"),
        ("kill -9 $$", 137, ""),
        (["no-such-program"], 127, "no-such-program: not found"),
    ],
)
def test_a_failing_command(rig, command, code, detail):
    link = rig.run(command)
    assert link.ending == ("exited", code)
    assert link.outcome["output"] is None
    assert detail in link.outcome["detail"]


def test_the_result_limit(rig):
    assert rig.run("printf 12345", result_limit=5).output == "12345"
    for command in ("printf 123456", "yes"):
        outcome = rig.run(command, result_limit=5).outcome
        assert (outcome["ending"], outcome["output"]) == ("oversized", None)


def test_a_long_log_keeps_head_and_tail(plain):
    link = plain.run("{ echo first; yes | head -c 20000000; echo last; } >&2")
    assert link.log.startswith("first\n")
    assert link.log.endswith("last\n")
    assert f"{20_000_011 - 4 * MIB:,} bytes of the log were left out" in link.log
    assert max(map(len, link.reported("log"))) <= INLINE_BYTES
    assert link.reported("sequence") == list(range(1, len(link.reports) + 1))
    assert link.outcome["detail"] == link.log[-2000:]


def test_the_log_is_live(plain, monkeypatch):
    monkeypatch.setattr(reporter, "INTERVAL", 0.05)
    link = plain.launch(MemoryLink("echo working >&2; sleep 300", heartbeat=600))
    link.wait_for(lambda: link.log == "working\n")


def test_silence_brings_heartbeats(plain):
    link = plain.launch(MemoryLink("sleep 300", heartbeat=0.01))
    link.wait_for(lambda: len(link.reports) >= 2)
    assert link.reports[:2] == [{"sequence": 1}, {"sequence": 2}]


def test_a_background_child_neither_holds_the_step_nor_survives(rig):
    sleeper = Sleeper()
    assert rig.run(f"{sleeper} & echo started").output == "started\n"
    eventually(lambda: not sleeper.alive())


@pytest.mark.parametrize(
    ("script", "output", "log"),
    [
        ("exec > >(sleep 0.2; tee copy | sort -r); seq 3", "3\n2\n1\n", ""),
        ("exec 2> >(sleep 0.2; cat >&2); echo why >&2", "", "why\n"),
        ("exec > >(cat); (sleep 0.2; echo late) & echo early", "early\nlate\n", ""),
        ("exec > >(text=$(cat); exec <&-; sleep 0.2; echo $text); echo all", "all\n", ""),
        ("mkfifo p; perl -pe 'select $a, $a, $a, 0.2' p & echo all >p", "all\n", ""),
    ],
    ids=["filter", "filter of the log", "job behind a filter", "closed input", "named pipe"],
)
def test_output_that_is_written_after_the_exit_is_whole(rig, script, output, log):
    link = rig.run(["bash", "-c", script])
    assert (link.output, link.log) == (output, log)


def test_a_background_job_stays_out_of_the_result_and_leaves_a_warning(rig):
    link = rig.run("(sleep 1.5; echo late) & echo '{}'", grace=GRACE)
    assert (link.output, link.outcome["warnings"]) == ("{}\n", [CUT_SHORT])


def test_a_server_stays_out_of_the_result_and_leaves_no_warning(rig):
    source = (
        "import socket, time; server = socket.create_server(('127.0.0.1', 0)); "
        "open('ready', 'w').close(); time.sleep(1.5); print('noise', flush=True); time.sleep(300)"
    )
    command = f'mkfifo ready; python3 -c "{source}" & cat ready; echo "{{}}"'
    link = rig.run(command, grace=GRACE)
    assert (link.output, link.outcome.get("warnings")) == ("{}\n", None)


def test_a_job_of_before_run_is_no_warning_about_the_result(plain):
    link = plain.run("echo all", before_run="(sleep 300; echo late) &", grace=GRACE)
    assert (link.output, link.outcome.get("warnings")) == ("all\n", None)


def test_a_daemon_does_not_keep_a_filter_from_finishing(rig):
    link = rig.run(["bash", "-c", "exec > >(sort -r); sleep 300 & seq 2"], grace=GRACE)
    assert (link.output, link.outcome.get("warnings")) == ("2\n1\n", None)
    assert "Background processes were stopped" in link.log


@pytest.mark.parametrize(
    ("script", "output"),
    [
        ("#!/usr/bin/env bash\n[[ a == a* ]] && cat", "prompt"),
        ("#! /usr/bin/env -S python3 -u\nprint(input(), '%s \\\\n')", "prompt %s \\n\n"),
        ("#!/usr/bin/env -S A='b c' sh\necho $A", "b c\n"),
        ("#!/bin/sh -e -u\necho $-", "ue\n"),
    ],
)
def test_a_script_runs_under_its_interpreter(rig, script, output):
    assert rig.run(arguments_of(script), prompt={"text": "prompt"}).output == output


@pytest.mark.parametrize("line", ["#!/no/such", "#!/usr/bin/env such", "#!/bin/env -S such -x"])
def test_a_missing_interpreter_is_named(plain, line):
    link = plain.run(arguments_of(f"{line}\necho ran"))
    assert link.ending == ("exited", 127)
    assert "such is not installed" in link.outcome["detail"]


@pytest.mark.parametrize("ending", ["exit 1", "orchestrate-agent fail --reason no", "yes"])
def test_output_that_is_no_result_goes_to_the_log(plain, ending):
    command = f"echo found hunter2; seq 2000 >&2; {ending}"
    link = plain.run(command, masked=["hunter2"], result_limit=100, grace=GRACE)
    assert "standard output:\nfound ***\n" in link.log
    assert link.outcome["output_end"].endswith("y\n" if ending == "yes" else "found ***\n")


def test_a_verifiers_output_is_logged_and_its_end_kept_apart(plain):
    link = plain.run("false", verifier=shell("echo found; seq 2000 >&2"), grace=GRACE)
    assert (link.outcome["output_end"], link.log.count("found")) == ("found\n", 1)


def test_a_stopped_command_tidies_up_and_its_log_is_kept(rig):
    tidy = "trap 'sleep 0.2; echo tidied >&2; exit' TERM"
    child = f"{tidy}; orchestrate-agent checkpoint 1; while :; do sleep 0.05; done"
    link = MemoryLink(f'echo partial; sh -c "{child}"; echo unreachable', grace=GRACE)
    rig.containers.stop(rig.launch(link).checkpointed().id)
    link.wait_for(lambda: "done" in link.reported("stop"))
    assert "tidied\n" in link.log
    assert link.log.endswith("standard output:\npartial\n")
    assert link.outcome is None


@pytest.mark.parametrize(("grace", "hurry"), [(0.1, False), (3600, True)])
def test_a_stopped_command_is_killed_when_its_grace_ends(rig, grace, hurry):
    sleeper = Sleeper()
    command = f"trap '' TERM; {sleeper} & orchestrate-agent checkpoint 1; wait"
    rig.launch(MemoryLink(command, grace={"stop": grace, "timeout": None})).checkpointed()
    rig.containers.close(lambda: hurry)
    eventually(lambda: not sleeper.alive())


@pytest.fixture
def timeout_when_ready(monkeypatch):
    """Time is up once a command logs "ready". A clock could run out before its traps are set."""

    class OnCue(supervision.Supervision):
        ready = False

        def watch(self, process, _deadline):
            return super().watch(process, lambda: 0 if self.ready else time.monotonic() + 0.05)

        def _add_log(self, data):
            self.ready |= b"ready" in data
            super()._add_log(data)

    monkeypatch.setattr(commands, "Supervision", OnCue)
    monkeypatch.setattr(supervision, "GRACE", PATIENCE)


@pytest.mark.usefixtures("timeout_when_ready")
def test_a_timeout_lets_children_clean_up_and_runs_after_run(rig):
    tidy = "trap 'sleep 0.1; echo tidied >&2; exit' TERM"
    child = f"{tidy}; (echo ready >&2; exec sleep 300) & wait"
    link = rig.run(f'sh -c "{child}"; echo unreachable', after_run="echo after")
    assert link.ending == ("timeout", 143)
    assert link.log.endswith("tidied\nafter\n")


@pytest.mark.usefixtures("timeout_when_ready")
def test_a_timeout_kills_what_ignores_it(rig, monkeypatch):
    monkeypatch.setattr(supervision, "GRACE", 0.1)
    sleeper = Sleeper()
    link = rig.run(f"trap '' TERM; {sleeper} & yes ready >&2")
    assert link.outcome["ending"] == "timeout"
    eventually(lambda: not sleeper.alive())


def test_a_slow_engine_does_not_delay_the_timeout(plain, tmp_path):
    class Slow(MemoryLink):
        def report(self, report):
            answer.wait(PATIENCE * 2)

    answer, marker = threading.Event(), tmp_path / "after"
    link = plain.launch(Slow("sleep 300", after_run=f"touch {marker}", timeout=0.5, heartbeat=0.01))
    eventually(marker.exists)
    answer.set()
    assert link.finished().outcome["ending"] == "timeout"


def test_hooks_share_the_folder_but_not_the_prompt_or_the_result(rig):
    link = rig.run(
        "cat made -; echo also >made",
        before_run="cat; echo before; echo file >made",
        after_run="cat - made; exit 4",
        prompt={"text": "prompt"},
    )
    assert link.output == "file\nprompt"
    assert link.log == "before\nalso\norchestrate: after_run failed with exit code 4.\n"


@pytest.mark.parametrize(
    ("hook", "timeout", "ending"),
    [
        ("exit 5", PATIENCE, "before_run"),
        ("orchestrate-agent fail --reason no", PATIENCE, "before_run"),
        ("sleep 300", 0.05, "timeout"),
    ],
)
def test_nothing_follows_a_failed_before_run(plain, hook, timeout, ending):
    link = plain.run("echo RAN >&2", before_run=hook, after_run="echo RAN", timeout=timeout)
    assert link.outcome["ending"] == ending
    assert "RAN" not in link.log


@pytest.mark.parametrize(
    ("hook", "timeout", "logged"),
    [
        ("sleep 300", 1.5, "time limit"),
        ("orchestrate-agent fail --reason unpushed", PATIENCE, "unpushed"),
        ("x" * 3 * MIB, PATIENCE, "too long"),
    ],
    ids=["hangs", "fails", "cannot start"],
)
def test_after_run_leaves_the_outcome_alone(plain, hook, timeout, logged):
    link = plain.run("echo why >&2; exit 1", after_run=hook, timeout=timeout, grace=GRACE)
    assert link.ending == ("exited", 1)
    assert (link.outcome["failure"], link.outcome["detail"]) == (None, "why\n")
    assert logged in link.log
    assert logged in link.outcome["warnings"][0]


def test_artifacts_that_cannot_be_stored_do_not_hide_a_failure(plain):
    link = plain.run('rmdir "$ORCHESTRATE_OUTPUTS"; exit 3', grace=GRACE)
    assert (link.ending, link.outcome["failure"]) == (("exited", 3), None)
    assert "artifacts were not kept" in link.outcome["warnings"][0]


def test_a_lost_lease_kills_at_once_and_says_nothing(rig):
    class Lost(MemoryLink):
        def report(self, report):
            super().report(report)
            raise LeaseLost

    sleeper = Sleeper()
    link = rig.launch(Lost(f"{sleeper} & orchestrate-agent checkpoint 1; wait")).checkpointed()
    eventually(lambda: not sleeper.alive())
    rig.containers.close()
    assert link.calls == ["begin", "report"]


@pytest.mark.parametrize(
    ("command", "fields", "detail"),
    [
        ("true", {"prompt": {"blob": "gone"}}, "write the prompt: There is no blob gone"),
        ("true", {"files": {"blob": "f"}, "blobs": {"f": b"junk"}}, "unpack the workflow's files"),
        ("x" * 3 * MIB, {}, "too long"),
        (["echo", "a\0b"], {}, "null byte"),
    ],
    ids=["missing blob", "broken archive", "long command", "nul"],
)
def test_the_runners_own_trouble_loses_the_attempt(rig, command, fields, detail):
    link = rig.run(command, **fields)
    assert link.ending == ("lost", None)
    assert detail in link.outcome["detail"]


@pytest.mark.parametrize(("outages", "ending"), [(2, "exited"), (3, "lost")])
def test_a_report_is_repeated_under_its_number(plain, monkeypatch, outages, ending):
    class Flaky(MemoryLink):
        def report(self, report):
            super().report(report)
            if len(self.reports) <= outages:
                raise OSError("the store is busy")

    monkeypatch.setattr(delivery, "PAUSES", (0, 0))
    link = plain.launch(Flaky("orchestrate-agent checkpoint 1")).finished()
    assert link.reported("sequence") == [1, 1, 1]
    assert link.outcome["ending"] == ending
    assert ("the store is busy" in link.outcome["detail"]) == (ending == "lost")


def test_a_command_has_no_children_that_it_did_not_start(rig):
    assert "ChildProcessError" in rig.run(python("import os; os.wait()")).log
