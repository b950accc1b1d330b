"""Imports Orloj manifests as one workflow, in which each Orloj Task becomes a group."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from orchestrate.errors import Problem, Refused
from orchestrate.formats.load import load_json
from orchestrate.formats.orloj.agents import agent_of
from orchestrate.formats.orloj.fields import Field, without_empty
from orchestrate.formats.orloj.manifests import Manifest, Manifests, files_in
from orchestrate.formats.orloj.systems import tasks_of
from orchestrate.formats.orloj.triggers import schedule_of, webhook_of
from orchestrate.formats.parsing.nodes import quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.formats.parsing.text import printable
from orchestrate.model.definitions import Requirements, Retry, Task

Entry = dict[str, Any]
_LONGEST_STEM = 120  # leaves room in an id for a numeric suffix


@dataclass(frozen=True)
class Imported:
    workflow: Entry
    notes: tuple[Problem, ...]  # all that was not carried over, or that works differently


def import_orloj(paths: Sequence[Path]) -> Imported:
    """Convert the manifests in these files and folders into a validated workflow document."""
    files = files_in(paths)
    report = Report([printable(file) for file in files])
    manifests = Manifests(files, report)
    workflow = _workflow(manifests, report)
    manifests.warn_about_unused()
    report.raise_problems()
    if "tasks" not in workflow:
        raise Refused("There is no Orloj Task or AgentSystem in these files. Add theirs.")
    load_json(workflow)  # finds faults of the whole workflow, such as an unknown time zone
    return Imported(workflow, report.warnings)


def _workflow(manifests: Manifests, report: Report) -> Entry:
    jobs = manifests.of("Task")
    work = [(job, manifests.required("AgentSystem", job.spec["system"], job)) for job in jobs]
    used = {system.name for _, system in work if system}
    work += [(system, system) for system in manifests.of("AgentSystem") if system.name not in used]
    ids: set[str] = set()
    names = [_new_id(ids, "", owner.name) for owner, _ in work]
    groups: list[Entry] = []
    tasks: list[Entry] = []
    for name, (owner, system) in zip(names, work, strict=True):
        if system:
            spec = Field(None, report) if owner is system else owner.spec
            new_id = partial(_new_id, ids, f"{name}." if len(work) > 1 else "")
            own = tasks_of(system, manifests, new_id, _shared_fields(spec), spec["max_turns"])
            groups.append({"id": name, "type": "Parallel", "children": [at["id"] for at in own]})
            tasks += own
    if len(groups) > 1:
        report.warning(None, "Each Task became a group. Run one of them with --start ID.")
    return without_empty(
        name=names[0] if len(names) == 1 else None,
        input=_common_input(jobs),
        retry=_common_retry(jobs),
        groups=groups,
        tasks=tasks,
        agents=[agent_of(agent, manifests) for agent in manifests.of("Agent")],
        schedules=list(_triggers(manifests, "TaskSchedule", schedule_of)),
        webhooks=list(_triggers(manifests, "TaskWebhook", webhook_of)),
    )


def _new_id(taken: set[str], prefix: str, name: str) -> str:
    """Return an unused id for `name`, numbered if necessary, and add it to `taken`."""
    stem = (prefix + name)[:_LONGEST_STEM] if prefix or name in taken else name
    numbered = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    taken.add(free := next(each for each in numbered if each not in taken))
    return free


def _shared_fields(spec: Field) -> Entry:
    # A group that something triggers is a template already.
    spec["mode"].take_if("run", "template")
    needs = spec["requirements"]
    return {
        "priority": spec["priority"].validated(Task, "priority"),
        "requirements": without_empty(
            **{
                name: needs[name].validated(Requirements, name)
                for name in Requirements.model_fields
            }
        ),
        "message_retry": _retry(spec["message_retry"]),
    }


def _retry(policy: Field) -> Entry:
    return without_empty(
        attempts=policy["max_attempts"].validated(Retry, "attempts"),
        backoff=policy["backoff"].validated(Retry, "backoff"),
        max_delay=policy["max_backoff"].validated(Retry, "max_delay"),
        jitter=policy["jitter"].validated(Retry, "jitter"),
    )


def _common_retry(jobs: list[Manifest]) -> Entry:
    policies = [_retry(job.spec["retry"]) for job in jobs]
    if all(policy == policies[0] for policy in policies):
        return policies[0] if policies else {}
    for job in jobs:
        if policy := job.spec["retry"]:
            policy.warn("is not carried over: a file has one, and the Tasks differ. Import each.")
    return {}


def _input_of(job: Manifest) -> dict[str, str]:
    """Return an Orloj Task's input, whose values are always text."""
    given = job.spec["input"]
    return {name: given[name].text() or "" for name in given.names()}


def _common_input(jobs: list[Manifest]) -> dict[str, str]:
    common: dict[str, str] = {}
    for job in jobs:
        for name, value in _input_of(job).items():
            if common.setdefault(name, value) != value:
                job.spec["input"][name].warn(
                    "is not carried over as a default: an earlier Task has another. Give it with "
                    "--input, or import each Task by itself."
                )
    return common


def _triggers(
    manifests: Manifests,
    kind: str,
    convert: Callable[[Manifest, str, dict[str, str]], Entry | None],
) -> Iterator[Entry]:
    for trigger in manifests.of(kind):
        reference = trigger.spec["task_ref"]
        if not (job := manifests.named("Task", reference)):
            trigger.leave_out(
                f"the files have no Task named {quoted(reference.peek())}. Add its file."
            )
        elif entry := convert(trigger, job.name, _input_of(job)):
            yield entry
