"""Write a data folder for later versions to open: python -m tests.compatibility.stored.make NAME

A second argument names a release's `orchestrate`, to write it in place of the installed one.
Add one whenever the format changes. Never replace one. It needs `faketime` on the path, since
only a run that ended long ago is archived.
"""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.acceptance.command import REPOSITORY, Command, eventually

CATALOGUE = """
agents: [{id: parrot, command: cat, max_concurrent_tasks: 1}]
tasks:
  - {id: nightly, prompt: Hello., schedule: "0 3 * * *"}
  - {id: echo, prompt: "{{ input.word }}", agent: parrot}
schedules: [{id: often, target: echo, input: {word: Fired.}, every: PT5S}]
"""
FINISHED = """
input: {version: 3.10}
tasks:
  - {id: long, command: seq 600; echo logged >&2; echo a > $ORCHESTRATE_OUTPUTS/a.txt}
"""
FAILED = """
tasks:
  - {id: first, command: echo kept, next_task: broken}
  - id: broken
    prompt: "{{ result }} and retried"
    command: '[ "$ORCHESTRATE_ATTEMPT" -gt 1 ] && cat'
    retry: {attempts: 1}
"""
APPROVAL = """
containers: [{id: trusted, secrets: [SAMPLE]}]
tasks:
  - {id: each, foreach_items: [x, y], foreach_template_task_id: say, next_task: gate}
  - {id: say, prompt: "{{ item }}", agent: parrot}
  - id: gate
    container: trusted
    approval: before
    prompt: "{{ result[0] }} of {{ result.size() }}"
    command: 'echo "$(cat), with a secret of ${#SAMPLE}"'
"""
REVIEW = """
tasks:
  - {id: draft, command: echo drafted, approval: after, next_task: publish}
  - {id: publish, prompt: "{{ result }} and published", command: cat}
"""
QUESTION = """
tasks: [{id: curious, command: orchestrate-agent ask Why}]
"""
PAUSED = """
tasks:
  - {id: first, command: echo paused, approval: after, next_task: second}
  - {id: second, prompt: "{{ result }} and resumed", command: cat}
"""
KILLED = """
tasks:
  - {id: first, command: echo killed, next_task: slow}
  - id: slow
    prompt: "{{ result }} and resumed"
    command: grep -q saved "$ORCHESTRATE_CONTEXT" && cat || {
      orchestrate-agent checkpoint '"saved"'; orchestrate-agent progress 50; sleep 900; }
"""
SENSITIVE = """
sensitive: [token]
input: {token: , plain: shown}
containers: [{id: trusted, secrets: [SAMPLE]}]
tasks:
  - {id: long, command: seq 600, next_task: gate}
  - {id: gate, prompt: "{{ result }}", command: tail -n 1, approval: before, next_task: use}
  - id: use
    container: trusted
    prompt: "{{ result }} {{ input.plain }} {{ input.token }}"
    command: echo "$(cat) $SAMPLE" | tr a-z A-Z
"""


def archived_and_asking(cli):
    """Start a run to archive and one that asks, under a `serve` that is then killed."""
    words = ["faketime", "-f", "-40d", cli.program, "run", cli.write(FINISHED), "--json"]
    old = json.loads(subprocess.check_output(words, cwd=cli.folder, env=cli.env))["id"]
    token = cli.json("key", "create", "--role", "operator")["token"]
    with cli.start("serve", "--port", 0, "--json") as server:
        try:
            url = json.loads(server.stdout.readline())["url"]
            user = Command(cli.folder, cli.program, ORCHESTRATE_URL=url, ORCHESTRATE_TOKEN=token)
            asking = user.run(QUESTION, exits=3)["id"]
            assert "archived" in cli("retry", old, "--step", "long", exits=2).stderr
        finally:
            server.kill()
    return {"archived": old, "question": asking}


def killed(cli):
    with cli.start("run", cli.write(KILLED)) as process:
        run_id = process.stdout.readline().split()[1]
        eventually(lambda: "progress" in process.stdout.readline())
        process.kill()
    return run_id


def fill(cli):
    """Store one of everything, and return the runs' ids by name, and a viewer's token."""
    cli("secret", "create", "--id", "SAMPLE", stdin="sample")
    runs = archived_and_asking(cli)
    cli("apply", cli.write(CATALOGUE))
    runs["finished"] = cli.run(FINISHED)["id"]
    runs["failed"] = cli.run(FAILED, exits=1)["id"]
    for name, text in (("approval", APPROVAL), ("review", REVIEW), ("paused", PAUSED)):
        runs[name] = cli.run(text, exits=3)["id"]
    cli("pause", runs["paused"])
    cli("approve", runs["paused"], exits=3)
    runs["sensitive"] = cli.run(SENSITIVE, "--input", "token=hush-hush", exits=3)["id"]
    runs["killed"] = killed(cli)
    return {"runs": runs, "token": cli.json("key", "create", "--role", "viewer")["token"]}


def readings(cli, ids):
    asked = [["list"], ["inbox"]]
    asked += [[kind, "list"] for kind in ("task", "agent", "key", "secret", "schedule")]
    asked += [["schedule", "history", "--id", id_] for id_ in ("nightly", "often")]
    asked += [[verb, id_] for id_ in ids for verb in ("status", "events", "logs", "artifacts")]
    return [[words, cli.json(*words)] for words in asked]


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def main(name, program=None):
    with tempfile.TemporaryDirectory() as folder:
        cli = Command(Path(folder), program, LOGNAME="someone")
        made = fill(cli)
        cli.write(json.dumps(made), "made.json")
        cli.write(json.dumps(readings(cli, made["runs"].values())), "expected.json")
        for transient in ("scratch", "peers"):
            shutil.rmtree(cli.home / transient, ignore_errors=True)
        for path in filter(Path.is_file, cli.folder.rglob("*")):
            assert not any(str(at).encode() in path.read_bytes() for at in (folder, REPOSITORY))
        with tarfile.open(Path(__file__).with_name(f"{name}.tar.gz"), "x:gz") as archive:
            for kept in ("data", "expected.json", "made.json"):
                archive.add(cli.folder / kept, kept, filter=anonymous)


if __name__ == "__main__":
    main(*sys.argv[1:])
