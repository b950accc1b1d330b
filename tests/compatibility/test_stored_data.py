"""Data that a release stored opens whole, and its runs under way go on to their end.

Only the command line and HTTP are used, so that this holds however the code is arranged.
"""

import json
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.acceptance.command import Command, eventually

STORED = Path(__file__).parent / "stored"
FIXTURES = sorted(STORED.glob("*.tar.gz"))
# It has two runs, and no `made.json` to name them.
FIRST = STORED / "format-1.tar.gz"


@pytest.fixture(params=[path for path in FIXTURES if path != FIRST], ids=lambda path: path.name)
def cli(request, tmp_path):
    """The command on a copy of a stored folder, with its `runs` by name and a viewer's `token`."""
    cli = _opened(request.param, tmp_path)
    made = json.loads((tmp_path / "made.json").read_text())
    cli.runs, cli.token = made["runs"], made["token"]
    return cli


def test_there_are_stored_folders():
    assert {FIRST, STORED / "format-1-bd4cd2d.tar.gz"} <= set(FIXTURES)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_folder_of_an_earlier_version_opens_whole(tmp_path, fixture):
    cli = _opened(fixture, tmp_path)
    for words, then in json.loads((tmp_path / "expected.json").read_text()):
        now = cli.json(*words)
        for entry in now if words == ["inbox"] else ():
            if entry["waits_for"]:  # its command has gained the id of the wait, and nothing else
                before, named, after = entry["command"].partition(
                    f" --wait {entry['waits_for']['id']}"
                )
                assert named
                entry["command"] = before + after
        assert _within(then, now), words


def test_the_waiting_run_of_the_first_folder_goes_on(tmp_path):
    cli = _opened(FIRST, tmp_path)
    [waiting] = [run["id"] for run in cli.json("list") if run["state"] == "running"]
    assert cli.json("approve", waiting)["result"] == "x of 2, with a secret of 6"


@pytest.mark.parametrize(
    ("name", "verb", "result"),
    [
        ("approval", "approve", "x of 2, with a secret of 6"),
        ("review", "approve", "drafted and published"),
        ("sensitive", "approve", "600 SHOWN HUSH-HUSH SAMPLE"),
        ("paused", "resume", "paused and resumed"),
        ("killed", "resume", "killed and resumed"),
        ("failed", "retry", "kept and retried"),
    ],
)
def test_a_run_goes_on_to_its_end_and_redoes_nothing(cli, name, verb, result):
    run_id = cli.runs[name]
    done = [step for step in cli.json("status", run_id)["steps"] if step["state"] == "completed"]
    events = cli.json("events", run_id)
    run = cli.json(verb, run_id)
    assert (run["state"], run["result"].splitlines()[0]) == ("completed", result)
    assert [step for step in done if step not in run["steps"]] == []
    assert cli.json("events", run_id)[: len(events)] == events
    assert "hush-hush" not in json.dumps(run)


def test_the_answer_to_a_question_whose_container_died_reaches_the_next_attempt(cli):
    [step] = cli.json("status", cli.runs["question"])["steps"]
    wait = step["waits_for"]["id"]
    run = cli.json("answer", cli.runs["question"], "--wait", wait, "--text", "Because")
    assert (run["state"], run["result"]) == ("completed", "Because")


def test_resume_restarts_a_question_whose_container_died(cli):
    [dead] = cli.json("status", cli.runs["question"])["steps"]
    [alive] = cli.json("resume", cli.runs["question"], exits=3)["steps"]
    assert alive["waits_for"]["id"] != dead["waits_for"]["id"]
    run = cli.json("answer", cli.runs["question"], "--text", "Because")
    assert (run["result"], run["steps"][0]["attempts"]) == ("Because", 1)


@pytest.mark.parametrize("name", ["finished", "archived"])
def test_an_ended_run_has_its_result_log_and_artifact(cli, name):
    run_id = cli.runs[name]
    assert cli.json("status", run_id)["result"].split() == [str(n) for n in range(1, 601)]
    assert "logged" in cli("logs", run_id).stdout
    cli("artifacts", run_id, "--download", "files")
    assert [path.read_text() for path in (cli.folder / "files").rglob("a.txt")] == ["a\n"]


def test_an_archived_run_stays_archived(cli):
    assert "archived" in cli("retry", cli.runs["archived"], "--step", "long", exits=2).stderr


def test_serve_takes_the_key_fires_the_schedule_and_carries_on_the_killed_run(cli):
    def started():
        firings = viewer.json("schedule", "history", "--id", "often")["firings"]
        return [firing["run"] for firing in firings if firing["outcome"] == "started"]

    with _serving(cli) as url:
        viewer = Command(cli.folder, ORCHESTRATE_URL=url, ORCHESTRATE_TOKEN=cli.token)
        assert viewer.json("status", eventually(started)[0], "--follow")["result"] == "Fired."
        killed = viewer.json("status", cli.runs["killed"], "--follow")
        assert killed["result"] == "killed and resumed"
        assert "operator" in viewer("approve", cli.runs["review"], exits=2).stderr


def test_a_server_without_a_sandbox_does_not_unconfine_a_stored_run(cli):
    with _serving(cli, "--no-sandbox"):
        assert cli.json("status", cli.runs["killed"], "--follow")["state"] == "completed"
    assert "goes on in bubblewrap" in json.dumps(cli.json("events", cli.runs["killed"]))


def _opened(fixture, folder):
    """Unpack a stored folder. Its runs grow older every day, so retention is put off."""
    with tarfile.open(fixture) as archive:
        archive.extractall(
            folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {})
        )
    return Command(folder, ORCHESTRATE_RETENTION_DAYS="36500")


@contextmanager
def _serving(cli, *flags):
    with cli.start("serve", "--port", 0, "--json", *flags) as process:
        try:
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()
            errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors) == (0, False)


def _within(then, now):
    """Later versions may add fields."""
    if isinstance(then, dict):
        return all(key in now and _within(value, now[key]) for key, value in then.items())
    if isinstance(then, list):
        return len(then) == len(now) and all(map(_within, then, now))
    return then == now
