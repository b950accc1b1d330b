"""How the command behaves towards a shell, a pipe and a terminal."""

import fcntl
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
from contextlib import suppress

import pytest

from tests.acceptance.command import Command, eventually, processes_with

UNTIL_TOLD = "tasks: [{{id: a, command: 'until [ -e {0} ]; do sleep 0.05; done; echo done'}}]"


def test_a_detached_run_outlives_its_caller_and_then_leaves_no_process(cli):
    name = cli.write(UNTIL_TOLD.format(cli.folder / "go"))
    # That this returns at all shows that the background holds none of its pipes.
    run = cli.json("run", name, "--detach", "--no-sandbox")
    [background] = eventually(lambda: processes_with(f"background\0{cli.home}"))
    assert os.getsid(background) == background
    cli.write("", "go")
    assert cli.json("status", run["id"], "--follow")["result"] == "done"
    assert "run_recovered" not in cli("events", run["id"]).stdout
    eventually(lambda: not processes_with(f"background\0{cli.home}"))


def test_a_run_goes_on_when_its_reader_leaves(cli):
    name = cli.write(UNTIL_TOLD.format(cli.folder / "go"))
    with cli.start("run", name, "--no-sandbox", stderr=subprocess.STDOUT) as process:
        process.stdout.readline()
        process.stdout.close()
        cli.write("", "go")
    assert (process.returncode, cli.json("list")[0]["state"]) == (0, "completed")


def test_the_final_tree_is_whole_in_a_short_terminal(cli):
    name = cli.write("tasks:\n" + "".join(f"- {{id: t{n}, command: 'true'}}\n" for n in range(8)))
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 6, 80, 0, 0))
    cli.env |= {"TERM": "xterm", "LINES": "6"}
    shown = b""
    with cli.start("run", name, stdout=terminal, stderr=terminal), suppress(OSError):
        os.close(terminal)
        while data := os.read(screen, 65536):
            shown += data
    os.close(screen)
    last_drawing = shown.decode().rpartition("\x1b[2K")[2]
    assert all(f" t{n} " in last_drawing for n in range(8))


def test_ctrl_c_while_it_loads_prints_no_traceback(tmp_path):
    cli = Command(tmp_path, PYTHONPROFILEIMPORTTIME="1")
    os.mkfifo(tmp_path / "never.yaml")  # so that it cannot finish first
    with cli.start("validate", "never.yaml") as process:
        next(line for line in process.stderr if "typer" in line)
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read()
    assert (process.returncode, "Traceback" in errors) == (130, False)


def test_a_usage_error_is_json_too(cli):
    assert "--id" in cli.json("task", "get", exits=2)["error"]
    assert cli.json("--version")["version"] in cli("--version").stdout


def test_help_loads_no_model(tmp_path):
    cli = Command(tmp_path, PYTHONPROFILEIMPORTTIME="1")
    assert "pydantic" not in cli("--help").stderr


def test_a_shell_can_complete_the_flags_of_a_kind(tmp_path):
    asking = {"COMP_WORDS": "orchestrate agent create --sk", "COMP_CWORD": "3"}
    cli = Command(tmp_path, _ORCHESTRATE_COMPLETE="complete_bash", **asking)
    assert cli().stdout.split() == ["--skills"]


@pytest.mark.parametrize("closed", ["<&-", "<&- >&- 2>&-"])
def test_a_run_needs_no_standard_streams_and_no_file_takes_their_place(tmp_path, closed):
    cli = Command(tmp_path)
    workflow = "tasks: [{id: a, command: 'readlink /proc/$$/fd/0 || echo /dev/null'}]"
    shell = Command(tmp_path, "sh")
    shell(
        "-c", f'echo "{workflow}" > w.yaml; exec "$0" run w.yaml --no-sandbox {closed}', cli.program
    )
    [run] = cli.json("list")
    assert cli.json("status", run["id"])["result"] == "/dev/null"
    refused = shell("-c", '"$0" secret create --id KEY <&-', cli.program, exits=2)
    assert "empty" in refused.stderr


def test_doctor_names_the_remedy(tmp_path):
    (tmp_path / "data").write_text("a file")
    [folder, *rest] = Command(tmp_path).json("doctor", exits=1)["checks"]
    assert (folder["ok"], "Choose a folder" in folder["detail"]) == (False, True)
    assert [check["ok"] for check in rest] == [sys.platform == "linux"] * 2
