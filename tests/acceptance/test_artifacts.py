import os

from tests.acceptance.command import latest, results
from tests.acceptance.serving import serving, user_of

FLOW = """
agents:
  - id: worker
    command: |
      echo "$ORCHESTRATE_ITEM" > "$ORCHESTRATE_OUTPUTS/f"
      cd "$ORCHESTRATE_INPUTS" && echo $(find * -type f 2>/dev/null | sort)
groups:
  - {id: fan, type: Parallel, children: [left, inner], next: each}
  - {id: inner, children: [first, second]}
tasks:
  - {id: seed, agent: worker, next_task: gate}
  - {id: gate, condition: "true", true_next_task_id: jump, false_next_task_id: never}
  - {id: never, agent: worker}
  - {id: jump, goto_target_task_id: fan}
  - {id: left, agent: worker}
  - {id: first, agent: worker}
  - {id: second, agent: worker}
  - {id: each, foreach_items: [a, b], foreach_template_task_id: item, next_task: last}
  - {id: item, agent: worker}
  - {id: last, agent: worker, depends_on: [left, {id: seed, type: ordering}]}
"""

RETRIED = r"""
tasks:
  - id: write
    retry: {delay: 0}
    next_task: read
    command: |
      cd "$ORCHESTRATE_OUTPUTS"; touch "attempt-$ORCHESTRATE_ATTEMPT"
      test "$ORCHESTRATE_ATTEMPT" = 2 || exit 1
      head -c 9000000 /dev/zero > "$(printf 'b\377g')"
      printf '#!/bin/sh\necho ran' > run; chmod +x run; ln -s /etc/passwd link
  - {id: read, command: '"$ORCHESTRATE_INPUTS/write/run"'}
"""

FAILING = """
tasks:
  - id: fail
    retry: {attempts: 2, delay: 0}
    allow_failure: true
    next_task: redo
    command: echo $ORCHESTRATE_ATTEMPT > $ORCHESTRATE_OUTPUTS/report; exit 1
  - id: redo
    retry: {delay: 0}
    verify: {command: grep good}
    next_task: read
    command: |
      ls $ORCHESTRATE_INPUTS
      if [ $ORCHESTRATE_ATTEMPT = 1 ]; then touch $ORCHESTRATE_OUTPUTS/bad; else echo good; fi
  - {id: read, command: ls $ORCHESTRATE_INPUTS}
"""


def test_a_step_gets_the_files_of_those_that_it_follows(cli):
    run = cli.run(FLOW)
    got = {step["task"]: step["result"] for step in run["steps"]}
    assert [got[task] for task in ("seed", "left", "first", "second", "last")] == [
        *("", "seed/f", "seed/f", "first/f"),
        "item/0/f item/1/f left/f",
    ]
    assert results(run, "item") == ["first/f left/f second/f", "first/f item/0/f left/f second/f"]
    cli("artifacts", run["id"], "--step", "item", "--download", "saved")
    assert (cli.folder / "saved/item/1/f").read_text() == "b\n"
    assert "Did you mean" in cli("artifacts", run["id"], "--step", "iten", exits=2).stderr


def test_those_of_the_attempt_that_completes_are_listed_and_downloaded(tmp_path):
    with serving(tmp_path) as host:
        user = user_of(host, tmp_path)
        run = user.run(RETRIED)
        listed = user.json("artifacts", run["id"], "--download", "saved")
        paged = list(host.client._items(f"/runs/{run['id']}/artifacts", limit=1))
    assert latest(run, "read")["result"] == "ran"
    assert [at["encoded_path"] for at in listed] == ["attempt-2", "b%FFg", "run"]
    assert paged == listed
    assert (tmp_path / "saved/write" / os.fsdecode(b"b\xffg")).stat().st_size == 9_000_000
    assert os.access(tmp_path / "saved/write/run", os.X_OK)


def test_those_of_failed_and_rejected_attempts_are_kept_apart(tmp_path):
    with serving(tmp_path) as host:
        user = user_of(host, tmp_path)
        run = user.run(FAILING)
        listed = user.json("artifacts", run["id"])
        everything = user.json("artifacts", run["id"], "--all-attempts", "--download", "saved")
        paged = list(host.client._items(f"/runs/{run['id']}/artifacts", limit=1))
    assert (latest(run, "redo")["result"], latest(run, "read")["result"]) == ("good", "")
    assert [(at["task"], at["attempt"], at["failed"]) for at in everything] == [
        ("fail", 1, True),
        ("fail", 2, True),
        ("redo", 1, True),
    ]
    assert listed == paged == everything[:2]
    assert (tmp_path / "saved/fail@failed-attempt-1/report").read_text() == "1\n"
    assert (tmp_path / "saved/redo@failed-attempt-1/bad").exists()
