import errno
import io
import json
import os
import signal
import sys
import tarfile

import pytest

from orchestrate.runner.container import kernel
from tests.integration.runner.fargate import PYTHON, Task, new_image
from tests.integration.runner.rig import MemoryLink, Sleeper, eventually, python

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux" or os.geteuid(), reason="changing user needs root"),
    pytest.mark.skipif(not PYTHON.exists(), reason=f"the image's Python is {PYTHON}"),
]


@pytest.fixture
def image(tmp_path):
    return new_image(tmp_path / "image")


@pytest.fixture
def start(image, api):
    tasks = []

    def start(link, **options):
        api.link = link
        tasks.append(Task(image, api, **options))
        return tasks[-1]

    yield start
    for task in tasks:
        task.close()


@pytest.fixture
def run(start):
    def run(link, **options):
        assert start(link, **options).ended() == (0, "")
        return link

    return run


def archive(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as tar:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return content.getvalue()


def test_an_attempt_from_bootstrap_to_finish(run, api):
    prompt = "é" * 100_000
    link = MemoryLink(
        'orchestrate-agent checkpoint "$(cat "$ORCHESTRATE_CONTEXT")"; cat note >/dev/stderr;'
        "cat /dev/stdin >/dev/stdout",
        before_run='echo "$PWD $HOME" >/dev/stdout; echo more >>note; touch ~/a /tmp/a',
        after_run="ls ~",
        prompt={"blob": "prompt"},
        files={"blob": "files"},
        blobs={"prompt": prompt.encode(), "files": archive({"note": b"note\n"})},
    )
    run(link, env={"http_proxy": f"{api.origin}/proxy"})
    assert link.output == prompt
    assert link.log == "/work /home/agent\nnote\nmore\na\n"
    assert link.reported("checkpoint") == [{"text": "{}"}]
    assert all(with_token == (route != "store") for route, with_token in api.requests)


@pytest.mark.parametrize(
    ("command", "code"), [("exit 3", 3), ("kill -9 $$", 137), (["no-such-program"], 127)]
)
def test_a_commands_exit_code_is_not_the_containers(run, command, code):
    assert run(MemoryLink(command)).ending == ("exited", code)


@pytest.mark.parametrize(
    ("entry", "user"),
    [
        ("", "uid=61000(agent) gid=61000(agent) groups=61000(agent)"),
        ("\nagent:x:1234:1235::/home/agent:/bin/sh\n", "uid=1234(agent) gid=1235 groups=1235"),
        ("\nagent:x:0:0::/:/bin/sh\ntaken:x:61000:1::/:/bin/sh\n", "uid=61001(agent61001) "),
    ],
    ids=["new", "the image's", "privileged"],
)
def test_the_user_has_no_privileges(run, image, entry, user):
    with (image / "etc/passwd").open("a") as passwd:
        passwd.write(entry)
    lines = run(MemoryLink("id; cat /proc/self/status")).output.splitlines()
    assert lines[0].startswith(user)
    assert {"CapPrm:\t0000000000000000", "NoNewPrivs:\t1"} <= set(lines)


def test_a_read_only_etc_leaves_the_user_nameless(run, image):
    link = run(MemoryLink("id -u"), options=["--ro-bind", image / "etc", "/etc"])
    assert link.output == "61000\n"


def test_the_address_of_a_role_for_models_is_passed_on(run):
    given = {"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI": "/x", "ORCHESTRATE_MODEL_ROLE": "1"}
    assert "_RELATIVE_URI=/x" in run(MemoryLink(["env"]), env=given).output


def test_the_harnesses_come_with_the_runner_and_say_what_the_image_lacks(run):
    briefing = {"name": "builtin", "provider": "openai"}
    context = [{"text": json.dumps({"harness": briefing})}]
    failure = run(MemoryLink("orchestrate-harness", context=context)).outcome["failure"]
    assert failure["final"]
    assert "pip install 'pydantic-ai-slim" in failure["prompt"]


def test_the_environment_is_the_images_less_what_is_the_runners(run):
    image = {"PATH": "/opt/tools:/usr/bin", "TOOL": "a=b", "HOME": "/root", "SHARED": "image"}
    withheld = {"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI": "/x", "ECS_AGENT_URI": "x"}
    link = run(MemoryLink(["env"], env={"SHARED": "declared"}), env=image | withheld)
    env = dict(line.split("=", 1) for line in link.output.splitlines())
    assert {name: env[name] for name in env.keys() - {"PWD", "SHLVL", "_"}} == {
        "PATH": "/opt/tools:/usr/bin:/run/orchestrate-runner/bin",
        "TOOL": "a=b",
        "SHARED": "declared",
        "HOME": "/home/agent",
        "TMPDIR": "/tmp",
        "LANG": "C.UTF-8",
        "ORCHESTRATE_CONTEXT": "/run/orchestrate/context.json",
        "ORCHESTRATE_INPUTS": "/run/orchestrate/inputs",
        "ORCHESTRATE_OUTPUTS": "/run/orchestrate/outputs",
        "ORCHESTRATE_SOCKET": "/run/orchestrate/socket",
    }


def test_the_token_is_in_nothing_that_the_agent_can_read(run, api):
    command = """
cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline; ls -l /proc/[0-9]*/fd/
find /run /tmp /work /home /etc -type f -exec cat {} +; true
"""
    link = run(MemoryLink(command))
    assert "ORCHESTRATE_SOCKET=" in link.output
    assert "/proc/1/environ: Permission denied" in link.log
    assert api.token not in link.output + link.log


def test_what_is_the_runners_cannot_be_changed(run, image):
    (image / "run/orchestrate").mkdir(parents=True)
    (image / "run/orchestrate/stale").touch()
    (image / "run").chmod(0o777)
    link = run(MemoryLink("ls /run/orchestrate; find /run ! -type l -writable; true"))
    listed, writable = link.output.split()[:5], sorted(link.output.split()[5:])
    assert listed == ["context.json", "inputs", "outputs", "prompt", "socket"]
    assert writable == ["/run/orchestrate/outputs", "/run/orchestrate/socket"]


@pytest.mark.parametrize(("command", "fetches"), [("stat -c %s", 0), ("wc -c <", 1)])
def test_a_large_context_is_downloaded_only_if_it_is_opened(run, api, command, fetches):
    link = MemoryLink(
        f"{command} /run/orchestrate/context.json",
        context=[{"blob": "result"}],
        context_size=100_000,
        blobs={"result": b"1" * 100_000},
    )
    assert (run(link).output, api.count("store")) == ("100000\n", fetches)


def test_the_images_files_stay_and_the_workflows_replace_them(run, image):
    for name in ("work/src/kept", "work/src/both", "work/folder/old", "home/agent/.rc", "opt/x"):
        (image / name).parent.mkdir(parents=True, exist_ok=True)
        (image / name).write_text("image\n")
    for name in ("replaced", "untouched"):
        (image / "work" / name).symlink_to("/opt")
    files = archive(dict.fromkeys(("src/both", "folder", "replaced/x"), b"workflow\n"))
    command = "cat src/kept src/both folder replaced/x /opt/x; touch src/kept ~/.rc"
    link = run(MemoryLink(command, files={"blob": "files"}, blobs={"files": files}))
    assert link.output.split() == ["image", "workflow", "workflow", "workflow", "image"]
    assert [(image / name).stat().st_uid for name in ("opt", "opt/x")] == [0, 0]


@pytest.mark.parametrize(("policy", "error"), [("none", errno.ENETUNREACH), ("open", 0)])
def test_the_network_policy(run, api, policy, error):
    source = f"""
import socket
socket.socketpair()
try:
    socket.create_connection({api.server_address}).close()
    print(0)
except OSError as error:
    print(error.errno)
"""
    link = run(MemoryLink(python(source)), env={"ORCHESTRATE_NETWORK": policy})
    assert link.output == f"{error}\n"


def test_no_process_outlives_its_command(run):
    link = MemoryLink(
        "grep -h State /proc/$(cat pid)/status | grep -v zombie; true",
        before_run="setsid sh -c 'echo $$ >pid; exec sleep 300' & until [ -s pid ]; do :; done",
    )
    assert run(link).output == ""


def test_orphans_are_reaped(run):
    command = "(true & echo $! >orphan); while kill -0 $(cat orphan); do sleep 0.01; done"
    assert run(MemoryLink(command)).ending == ("exited", 0)


def test_a_timeout_reaches_other_sessions(run):
    child = "trap 'echo tidied >&2; exit' TERM; sleep 300 & wait"
    link = run(MemoryLink(f'setsid sh -c "{child}" & wait', after_run="echo after", timeout=5))
    assert link.ending == ("timeout", 143)
    assert link.log.endswith("tidied\nafter\n")


def test_sigterm_ships_the_log_and_does_not_finish(start, image):
    sleeper = Sleeper()
    command = f"echo last words >&2; orchestrate-agent progress 1; touch said; {sleeper}"
    link = MemoryLink(command, after_run="echo RAN")
    task = start(link)
    eventually((image / "work/said").exists)
    task.send(signal.SIGTERM)
    assert task.ended() == (143, "orchestrate: Stopped by SIGTERM.\n")
    assert (link.log, link.outcome, sleeper.alive()) == ("last words\n", None, False)


def test_sigterm_gives_the_command_its_grace_period(start):
    tidy = "trap 'sleep 0.2; echo tidied >&2; exit' TERM"
    command = f"{tidy}; orchestrate-agent checkpoint 1; while :; do sleep 0.05; done"
    link = MemoryLink(command, grace={"stop": 60, "timeout": None})
    task = start(link)
    link.checkpointed()
    task.send(signal.SIGTERM)
    assert (task.ended()[0], link.outcome) == (143, None)
    assert link.log.endswith("tidied\n")


def test_a_filter_finishes_after_the_command(run):
    link = run(MemoryLink(["bash", "-c", "exec > >(sleep 0.2; sort -r); seq 2"]))
    assert link.output == "2\n1\n"


def test_sigterm_ends_the_bootstrap_too(start, api):
    api.troubles["program"] = [503] * 100
    task = start(MemoryLink("true"))
    eventually(lambda: api.requests)
    task.send(signal.SIGTERM)
    assert task.ended()[0] == 143


@pytest.mark.parametrize("route", ["program", "begin", "report", "finish"])
def test_a_lost_lease_is_no_failure(run, api, route):
    api.troubles[route] = [401]
    assert run(MemoryLink("orchestrate-agent checkpoint 1")).outcome is None
    assert api.requests[-1][0] == route


def test_the_bootstrap_tries_again(run, api):
    api.troubles["program"] = [429, "cut short"]
    assert run(MemoryLink("echo done")).output == "done\n"


@pytest.mark.parametrize(("route", "status"), [("program", 404), ("program", 302), ("finish", 400)])
def test_an_api_that_refuses(start, api, route, status):
    api.troubles[route] = [status] * 10
    code, said = start(MemoryLink("true")).ended()
    assert (code, said.count("\n"), api.count("elsewhere")) == (72, 1, 0)
    assert str(status) in said


def refused(task, api):
    code, said = task.ended()
    assert (code, said.count("\n"), api.link.calls) == (70, 1, [])
    return said


def test_no_start_without_the_right_to_change_user(start, api):
    task = start(MemoryLink("true"), options=["--cap-drop", "CAP_SETUID"])
    assert "another user" in refused(task, api)


def test_no_start_without_the_filter(start, api, tmp_path):
    prctl = {"x86_64": 157, "aarch64": 167}[os.uname().machine]
    no_seccomp = [
        (kernel.LOAD, 0, 0, kernel.NUMBER),
        (kernel.IF_EQUAL, 0, 3, prctl),
        (kernel.LOAD, 0, 0, kernel.FIRST_ARGUMENT),
        (kernel.IF_EQUAL, 0, 1, kernel.PR_SET_SECCOMP),
        (kernel.RETURN, 0, 0, kernel.FAIL | errno.EINVAL),
        (kernel.RETURN, 0, 0, kernel.ALLOW),
    ]
    path = tmp_path / "filter"
    path.write_bytes(b"".join(kernel.INSTRUCTION.pack(*each) for each in no_seccomp))
    with path.open("rb") as file:
        options = ["--seccomp", str(file.fileno())]
        task = start(MemoryLink("true"), options=options, pass_fds=[file.fileno()])
    assert "network_policy: none" in refused(task, api)


def test_no_start_with_a_python_that_the_agent_could_change(start, api, image):
    (image / "work").mkdir()
    options = ["--ro-bind", "/usr", "/work/python"]
    task = start(MemoryLink("true"), options=options, python="/work/python/bin/python3")
    assert "could change /work/python" in refused(task, api)


def test_no_start_with_a_python_that_the_agent_cannot_run(start, api, image):
    (image / "root").mkdir(mode=0o700)
    options = ["--ro-bind", "/usr", "/root/python"]
    task = start(MemoryLink("true"), options=options, python="/root/python/bin/python3")
    assert "cannot run /root/python" in refused(task, api)


def test_a_snapshot_is_of_the_agents_folder_and_is_the_agents_again(run, image):
    (image / "etc/private").write_text("root's")
    first = run(MemoryLink("mkdir d; echo 1 >d/f; ln -s /etc/private l; exit 1", snapshot=True))
    [blob] = first.reported("snapshot")
    with tarfile.open(fileobj=first.open(blob)) as saved:
        assert {at.name: at.linkname for at in saved} == {"d": "", "d/f": "", "l": "/etc/private"}
    (image / "work/d/f").unlink(missing_ok=True)
    second = MemoryLink("echo 2 >>d/f; cat d/f", restore=blob, blobs=first.blobs)
    assert run(second).output == "1\n2\n"


def test_a_snapshot_is_saved_after_a_timeout(run):
    link = run(MemoryLink("sleep 100", timeout=0.1, snapshot=True))
    assert link.outcome["ending"] == "timeout"
    assert link.reported("snapshot")[0] in link.blobs


def test_a_task_volume_is_emptied_for_each_attempt_on_the_same_disk(run, image):
    scratch = {"ORCHESTRATE_SCRATCH": json.dumps({"/data": False})}
    run(MemoryLink("mkdir /data/d; touch /data/d/f; chmod 0 /data/d"), env=scratch)
    assert (image / "data/d/f").exists()
    assert run(MemoryLink("ls -A /data; echo end"), env=scratch).output == "end\n"
