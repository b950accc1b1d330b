"""Secrets and sensitive input reach the agent, and are nowhere else afterwards."""

import json
from contextlib import suppress
from pathlib import Path

from orchestrate.runner.link.log import HEAD_BYTES
from tests.acceptance.command import latest, paths_under
from tests.acceptance.serving import serving

# Any eight letters of either would be a leak, however a store escapes the rest.
SECRET = 'qzxwvkjq"é/zqkxjvwz'
SENSITIVE = "jvqxkzwj\\wzvjqkxz"
TRACES = ("qzxwvkjq", "zqkxjvwz", "jvqxkzwj", "wzvjqkxz")

LEAKY = f"""
sensitive: [token]
input: {{token: , plain: shown}}
containers: [{{id: trusted, secrets: [KEY]}}]
tasks:
  - id: leak
    container: trusted
    prompt: "Use {{{{ input.token }}}}. {"Long enough for a blob. " * 50}"
    retry: {{attempts: 2, delay: 0}}
    next_task: gate
    command:
      - python3
      - -c
      - |
        import json, os, subprocess, sys, time
        context = json.load(open(os.environ["ORCHESTRATE_CONTEXT"]))
        key, token = os.environ["KEY"], context["input"]["token"]
        call = lambda *words: subprocess.run(["orchestrate-agent", *words], check=True)
        if not context["checkpoint"]:
            sys.stderr.write(key[:9]); sys.stderr.flush(); time.sleep(0.2)
            sys.stderr.write(key[9:] + json.dumps([key, token]))
            call("progress", "5", "." * 490 + key)
            call("checkpoint", json.dumps([key, token]))
            call("fail", "--reason", token, "--prompt", "." * 7990 + key)
        else:
            sys.stderr.write("." * ({HEAD_BYTES} - 10) + key + "." * 2_000_000)
            prompt = sys.stdin.read()
            lengths = [len(key), len(token), token in prompt]
            print(json.dumps([lengths, key, prompt[:40], context["checkpoint"], context["input"]]))
  - {{id: gate, condition: "size(input.token) == {len(SENSITIVE)}", true_next_task_id: each}}
  - {{id: each, foreach_from: "[input.token]", foreach_template_task_id: one}}
  - {{id: one, command: "true"}}
  - {{id: broken, prompt: "{{{{ input[input.token] }}}}", command: cat}}
"""


def traces_in(folder):
    stored = {}
    for path in filter(Path.is_file, paths_under(folder)):
        with suppress(FileNotFoundError):  # a background process tidies up after its run's end
            stored[path] = path.read_bytes()
    assert folder / "orchestrate.db" in stored
    return [path for path, data in stored.items() if any(at.encode() in data for at in TRACES)]


def test_values_are_usable_and_nowhere_to_be_found(cli):
    cli("secret", "create", "--id", "KEY", stdin=SECRET)
    run = cli.run(LEAKY, "--input", f"token={SENSITIVE}", exits=1)
    lengths, key, prompt, checkpoint, given = latest(run, "leak")["result"]
    assert lengths == [len(SECRET), len(SENSITIVE), True]
    assert (key, prompt[:8], checkpoint) == ("***", "Use ***.", ["***", "***"])
    assert run["input"] == given == {"token": "***", "plain": "shown"}
    assert "sensitive value" in latest(run, "each")["escalation"]["reason"]
    assert "no key '***'" in latest(run, "broken")["escalation"]["reason"]
    logs = cli("logs", run["id"]).stdout
    assert '***["***", "***"]' in logs
    said = json.dumps(run) + logs + cli("events", run["id"], "--json").stdout
    assert not any(trace in said for trace in TRACES)
    assert traces_in(cli.home) == []


def test_a_large_input_is_uploaded_without_its_sensitive_part(tmp_path):
    task = {"id": "t", "prompt": "{{ input.token }}{{ input.pin }}", "command": "wc -c"}
    workflow = {"sensitive": ["token", "pin"], "input": {"pin": SECRET, "a": "." * 600_000}}
    with serving(tmp_path) as host:
        given = {"token": SENSITIVE, "b": "." * 600_000}
        run = host.client.wait(host.client.start(workflow | {"tasks": [task]}, given).id)
    assert run.result == str(len((SENSITIVE + SECRET).encode()))
    assert traces_in(host.home) == []


def test_a_missing_secret_is_refused_and_a_stored_workflow_keeps_its_keys_sensitive(cli):
    file = cli.write(
        "containers: [{id: c, secrets: KEY}]\ntasks: [{id: t, container: c, command: cat}]"
    )
    assert "orchestrate secret create --id KEY" in cli("run", file, exits=2).stderr
    assert cli.json("list") == []

    text = "name: w\nsensitive: token\ninput: {token: %s}\ntasks: [{id: t, command: cat}]"
    assert "unencrypted" in cli("apply", cli.write(text % "abc"), exits=2).stderr
    cli("apply", cli.write(text % ""))
    cli("task", "start", "--id", "t", "--input", f"token={SENSITIVE}")
    assert cli.json("task", "status", "--id", "t", "--follow")["input"] == {"token": "***"}
    assert traces_in(cli.home) == []
