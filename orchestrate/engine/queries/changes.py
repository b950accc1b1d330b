"""What a run has changed in its repository: as a diff, and as commits to fetch."""

import gzip
import json
from collections.abc import Iterable, Iterator, Sequence

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.run_secrets import secrets_of_run
from orchestrate.engine.core.sensitive_input import hidden_values
from orchestrate.engine.queries.runs import steps_in_order
from orchestrate.engine.repository import needs
from orchestrate.engine.repository.handovers import handed_on_by, work_of_scopes
from orchestrate.engine.repository.work import ancestors, links_of, records_since, work_at
from orchestrate.errors import NotFound, Refused, WrongState
from orchestrate.model.checkouts import Commits, DiffView, FileChange
from orchestrate.model.records import ROOT_SCOPE, Step, Work
from orchestrate.rules.text.nearest import suggestion
from orchestrate.wire.checkouts import PATCH_BYTES, FilePatch, Patches
from orchestrate.wire.masking import Masker

_UNPACKED_BYTES = 16 * PATCH_BYTES
_Changes = Iterable[tuple[str, FilePatch]]


def diff_of(run: RunContext, name: str | None = None, attempt: int | None = None) -> DiffView:
    """Return the run's change since its base, or the changes of a task's steps one after another.

    `name` is a task's id or one step's. `attempt` picks one attempt of its latest step.
    """
    base = _base(run, name, attempt)
    changes: list[tuple[str, FilePatch]] = []
    if name is None:
        heads = _heads_of_run(run, base)
        changes += _since_base(run, heads)
    else:
        for step in _steps_named(run, name)[-1 if attempt else 0 :]:
            heads = _heads_of_step(run, step, base, attempt)
            changes += _since(run, heads, (step.work and step.work.start) or base)
    # A runner masks only its own step's secrets, and a patch may show what an earlier step wrote.
    return _view(base, heads, changes, Masker([*secrets_of_run(run).values(), *hidden_values(run)]))


def commits_of(run: RunContext, name: str | None = None, attempt: int | None = None) -> Commits:
    """Return the run's work, or that of a task's latest step, with the blobs of its packs."""
    base = _base(run, name, attempt)
    if name is None:
        heads = _heads_of_run(run, base)
    else:
        heads = _heads_of_step(run, _steps_named(run, name)[-1], base, attempt)
    records = [head.record for head in heads]
    links = [links_of(run, record) for record in sorted({*records, *ancestors(run, records)})]
    packs = dict.fromkeys(at.pack for at in sorted(links, key=lambda at: at.depth))
    others = (commit for at in links if name for commit in at.others)
    return Commits(
        base=base.commit,
        heads=tuple(at.commit for at in heads),
        others=tuple(dict.fromkeys(others)),
        packs=tuple(packs),
    )


def _base(run: RunContext, name: str | None, attempt: int | None) -> Work:
    if not run.store.run().repository:
        raise WrongState(
            f"The run {run.ref.id} has no repository, so it has no commits. For the files that "
            "its steps left, use `orchestrate artifacts`."
        )
    if attempt and name is None:
        raise Refused("An attempt is one of a step. Name its task too, with --step.")
    if not isinstance(base := needs.base_of(run), Work):
        raise WrongState(
            f"The run has not cloned its repository. See: orchestrate status {run.ref.id}"
        )
    return base


def _heads_of_run(run: RunContext, base: Work) -> Sequence[Work]:
    scopes = work_of_scopes(run, run.store.existing_ledgers([ROOT_SCOPE]))
    return _merged_if_done(run, scopes[0].heads if scopes else ()) or [base]


def _heads_of_step(run: RunContext, step: Step, base: Work, attempt: int | None) -> Sequence[Work]:
    assert step.work
    if attempt is None:
        latest = step.work.latest
        return [latest] if latest else _merged_if_done(run, handed_on_by(run, step).heads) or [base]
    if attempt not in step.work.attempts:
        kept = ", ".join(map(str, list(step.work.attempts)[-20:]))
        remedy = f"These did: {kept}." if kept else "None of its attempts did."
        raise NotFound(f"Attempt {attempt} of '{step.task}' left no work. {remedy}")
    return [work_at(run, step.work.attempts[attempt])]


def _merged_if_done(run: RunContext, heads: Sequence[Work]) -> Sequence[Work]:
    return [merge] if isinstance(merge := needs.merged(run, heads), Work) else heads


def _steps_named(run: RunContext, name: str) -> list[Step]:
    steps = [step for _, step in steps_in_order(run)]
    groups = [] if name not in run.layout.workflow.items else run.store.all_steps()
    steps += sorted((at for at in groups if not at.traits.is_task), key=lambda at: at.created_at)
    if named := [step for step in steps if name in (step.id, step.task) and step.work]:
        return named
    if name in run.layout.workflow.items:
        raise NotFound(f"'{name}' has not run, so it has no work. Leave --step out for the run's.")
    hint = suggestion(name, [step.task for step in steps]) or " `orchestrate status` shows them."
    raise NotFound(f"The run has no task or step {name[:80]!r}.{hint}")


def _since(run: RunContext, heads: Sequence[Work], start: Work) -> _Changes:
    if not start.depth:
        return _since_base(run, heads)
    records = (at for head in heads for at in reversed(list(records_since(run, head, start))))
    return [pair for at in dict.fromkeys(records) for pair in _patches(run, at)["own"].items()]


def _since_base(run: RunContext, heads: Sequence[Work]) -> _Changes:
    """Return each file's change since the base. Heads that are not merged may each have one."""
    read: dict[str, Patches] = {}
    latest: dict[str, set[str]] = {}  # by path, the record that changed it last under each head
    replaced: set[tuple[str, str]] = set()
    for head in heads:
        seen: set[str] = set()
        for record in _first_parents(run, head):
            read[record] = read.get(record) or {"own": {}, "total": _patches(run, record)["total"]}
            for path in read[record]["total"]:
                if path in seen:
                    replaced.add((path, record))
                latest.setdefault(path, set()).add(record)
                seen.add(path)
    order = {record: position for position, record in enumerate(read)}
    return [
        (path, patch)
        for path in sorted(latest)
        for record in sorted(latest[path], key=order.__getitem__)
        if (path, record) not in replaced and (patch := read[record]["total"][path])
    ]


def _first_parents(run: RunContext, head: Work) -> Iterator[str]:
    record = head.record
    while parents := links_of(run, record).parents:
        yield record
        record = parents[0]


def _patches(run: RunContext, record: str) -> Patches:
    with run.values.open_blob(links_of(run, record).patches or "") as blob, gzip.open(blob) as text:
        patches: Patches = json.loads(text.read(_UNPACKED_BYTES))
    return patches


def _view(base: Work, heads: Sequence[Work], changes: _Changes, masker: Masker) -> DiffView:
    files: dict[str, FileChange] = {}
    texts, room, truncated = [], PATCH_BYTES, False
    for path, patch in changes:
        added, removed = patch["added"], patch["removed"]
        if (earlier := files.get(path)) and added is not None and removed is not None:
            added, removed = added + (earlier.added or 0), removed + (earlier.removed or 0)
        files[path] = FileChange(path=masker.text(path), added=added, removed=removed)
        if 0 < len(patch["text"]) <= room:
            texts.append(patch["text"])
            room -= len(patch["text"])
        else:
            truncated = True
    return DiffView(
        base=base.commit,
        commit=None if heads[1:] else heads[0].commit,
        files=tuple(files.values()),
        patch=masker.text("".join(texts)),
        truncated=truncated,
    )
