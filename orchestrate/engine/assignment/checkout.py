"""Builds the git part of an assignment: a checkout, or an operation that the runner does itself."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.run_secrets import secret_value, secrets_of_run
from orchestrate.engine.core.sensitive_input import hidden_values
from orchestrate.engine.core.step_context import StepContext
from orchestrate.engine.repository import needs
from orchestrate.engine.repository.work import independent, kept_apart, links_of, read_handover
from orchestrate.errors import Refused
from orchestrate.model.choices import When
from orchestrate.model.definitions import Publish as PublishTask
from orchestrate.model.records import Step, Work
from orchestrate.rules.text.expressions import ExpressionError
from orchestrate.rules.text.git_names import is_branch_name
from orchestrate.rules.text.placeholders import render
from orchestrate.wire.checkouts import Checkout, Clone, Merge, Publish, Remote

UPGRADE_NEEDED = [
    *("sh", "-c", 'orchestrate-agent fail --final --reason "$1"', "orchestrate"),
    "This worker's Orchestrate is too old to make a checkout. Upgrade it.",
]
"""The command for a runner that does not know of checkouts. It would work in an empty folder."""

_MESSAGE_CHARACTERS = 60_000


def checkout_for(
    run: RunContext, step: Step, context: StepContext, command: list[str]
) -> Checkout | None:
    """Return the checkout of a step that runs a command in a repository. May raise `Refused`."""
    work, task = step.work, run.task(step)
    if not (work and work.start) or task.publish:
        return None
    given, start = read_handover(run, work.given), work.resume or work.start
    resolves = step.role == "resolver"
    is_reviewed = bool(task.verify or (task.approval and task.approval.when is When.AFTER))
    is_wanted = task.commit is not False or is_reviewed or task.snapshot
    return Checkout(
        command=command,
        start=start.record,
        since=None if resolves and start == work.start else work.start.record,
        merging=given.heads[1].record if resolves and start == work.start else None,
        branches={name: at.record for name, at in kept_apart(run, given).items()},
        keep=is_wanted and step.role not in ("verifier", "planner"),
        is_setup=step.role == "setup",
        message=_message(run, step, context, f"Apply the changes of {_label(step)}"),
        task=_label(step),
    )


def warnings_about_start(run: RunContext, step: Step) -> list[str]:
    """Return a warning if the task's `checkout` leaves behind work that the step was handed."""
    if not (step.work and (start := step.work.start) and run.task(step).checkout):
        return []
    heads = independent(run, [start, *read_handover(run, step.work.given).heads])
    tasks = (links_of(run, at.record).task or "several steps" for at in heads if at != start)
    return [
        f"checkout leaves out the work of {task}. Read it with `orchestrate diff RUN --step TASK`."
        for task in dict.fromkeys(tasks)
    ]


def base_variable(run: RunContext, step: Step) -> dict[str, str]:
    base = needs.base_of(run) if step.work and step.work.start else None
    return {"ORCHESTRATE_BASE": base.commit} if isinstance(base, Work) else {}


def operation_for(
    run: RunContext, step: Step, context: StepContext
) -> Clone | Merge | Publish | None:
    """Return what the runner is to do for a clone, a merge or `publish`. May raise `Refused`."""
    source, repository = run.initial_record.repository, run.layout.workflow.repository
    if not (source and repository and step.work):
        return None
    if step.role == "clone":
        remote = _remote(run) if source.url else None
        return Clone(
            kind="clone",
            remote=remote,
            upload=repository.upload,
            ref=source.ref,
            commit=source.commit,
        )
    if step.role == "merge":
        heads = [head.record for head in read_handover(run, step.work.given).heads]
        return Merge(kind="merge", heads=heads, may_conflict=bool(repository.on_conflict))
    publish = run.task(step).publish
    return _publish(run, step, context, publish) if publish else None


def secrets_in(operation: Clone | Merge | Publish | None) -> list[str]:
    """Return the secret values that an operation is given, which its messages must not show."""
    if operation is None or operation["kind"] == "merge":
        return []
    listed = operation["secrets"].values() if operation["kind"] == "publish" else []
    credential = operation["remote"] and operation["remote"]["credential"]
    return [*(value for values in listed for value in values), *filter(None, [credential])]


def _publish(run: RunContext, step: Step, context: StepContext, task: PublishTask) -> Publish:
    assert step.work and step.work.start
    if not is_branch_name(branch := _filled_in(context, task.branch)):
        raise Refused(
            f"publish.branch gives {branch[:300]!r}, which cannot be the name of a branch. Have it "
            "give one such as agent/fix-7, with no spaces."
        )
    secrets = {name: [value] for name, value in secrets_of_run(run).items()}
    default = f"Apply the changes of {run.initial_record.name or 'a run'}"
    return Publish(
        kind="publish",
        remote=_remote(run),
        work=step.work.start.record,
        branch=branch,
        allow_paths=None if task.allow_paths is None else list(task.allow_paths),
        deny_paths=list(task.deny_paths),
        max_changed_lines=task.max_changed_lines,
        squash=_message(run, step, context, default) if task.squash else None,
        secrets=secrets | {"in the run's sensitive input": hidden_values(run)},
    )


def _remote(run: RunContext) -> Remote:
    source, repository = run.initial_record.repository, run.layout.workflow.repository
    assert source and source.url and repository
    needs_credential = repository.auth and not source.url.startswith("/")
    return Remote(
        url=source.url,
        credential=secret_value(run, repository.auth or "") if needs_credential else None,
        private=list(map(str, run.services.allowed_private())) if source.on_server else None,
    )


def _message(run: RunContext, step: Step, context: StepContext, default: str) -> str:
    """Return the task's `commit` with its placeholders filled in, or else `default`."""
    written = run.task(step).commit
    text = _filled_in(context, written) if isinstance(written, str) else ""
    return text.replace("\0", "").strip()[:_MESSAGE_CHARACTERS] or default


def _filled_in(context: StepContext, template: str) -> str:
    try:
        text = "".join(render(template, context.evaluate))
    except ExpressionError as error:
        raise Refused(str(error)) from None
    return text.encode(errors="replace").decode()


def _label(step: Step) -> str:
    return step.task + ("" if step.index is None else f"[{step.index}]")
