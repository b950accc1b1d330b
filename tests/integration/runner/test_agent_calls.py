import json
import subprocess
import sys

import pytest

from orchestrate.runner.scripts import agent_cli
from tests.integration.runner.rig import MemoryLink, python

MIB = 1024 * 1024


def test_progress(rig):
    link = rig.run("orchestrate-agent progress 10; orchestrate-agent progress 62.5% 'row 5' of 8")
    assert link.reported("progress")[-1] == {"percent": 62.5, "text": "row 5 of 8"}


def test_the_largest_checkpoint_travels_as_a_blob(rig):
    value = json.dumps("x" * (MIB - 2))
    link = rig.run("orchestrate-agent checkpoint -", prompt={"text": value + "\n"})
    [part] = link.reported("checkpoint")
    assert link.blobs[part["blob"]].decode() == value


def test_a_checkpoint_returns_only_once_stored(plain, tmp_path):
    class Storing(MemoryLink):
        def report(self, report):
            plain.run("orchestrate-agent --help")  # time for an early answer to show
            (tmp_path / "stored").write_text(report["checkpoint"]["text"])

    link = plain.launch(Storing(f"orchestrate-agent checkpoint '[1]' && cat {tmp_path}/stored"))
    assert link.finished().output == "[1]"


def test_calls_made_at_once_are_all_answered(plain):
    link = plain.run("for n in $(seq 12); do orchestrate-agent checkpoint $n && echo & done; wait")
    assert link.output == "\n" * 12


@pytest.mark.parametrize(
    ("options", "failure"),
    [
        ("--reason 'Row 7'", {"reason": "Row 7", "prompt": "", "final": False}),
        ("--final --prompt '- é' --reason=a=b", {"reason": "a=b", "prompt": "- é", "final": True}),
        (
            f"--reason {'r' * 9000} --prompt {'p' * 9000}",
            {"reason": "r" * 8000, "prompt": "p" * 8000, "final": False},
        ),
    ],
    ids=["reason", "all", "long"],
)
def test_fail_fails_the_attempt_but_not_the_call(plain, options, failure):
    link = plain.run(f"echo result; orchestrate-agent fail {options}")
    assert link.ending == ("exited", 0)
    assert (link.outcome["failure"], link.outcome["output"]) == (failure, None)


@pytest.mark.parametrize(("flag", "reason"), [("", "second"), ("--unless-failed", "first")])
def test_the_last_fail_counts_unless_it_lets_an_earlier_one_stand(plain, flag, reason):
    fail = f"orchestrate-agent fail {flag} --reason"
    assert plain.run(f"{fail} first; {fail} second").outcome["failure"]["reason"] == reason


@pytest.mark.parametrize(
    ("arguments", "stdin", "message"),
    [
        ("", "", "name a call"),
        ("dance", "", "no call 'dance'"),
        ("progress", "", "PERCENT is missing"),
        ("progress half", "", "0 to 100"),
        ("progress 101", "", "0 to 100"),
        ("progress nan", "", "0 to 100"),
        ("checkpoint", "", "one JSON value"),
        ("checkpoint {", "", "not valid JSON"),
        ("checkpoint NaN", "", "not valid JSON"),
        ("checkpoint 1e999", "", "not valid JSON"),
        ("checkpoint -", '"\\ud800"', "not valid JSON"),
        pytest.param("checkpoint -", "[" * 500_000, "too deeply", id="deep"),
        pytest.param("checkpoint -", "1" * 3 * MIB, "over 1 MiB", id="large"),
        ("fail --prompt p", "", "--reason"),
        ("fail --reason", "", "needs a value"),
        ("fail --reason two words", "", "'words' is not an option"),
    ],
)
def test_bad_use(plain, arguments, stdin, message):
    link = plain.run(f"orchestrate-agent {arguments}; echo $?", prompt={"text": stdin})
    assert link.output == "2\n"
    assert message in link.log
    assert not link.reported("checkpoint") + link.reported("progress")


def test_help(plain):
    assert "checkpoint JSON" in plain.run("orchestrate-agent --help").output
    assert "--final" in plain.run("orchestrate-agent fail --help").output


def test_outside_a_step():
    ended = subprocess.run([sys.executable, agent_cli.__file__], capture_output=True, text=True)
    assert ended.returncode == 2
    assert "from a step" in ended.stderr


def test_stalled_and_garbled_callers_hold_nothing_up(rig):
    source = """
import os, socket, subprocess
os.chdir(os.path.dirname(os.environ["ORCHESTRATE_SOCKET"]))
callers = []
for data in [b""] * 80 + [b"\\0", b"\\0\\0\\0\\x09half", b"hello", b"\\0\\0\\0\\2\\xff\\xfe"]:
    callers.append(socket.socket(socket.AF_UNIX))
    callers[-1].connect("socket")
    callers[-1].send(data)
print([caller.recv(1)[0] for caller in callers[-2:]])
subprocess.run(["orchestrate-agent", "checkpoint", "1"], check=True)
"""
    link = rig.run(python(source))
    assert link.output == "[2, 2]\n"
    assert link.reported("checkpoint") == [{"text": "1"}]


def test_a_long_and_awkward_data_folder(make_rig, sandbox, tmp_path):
    rig = make_rig(tmp_path / ("it's a löng name " * 10), sandbox=sandbox)
    assert rig.run("orchestrate-agent checkpoint 1").ending == ("exited", 0)
