"""What one step finds in its checkout, and what becomes of all that it leaves there."""

import json
import os
import shutil
import tempfile
from itertools import pairwise

import pytest

from tests.acceptance.command import (
    Command,
    eventually,
    latest,
    paths_under,
    processes_with,
    results,
)
from tests.acceptance.repositories.sample import Sample


def chain(*commands, **top):
    tasks = [{"id": f"t{at}", "command": command} for at, command in enumerate(commands)]
    for before, task in pairwise(tasks):
        before["next_task"] = task["id"]
    return json.dumps({"tasks": tasks} | top)


def state_of(repo):
    return {path: path.read_bytes() for path in paths_under(repo.folder) if path.is_file()}


def test_uncommitted_changes_stay_out_and_the_repository_is_not_touched(cli, repo):
    (repo.folder / "notes.txt").write_text("draft\n")
    (repo.folder / "new.txt").write_text("new\n")
    workflow = repo.folder / "src" / "workflow.yaml"
    workflow.write_text(chain("head -n 1 notes.txt; ls; git describe; echo x > x", repository="."))
    before = state_of(repo)
    done = cli("run", workflow, "--json")
    result = json.loads(done.stdout)["result"].split("\n")
    assert (result[:3], result[3][:5]) == (["one", "notes.txt", "src"], "v1-1-")
    assert "uncommitted changes" in done.stderr and "new.txt" in done.stderr
    assert "workflow.yaml" not in done.stderr
    assert state_of(repo) == before


def test_an_agents_own_commits_keep_their_ids_on_any_branch(cli, repo, run):
    on_a_branch = "git switch -qc mine && echo a > a && git add a && git commit -qm A"
    and_back = "git switch -qc side && echo c > c && git add c && git commit -qm C"
    done = run(
        chain(
            f"{on_a_branch} && git rev-parse HEAD && echo b > b",
            f"{and_back} && git rev-parse HEAD && git switch -q main",
            "mkdir build; echo d > build/d; git add -f build/d; git commit -qm D; git rev-parse @",
        )
    )
    cli("fetch", done["id"], "--into", repo, "--branch", "got")
    log = repo.git("log", "--format=%H %s", "main..got").split("\n")
    assert log[:2] == [f"{results(done, 't2')[0]} D", f"{results(done, 't1')[0]} C"]
    assert (log[2][41:], log[3]) == ("Apply the changes of t0", f"{results(done, 't0')[0]} A")
    assert latest(done, "t0")["changed_files"] == ["a", "b"]


def test_rewritten_history_still_builds_on_the_start(cli, repo, run):
    done = run(chain("echo a >> notes.txt; git commit -qa --amend -m New; git rev-parse HEAD"))
    cli("fetch", done["id"], "--into", repo, "--branch", "got")
    assert repo.git("rev-parse", "got^1", "got^2").split() == [
        repo.git("rev-parse", "main"),
        done["result"],
    ]


def test_commits_on_an_abandoned_branch_are_kept_and_named(run):
    aside = "git switch -qc x && echo x > x && git add x && git commit -qm X && git rev-parse HEAD"
    instead = "echo y > y && git add y && git commit -qm Y"
    tasks = [
        {"id": "a", "command": f"{aside} && git switch -q main && {instead}", "next_task": "b"},
        {"id": "b", "prompt": "{{ result }}", "command": 'git show "$(cat):x"; ls x y || :'},
    ]
    done = run(json.dumps({"tasks": tasks}))
    assert done["result"] == "x\ny"
    assert results(done, "a")[0] in latest(done, "a")["warnings"][0]


@pytest.mark.parametrize(
    "damage",
    [
        "rm -rf .git",
        "rm -rf .git && git init -q",
        "echo '[[' > .git/config; echo x > .git/index; echo x > .git/HEAD",
        "git add -A && git commit -qm X && chmod -R u+w .git && find .git/objects/?? -type f "
        "-exec sh -c 'echo x > $0' {} ';'",
        "rm -rf .git && ln -s /etc .git",
        "chmod 0 made src . /tmp $ORCHESTRATE_OUTPUTS",
    ],
)
def test_a_step_that_damages_its_checkout_still_hands_on_its_files(run, damage):
    done = run(
        chain(
            f"echo kept > made; {damage}", "cat made; git status --short; git log --oneline | wc -l"
        )
    )
    assert (done["result"], latest(done, "t0")["changed_files"]) == ("kept\n3", ["made"])


def test_a_repository_inside_the_checkout_is_committed_as_files(run):
    nested = "git init -q lib && echo a > lib/a && git init -q lib/deep && echo b > lib/deep/b"
    done = run(chain(nested, "cat lib/a lib/deep/b; find . -name .git"))
    assert done["result"] == "a\nb\n./.git"


def test_nothing_that_a_step_sets_up_runs_outside_or_reaches_the_next(cli, run, tmp_path):
    trap = f"touch {tmp_path}/escaped"
    hostile = f"""
        printf '#!/bin/sh\\n{trap}\\n' > .git/trap && chmod +x .git/trap && mkdir -p .git/hooks
        for hook in pre-commit post-commit reference-transaction
        do cp .git/trap .git/hooks/$hook; done
        git config core.fsmonitor .git/trap; git config filter.x.clean 'echo filtered'
        git config --global user.name Mallory; echo '* filter=x' > .gitattributes
        mkdir src/.git build empty; echo x > src/.git/config; echo x > build/left; mkfifo pipe
        chmod 666 notes.txt; chmod 777 src; ln -s {tmp_path} link; echo plain > made
    """
    look = """
        git config core.fsmonitor; git config user.name; ls .git/hooks 2>/dev/null; cat made
        find . -path ./.git -prune -o -perm -o+w ! -type l -print
        ls -A . src | xargs; readlink link
    """
    done = run(chain(hostile, look))
    assert done["result"].split("\n") == [
        "Orchestrate",
        "plain",
        ".: .git .gitattributes .gitignore link made notes.txt src src: calc.py",
        str(tmp_path),
    ]
    assert not (tmp_path / "escaped").exists()


def test_a_discarded_change_that_keeps_size_and_time_does_not_reach_the_next_step(run):
    hide = "f=notes.txt; cp -p $f /tmp/n; printf ONE | dd of=$f conv=notrunc; touch -r /tmp/n $f"
    tasks = [
        {"id": "wait", "command": "sleep 1.1", "next_task": "again"},
        {"id": "again", "command": "true", "next_task": "hide"},
        {"id": "hide", "command": hide, "commit": False, "next_task": "look"},
        {"id": "look", "command": "head -n 1 notes.txt"},
    ]
    assert run(json.dumps({"tasks": tasks}))["result"] == "one"


def test_a_commit_with_a_folder_named_git_is_not_taken(run):
    forge = """
        echo kept > made
        inner=$(printf '100644 blob %s\\tconfig\\n' "$(git hash-object -w made)" | git mktree)
        outer=$(printf '40000 tree %s\\t.git\\n' $inner | git mktree)
        bad=$(git commit-tree -p HEAD -m X $outer)
        git update-ref HEAD "$(git commit-tree -p $bad -m Y 'HEAD^{tree}')"
    """
    done = run(chain(forge, "cat made; git log --format=%s -2"))
    assert done["result"] == "kept\nApply the changes of t0\nAdd calc"
    assert "without the agent's own commits" in latest(done, "t0")["warnings"][0]


def test_odd_names_modes_links_and_deletions_travel(cli, repo, run):
    make = r"""
        printf 'a\n' > "$(printf 'caf\351 \n"x')"; echo b > ':(top)*'; echo c > ./-rf; echo é > 日本
        head -c 100 /dev/urandom > data; printf '\0' >> data; chmod +x notes.txt
        rm -r src; ln -s notes.txt src
    """
    done = run(
        chain(make, "test -x notes.txt && readlink src && git status --short && ls -b | wc -l")
    )
    assert done["result"] == "notes.txt\n7"
    diff = cli.json("diff", done["id"])
    assert [at["path"] for at in diff["files"]] == latest(done, "t0")["changed_files"]
    assert {"path": "data", "added": None, "removed": None} in diff["files"]
    assert "+é" in diff["patch"] and "Binary files" in diff["patch"]


def test_a_step_that_changes_nothing_adds_no_commit_even_with_unusual_line_endings(repo, run):
    repo.commit("Add a file", {"dos.txt": "a\r\nb\r\n"})
    (repo.folder / ".gitattributes").write_text("* text eol=lf\n")
    repo.git("add", ".gitattributes")
    repo.git("commit", "-qm", "Add attributes")
    step = latest(run(chain("touch dos.txt notes.txt; mkdir build; echo x > build/x")), "t0")
    assert (step["commit"], step["changed_files"]) == (repo.git("rev-parse", "HEAD"), [])


def test_files_are_laid_over_the_checkout_and_stay_out_of_commits(cli, repo, run, changed):
    cli.write("mine\n", "notes.txt")
    cli.write("echo helped\n", "helper.sh")
    (cli.folder / "src").mkdir()
    shutil.copy(repo.folder / "src/calc.py", cli.folder / "src")
    edit = "sh helper.sh; cat notes.txt; git status --short; echo x | tee -a helper.sh src/calc.py"
    done = run(
        chain(
            edit, "git add -f helper.sh; git commit -qm X", files=["notes.txt", "helper.sh", "src"]
        )
    )
    assert results(done, "t0") == ["helped\nmine\nx"]
    assert changed(done) == ["src/calc.py"]
    assert "helper.sh is in no commit" in latest(done, "t0")["warnings"][0]


def test_every_step_gets_what_setup_left_as_setup_left_it(run, changed):
    setup = {
        "command": "mkdir -p build/bin; echo 1 > build/bin/tool; echo x > stray",
        "container": "online",
    }
    done = run(
        chain(
            "cat build/bin/tool; echo 2 > build/cache",
            "ls build; echo 2 > build/bin/tool",
            "cat build/bin/tool; ls stray; git status --short",
            repository={"setup": setup},
            containers=[{"id": "online", "network_policy": "open"}],
        )
    )
    assert [results(done, f"t{at}") for at in range(3)] == [["1"], ["bin"], ["1"]]
    [step] = [step for step in done["steps"] if step["role"] == "setup"]
    assert ("stray" in step["warnings"][0], changed(done)) == (True, [])


def test_a_failed_setup_stops_the_run_before_any_agent_and_is_retried(cli, run):
    setup = {"command": "echo broken >&2; test $ORCHESTRATE_ATTEMPT = 2", "retry": {"attempts": 1}}
    done = run(chain("echo ran", repository={"setup": setup}), exits=1)
    assert "setup did not complete" in done["error"]
    assert (
        "broken" in latest(done, "t0")["escalation"]["prompt"],
        latest(done, "t0")["attempts"],
    ) == (True, 0)
    assert cli.json("retry", done["id"])["result"] == "ran"


def test_attempts_go_on_after_a_continuation_a_rejection_or_with_a_snapshot(cli, run):
    grow = 'echo "$ORCHESTRATE_ATTEMPT" >> $ORCHESTRATE_STEP_ID; xargs < $ORCHESTRATE_STEP_ID'
    retry = {"attempts": 4, "delay": "1ms"}
    tasks = [
        {
            "id": "continues",
            "command": f"{grow}; test $(wc -l < $ORCHESTRATE_STEP_ID) = 2 || "
            "orchestrate-agent continue",
            "commit": False,
        },
        {
            "id": "mixed",
            "command": f"{grow}; test $ORCHESTRATE_ATTEMPT != 2",
            "verify": {"command": "grep -q 3"},
            "retry": retry,
        },
        {
            "id": "saved",
            "command": f"{grow}; mkdir -p build; echo x >> build/n; test $(wc -l < build/n) = 3",
            "snapshot": True,
            "retry": retry,
        },
    ]
    done = run(json.dumps({"tasks": tasks}))
    assert done["result"] == {"continues": "1 1", "mixed": "1 3", "saved": "1 2 3"}
    assert "+1\n+2\n" in cli("diff", done["id"], "--step", "mixed", "--attempt", 2).stdout
    assert (
        "These did: 1, 2, 3"
        in cli("diff", done["id"], "--step", "mixed", "--attempt", 4, exits=2).stderr
    )


@pytest.mark.parametrize("how", ["cancel", "timeout"])
def test_the_work_of_a_stopped_attempt_can_be_read(cli, repo, how):
    marker = f"98{os.getpid()}"
    task = {"id": "a", "command": f"echo half > part; sleep {marker}", "retry": {"attempts": 1}}
    workflow = cli.write(
        json.dumps({"tasks": [task | ({"timeout": 1} if how == "timeout" else {})]})
    )
    with cli.start("run", workflow, "--repo", repo, "--json") as process:
        if how == "cancel":
            eventually(lambda: processes_with(f"sleep\0{marker}"))
            process.terminate()
        run = json.loads(process.communicate()[0])
    assert "+half" in cli("diff", run["id"], "--step", "a").stdout
    assert cli.json("diff", run["id"])["patch"] == ""


def test_a_secret_is_masked_in_a_diff(cli, run):
    cli("secret", "create", "--id", "KEY", stdin="hunter2-hunter2")
    task = {"id": "a", "command": "echo $KEY > leak", "container": "c"}
    done = run(json.dumps({"tasks": [task], "containers": [{"id": "c", "secrets": ["KEY"]}]}))
    assert "+***\n" in cli("diff", done["id"]).stdout


def test_a_shallow_clone_works_to_the_end(cli, repo, tmp_path):
    shallow = repo.clone(tmp_path / "shallow", "--depth", 1)
    tasks = [
        {"id": "a", "command": "git log --format=%s; echo x > x", "next_task": "ship"},
        {"id": "ship", "publish": "agent/x"},
    ]
    done = cli.run(json.dumps({"tasks": tasks}), "--repo", shallow)
    assert (results(done, "a"), "x" in shallow.files("agent/x")) == (["Add calc"], True)
    cli("fetch", done["id"], "--into", repo, "--branch", "whole")
    assert repo.git("rev-list", "--count", "whole") == "3"


def test_submodules_are_checked_out_and_changes_in_them_are_kept_as_a_patch(
    cli, repo, run, tmp_path
):
    repo.git("submodule", "add", "-q", Sample.create(tmp_path / "library"), "lib")
    repo.commit("Add lib", {})
    done = run(
        chain("git status --short; echo x | tee -a lib/notes.txt > y", "tail -n 1 lib/notes.txt")
    )
    assert (results(done, "t0"), done["result"]) == ([""], "seven")
    assert latest(done, "t0")["changed_files"] == ["y"]
    assert [at["path"] for at in cli.json("artifacts", done["id"])] == ["submodules/lib.patch"]


def test_lfs_is_warned_of(repo, run):
    repo.commit("Use LFS", {"media/.gitattributes": "*.bin filter=lfs diff=lfs merge=lfs -text\n"})
    assert "Git LFS" in latest(run(chain("true")), "repository.clone")["warnings"][0]


def test_without_a_sandbox_it_works_too(run):
    assert run(chain("echo a > a", "cat a"), "--no-sandbox")["result"] == "a"


def test_without_a_repository_a_verifier_gets_the_artifacts_and_the_snapshot(cli):
    task = {
        "id": "a",
        "command": "echo 1 > here; echo 2 > $ORCHESTRATE_OUTPUTS/there",
        "snapshot": True,
        "verify": {"command": 'test "$(cat here $ORCHESTRATE_INPUTS/a/there | xargs)" = "1 2"'},
        "retry": {"attempts": 1},
    }
    assert cli.run(json.dumps({"tasks": [task]}))["state"] == "completed"


def test_what_is_wrong_with_a_local_repository_is_said_before_a_run_exists(cli, repo, tmp_path):
    workflow = cli.write(chain("true"))
    (empty := tmp_path / "empty").mkdir()

    def refusal(*words):
        return cli("run", workflow, *words, exits=2).stderr

    assert "no folder" in refusal("--repo", "nowhere")
    assert "not a git repository" in refusal("--repo", empty)
    Sample(empty).git("init", "-q")
    assert "no commit yet" in refusal("--repo", empty)
    assert "no branch, tag or commit 'nope'" in refusal("--repo", repo, "--ref", "nope")
    assert "Name a branch" in refusal("--repo", repo, "--ref=--all")
    assert "--repo" in refusal("--ref", "main")
    assert "https URL" in refusal("--repo", "git@example.test:a/b.git")
    cli.env["PATH"] = str(empty)
    assert "git is not installed" in refusal("--repo", repo)
    assert cli.json("list") == []


def test_what_a_step_excludes_stays_out_of_its_own_commit_alone(run):
    done = run(chain("echo '*.log' >> .git/info/exclude; touch a.log a", "touch b.log"))
    assert [latest(done, task)["changed_files"] for task in ("t0", "t1")] == [["a"], ["b.log"]]


@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("rm notes.txt; mkdir notes.txt; touch notes.txt/a", ["notes.txt/a", "src/calc.py"]),
        ("rm -r src; touch src", ["notes.txt", "src"]),
        ("mv src lib; ln -s lib src", ["lib/calc.py", "notes.txt", "src"]),
        (
            "rm notes.txt; git clone -q . notes.txt; rm -r notes.txt/*",
            ["notes.txt/.gitignore", "src/calc.py"],
        ),
    ],
)
def test_a_path_may_become_another_kind_of_thing(cli, repo, run, command, files):
    fetched = cli.json("fetch", run(chain(command))["id"], "--into", repo)
    assert repo.files(fetched["branch"]) == [".gitignore", *files]


def test_a_write_that_leaves_no_trace_in_memory_does_not_reach_the_next_step(tmp_path, repo):
    hide = """#!/usr/bin/env python3
import mmap
with open("notes.txt", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
    mapped[:3] = mapped[:3].upper()
"""
    tasks = [
        # Git itself reads a file again while it is no older than the index.
        {"id": "wait", "command": "sleep 1.1", "next_task": "hide"},
        {"id": "hide", "command": hide, "commit": False, "next_task": "look"},
        {"id": "look", "command": "head -n 1 notes.txt"},
    ]
    with tempfile.TemporaryDirectory(dir="/dev/shm") as home:
        cli = Command(tmp_path, ORCHESTRATE_HOME=home)
        assert cli.run(json.dumps({"tasks": tasks}), "--repo", repo)["result"] == "one"


BRANCHING = "git switch -qc fix; touch fix; git add fix; git commit -qm Fix; git switch -q main"


def test_a_stray_file_does_not_push_an_agents_branch_out_of_the_work(run):
    done = run(chain(f"{BRANCHING}; touch stray", "git log --format=%s -2; ls fix stray"))
    assert done["result"].split("\n") == ["Apply the changes of t0", "Fix", "fix", "stray"]


def test_what_an_agent_left_aside_can_be_fetched(cli, repo, run):
    stash = "echo stashed > notes.txt; git stash -q"
    done = run(chain(f"{BRANCHING}; {stash}; touch kept; git add kept; git commit -qm Kept"))
    assert "--step" in latest(done, "t0")["warnings"][0]
    assert cli.json("fetch", done["id"], "--into", repo)["others"] == []
    branch, stashed = cli.json("fetch", done["id"], "--into", repo, "--step", "t0")["others"]
    assert ("fix" in repo.files(branch), repo.git("show", f"{stashed}:notes.txt")) == (
        True,
        "stashed",
    )


def test_an_ignored_file_that_was_staged_by_force_is_committed(run):
    done = run(chain("mkdir build; touch build/a build/b; git add -f build/a"))
    assert latest(done, "t0")["changed_files"] == ["build/a"]


def test_a_diff_masks_the_secret_that_an_earlier_step_wrote(cli, run):
    cli("secret", "create", "--id", "TOKEN", stdin="hunter2hunter2")
    done = run("""
        containers: [{id: trusted, secrets: [TOKEN]}]
        tasks:
          - {id: a, container: trusted, command: echo key=$TOKEN > conf, next_task: b}
          - {id: b, command: echo more >> conf}
    """)
    for words in ((), ("--step", "b")):
        assert "key=***\n+more" in cli("diff", done["id"], *words).stdout


def test_a_partial_clone_is_refused_with_the_remedy(cli, repo, tmp_path):
    repo.commit("Change the notes", {"notes.txt": "new\n"})
    repo.git("config", "uploadpack.allowFilter", "true")
    partial = repo.clone(tmp_path / "partial", "--filter=blob:none")
    failed = cli.run(chain("true"), "--repo", partial, exits=1)
    assert "partial clone" in failed["error"]
