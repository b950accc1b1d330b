"""The warnings that `validate`, `run`, `apply` and `retry` print."""

import json

from tests.acceptance.command import Command
from tests.acceptance.serving import serving, user_of

MISTAKEN = """\
input: {bug: }
tasks:
  - {id: a, command: cat, prompt: "{{ size(result) }}"}
  - {id: b, command: cat, prompt: "{{ input.bug }} {{ input.bgu }}", depends_on: a}
agents: [{id: idle, name: \N{NO-BREAK SPACE}Idle}]
webhooks: [{id: h, url: "https://example.test", secret: KEY, events: [run_faild]}]
"""
FAILING = """\
files: check.sh
tasks: [{id: a, command: sh check.sh, prompt_file: p.md, retry: {attempts: 1}}]
"""


def warned_lines(result):
    lines = [line for line in result.stderr.splitlines() if line.startswith("Warning: workflow")]
    return sorted(int(line.split(":")[2]) for line in lines)


def test_each_command_prints_the_warnings_with_their_lines(cli):
    name = cli.write(MISTAKEN)
    checked = cli("validate", name)
    assert warned_lines(checked) == [3, 4, 5, 5, 6]
    assert "Note: workflow.yaml:6: `run` does not arm webhook 'h'" in checked.stderr
    assert warned_lines(cli("apply", name, "--dry-run")) == [3, 4, 5, 5, 6]
    ran = cli("run", name, "--input", "bug=1", "--input", "bgu=2")
    assert warned_lines(ran) == [3, 5, 5, 6, 6]


def failed_run(cli):
    cli.write("exit 1", "check.sh")
    cli.write("Hello", "p.md")
    return cli.run(FAILING, exits=1)["id"]


def test_retry_warns_of_files_that_changed(cli):
    run = failed_run(cli)
    (other := cli.folder / "other").mkdir()
    elsewhere = Command(other, ORCHESTRATE_HOME=str(cli.home))
    cli.write(f"# A comment\n{FAILING}")
    assert "has changed" not in elsewhere("retry", run, exits=1).stderr
    cli.write("exit 0", "check.sh")
    assert "'files' has changed" in elsewhere("retry", run, exits=1).stderr
    cli.write("Goodbye", "p.md")
    cli.write(FAILING.replace("sh check.sh", "cat"))
    said = elsewhere("retry", "--failed", exits=1).stderr
    assert f"workflow.yaml, {cli.folder}/p.md have changed" in said
    assert f"orchestrate run {cli.folder}/workflow.yaml" in said
    for name in ("workflow.yaml", "p.md"):
        (cli.folder / name).unlink()
    assert "changed" not in elsewhere("retry", run, exits=1).stderr


def test_retry_warns_in_a_deployment_which_never_learns_the_path(tmp_path_factory, tmp_path):
    with serving(tmp_path_factory.mktemp("host")) as host:
        run = failed_run(user := user_of(host, tmp_path))
        user.write(FAILING.replace("sh check.sh", "cat"))
        assert "workflow.yaml has changed" in user("retry", run, exits=1).stderr
        seen = [host.client.run(run), host.client.export(run), *host.client.events(run)]
        assert str(tmp_path) not in json.dumps([each.model_dump(mode="json") for each in seen])


def test_lost_indentation_is_named_in_a_definition_that_is_stored(cli):
    file = cli.write("id: c\nenv:\nWHO: me\nresources:\ncpu: 1\n")
    said = cli("container", "create", "-f", file, exits=2).stderr
    assert ":3: the file has lost its indentation" in said
    assert "unknown field" not in said
