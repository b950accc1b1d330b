"""Stored definitions through the command: on this machine, and against a real `serve`."""

import pytest

from tests.acceptance.command import Command, results
from tests.acceptance.serving import serving, user_of

FLOW = """\
input: {version: 3.10, n: 1}
files: [data.txt]
start: read
tasks:
  - {id: read, command: cat data.txt, next_task: tell}
  - {id: tell, prompt_file: prompt.md, agent: parrot}
"""


@pytest.fixture(params=["local", "served"])
def user(request, tmp_path):
    if request.param == "local":
        yield Command(tmp_path)
        return
    (tmp_path / "host").mkdir()
    with serving(tmp_path / "host") as host:
        yield user_of(host, tmp_path)


def test_a_catalogue_from_files_and_flags_to_a_result(user):
    user.write("sand", "data.txt")
    user.write("{{ result }} {{ input.version }} {{ input.n + 1 }}\n", "prompt.md")
    user.write(FLOW, "flow.yaml")
    said = user("apply", "flow.yaml", exits=2).stderr
    assert "flow.yaml:6: task 'tell': there is no agent 'parrot'" in said
    flags = ["--name", "Parrot", "--skills", "a,b", "--command", '["cat"]']
    assert user.json("agent", "create", *flags)["skills"] == ["a", "b"]
    assert "+ workflow flow" in user("apply", "flow.yaml").stdout
    assert user.json("apply", "flow.yaml")["changes"] == []

    run = user.json("workflow", "start", "--id", "flow", "--input", "n=2")
    ended = user.json("task", "status", "--id", "tell", "--follow")
    assert (ended["id"], results(ended, "tell")) == (run["id"], ["sand 3.10 3"])

    user.write(FLOW.replace("cat data", "wc data"), "flow.yaml")
    difference = user("apply", "flow.yaml", "--dry-run").stdout
    assert '~ task read\n    command: "cat data.txt" → "wc data.txt"' in difference
    assert "task 'tell'" in user("agent", "delete", "--id", "parrot", exits=2).stderr

    user.write("prompt: Hello\nskills: [a]", "Bare one.yaml")
    assert results(user.json("run", "Bare one.yaml"), "bare-one") == ["Hello"]
    assert [task["id"] for task in user.json("task", "list")] == ["read", "tell"]
    assert user.json("doctor")["ok"]


def test_flags_take_lists_pairs_and_switches(cli):
    flags = ["--resources", "cpu=1,memory=512MiB", "--env", "A=1,2", "--env", "B=007", "--spot"]
    made = cli.json("container", "define", "--image", "python:3.13", *flags)
    assert made["resources"] == {"cpu": 1, "memory": 512}
    assert (made["id"], made["env"], made["spot"]) == (
        "python-3-13",
        {"A": "1,2", "B": "007"},
        True,
    )
    update = ["container", "update", "--id", made["id"]]
    changed = cli.json(*update, "--env", "A=", "--resources", "", "--no-spot")
    assert (changed["env"], changed["spot"], "resources" in changed) == ({"B": "007"}, False, False)
    assert "--resources: " in cli(*update, "--resources", "memory=lots", exits=2).stderr

    cli.write(cli("container", "get", "--id", made["id"]).stdout, "printed.yaml")
    assert cli.json("container", "update", "-f", "printed.yaml") == changed


def test_a_workflow_keeps_its_tasks_to_itself(cli):
    cli.write("input: {n: 3.10}\ntasks: [{id: a, prompt: '{{ input.n }}', command: cat}]", "w.yaml")
    cli.write(cli("workflow", "create", "-f", "w.yaml").stdout, "printed.yaml")
    cli("workflow", "update", "-f", "printed.yaml")
    assert cli.json("workflow", "start", "--id", "w", "--follow")["result"] == "3.10"
    assert cli.json("task", "list") == []


def test_a_bad_file_makes_no_data_folder(cli):
    name = cli.write("tasks: [{id: a, prompt: p, agent: ghost, container: c, task_tags: [x]}]")
    assert "workflow.yaml:1" in cli("run", name, exits=2).stderr
    assert not cli.home.exists()


def test_a_hard_prompt_runs_whole_with_a_warning(cli):
    hard = "prompt: p, resolve_time_estimate: 90"
    tasks = f"[{{id: a, {hard}}}, {{id: b, {hard}, split: false}}, {{id: c, prompt: p}}]"
    name = cli.write(f"agents: [{{id: w, command: cat}}]\ntasks: {tasks}")
    [warning] = cli.json("validate", name)["warnings"]
    assert "'a' is estimated Hard, and runs whole" in warning["message"]


def test_a_task_runs_in_the_container_of_its_image_and_shows_its_logs(user):
    user.write("Hello", "prompt.md")
    user("container", "define", "--image", "img:v2", "--env", "WHO=defined")
    flags = ["--prompt-file", "prompt.md", "--container", "img:v2", "--command", "echo $WHO >&2"]
    flags += ["--tools", "cat"]  # which the container does not declare
    user("task", "create", "--name", "Second", "--command", "echo later >&2")
    user("task", "create", "--name", "First", *flags, "--next-task", "second")
    assert "has not run yet" in user("task", "logs", "--id", "first", exits=2).stderr
    user("task", "start", "--id", "first")
    assert user("task", "logs", "--id", "first", "--follow").stdout == "first | defined\n"
    assert (
        user.run("tasks: [{id: a, container: 'img:v2', command: echo $WHO}]")["result"] == "defined"
    )
