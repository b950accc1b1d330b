"""The steps that a runner does itself, with no command of anybody's: clone, merge and publish."""

from __future__ import annotations

import json
import tempfile
from typing import Any

from orchestrate.runner.git import bundles, source
from orchestrate.runner.git.history import History
from orchestrate.runner.git.merging import Conflicted, listed, merge
from orchestrate.runner.git.program import GitError, GitRefusal, lines
from orchestrate.runner.git.publishing import publish
from orchestrate.runner.link.reporter import Reporter
from orchestrate.wire.checkouts import Clone, Conflict, Merge, Publish
from orchestrate.wire.protocol import Outcome, permanent_failure


def perform(operation: Clone | Merge | Publish, history: History, reporter: Reporter) -> Outcome:
    """Carry out an operation, and return its outcome. Its result is JSON."""
    try:
        if operation["kind"] == "clone":
            result = _clone(operation, history, reporter)
        elif operation["kind"] == "merge":
            result = _merge(operation, history, reporter)
        else:
            result = publish(history, operation)
    except GitError as error:
        return failure_of(error, reporter)
    text = json.dumps(result)
    return {
        "ending": "exited",
        "exit_code": 0,
        "output": {"text": text},
        "failure": None,
        "detail": "",
    }


def failure_of(error: GitError, reporter: Reporter) -> Outcome:
    """Return the outcome of an attempt that met this error. Only a refusal forbids a retry."""
    reason = reporter.masker.text(str(error)).encode(errors="replace").decode()[:8000]
    outcome = permanent_failure(reason)
    assert outcome["failure"]
    outcome["failure"]["final"] = isinstance(error, GitRefusal)
    return outcome


def _clone(clone: Clone, history: History, reporter: Reporter) -> dict[str, Any]:
    if clone["remote"]:
        refs = source.collect(
            history.git, clone["remote"], clone["ref"], clone["commit"], reporter.warn
        )
        with tempfile.TemporaryFile() as file:
            bundles.write_bundle(history.git, refs, file)
            bundle = history.upload(file)
    else:
        bundle = clone["upload"] or ""
        refs = _uploaded_refs(history, bundle, clone["ref"])
    reporter.work(history.store_base(bundle, refs))
    return {"commit": refs["HEAD"]}


def _uploaded_refs(history: History, bundle: str, ref: str | None) -> dict[str, str]:
    """Verify an uploaded bundle, and return its refs with the base as HEAD."""
    git = history.git
    try:
        with history.delivery.open(bundle) as file:
            refs = bundles.read_refs(file)
            bundles.mark_shallow(git, refs)
            bundles.take_pack(git, file, is_base=True)
        git.run("rev-list", "--quiet", "--objects", "--stdin", given=lines(list(refs.values())))
    except GitRefusal:
        raise
    except GitError as error:
        raise GitRefusal(f"The uploaded bundle is damaged. Make it again. {error}") from None
    names = [f"refs/heads/{ref}", f"refs/tags/{ref}", ref] if ref else ["HEAD"]
    commit = git.commit_of(next((refs[name] for name in names if name in refs), ref or "HEAD"))
    if commit is None:
        raise GitRefusal(f"The uploaded bundle has no ref '{names[-1]}'. Name one that it has.")
    branches = bundles.under("refs/heads/", refs)
    branch = next((at for at in (*names, *branches) if at and branches.get(at) == commit), None)
    others = {name: id_ for name, id_ in refs.items() if name not in branches}
    return others | {"HEAD": commit} | ({branch: commit} if branch else {})


def _merge(task: Merge, history: History, reporter: Reporter) -> dict[str, Any]:
    heads = task["heads"]
    history.load(heads)
    commit, conflict = history.commit(heads[0]), None
    for position, head in enumerate(heads[1:], 1):
        message = f"Merge the work of {history.records[head]['task'] or 'several steps'}"
        try:
            commit = merge(history.git, commit, history.commit(head), message)
        except Conflicted as conflicted:
            text = _described(history, heads[:position], head, conflicted)
            conflict, heads = Conflict(position=position, text=text), heads[:position]
            break
    if conflict and not task["may_conflict"]:
        raise GitRefusal(
            f"{conflict['text']} Let them change different lines, run one after the other, or "
            "name a task that resolves conflicts in repository.on_conflict."
        )
    several = len(heads) > 1
    since = history.branching_point(heads)
    reporter.work(history.store(commit, heads, since, "") if several else heads[0])
    return {"commit": commit, "conflict": conflict}


def _described(history: History, ours: list[str], theirs: str, conflicted: Conflicted) -> str:
    """Return a sentence that names the files in conflict, and the tasks that changed them."""
    earlier, later = history.ancestors(ours), history.ancestors([theirs])

    def tasks_of(names: set[str]) -> str:
        records = sorted(
            (history.records[name] for name in names if history.records[name]["task"]),
            key=lambda record: (record["depth"], record["task"]),
        )
        involved = [at for at in records if not set(conflicted.files).isdisjoint(at["files"])]
        return listed(list(dict.fromkeys(f"'{at['task']}'" for at in involved or records)))

    return (
        f"The work of {tasks_of(later - earlier)} conflicts with that of "
        f"{tasks_of(earlier - later)}, in {conflicted}."
    )
