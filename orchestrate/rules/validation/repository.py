"""Check a workflow's `repository`, and the fields of its tasks that are about git."""

from collections.abc import Iterator

from orchestrate.model.choices import DependencyType, TaskType, When
from orchestrate.model.definitions import Publish, Repository, Task, Workflow
from orchestrate.rules.assignment.matching import has_work
from orchestrate.rules.graphs.layout import Layout, links_of
from orchestrate.rules.text.expressions import Expression, ExpressionError
from orchestrate.rules.text.git_names import (
    has_placeholders,
    is_branch_name,
    is_path,
    literal_origin,
    why_no_url,
)
from orchestrate.rules.text.nearest import suggestion
from orchestrate.rules.text.placeholders import pieces_of

_NOT_WITH_PUBLISH = (
    *("command", "prompt", "agent", "container", "before_run", "after_run", "tools", "task_tags"),
    *("skills", "verify", "plan", "snapshot", "restore", "model"),
)


def repository_problems(repository: Repository) -> Iterator[tuple[str, str]]:
    """Yield (field, message) for what is wrong with a `repository` by itself."""
    url = repository.url or ""
    for name, text in (("url", url), ("ref", repository.ref or "")):
        for piece in pieces_of(text):
            if isinstance(piece, Expression) and (problem := _why_unusable(piece)):
                yield name, f"repository: {name}: {problem}"
    if url and repository.upload:
        yield "upload", "repository has both a url and an upload. Keep one."
    elif has_placeholders(url):
        if repository.auth and not literal_origin(url):
            example = "Write the host out, as in https://github.com/{{ input.repository }}."
            yield "url", f"repository: auth goes only to a host that the url names. {example}"
    elif url and not is_path(url) and (remedy := why_no_url(url)):
        yield "url", f"repository: url is no address to clone from: {remedy}."


def _why_unusable(expression: Expression) -> str | None:
    try:
        expression.check(())
    except ExpressionError as error:
        return str(error)
    reads_more = expression.reads_any_step or expression.steps or "input" not in expression.names
    return (
        "it is needed before any step has run, so it can read only `input`." if reads_more else None
    )


def task_problems(layout: Layout) -> Iterator[tuple[str | None, str, str]]:
    """Yield (task id, field, message) for each git field that cannot work where it is."""
    for task in layout.workflow.tasks:
        for field, problem in _misused_fields(task):
            yield task.id, field, f"task '{task.id}': {problem}"
    repository = layout.workflow.repository
    if repository and repository.on_conflict and (why := _why_no_resolver(layout)):
        yield None, "repository", f"repository: on_conflict names {why}"


def _misused_fields(task: Task) -> Iterator[tuple[str, str]]:
    does_work = has_work(task) and not task.plan
    if task.checkout is not None and not does_work:
        yield "checkout", "checkout is for a task that does work itself. Move it to one."
    if task.commit is not True and not does_work:
        yield "commit", "commit is for a task that does work itself. Move it to one."
    if not task.merge and task.task_type is not TaskType.FOREACH:
        yield "merge", "merge is for a foreach or a group. Move it to one."
    if str(task.commit).lower() in ("yes", "no", "on", "off"):
        yield "commit", f"commit: {task.commit} would be the message. Write true or false."
    if task.publish:
        yield from _misused_with_publish(task, task.publish)


def _misused_with_publish(task: Task, publish: Publish) -> Iterator[tuple[str, str]]:
    if task.task_type is not TaskType.STANDARD:
        yield "publish", f"publish does not go with a {task.task_type}. Make two tasks."
    for field in (field for field in _NOT_WITH_PUBLISH if getattr(task, field)):
        yield (
            field,
            f"a publish task runs nothing of its own, so it has no {field}. Make two tasks.",
        )
    if task.approval and task.approval.when is When.AFTER:
        yield "approval", "the branch would be pushed before a person is asked. Use `before`."
    if any(map(has_placeholders, (*publish.deny_paths, *(publish.allow_paths or ())))):
        yield "publish", "allow_paths and deny_paths take no placeholders. Write the paths out."
    is_name = is_branch_name(branch := publish.branch) and branch not in ("true", "false")
    if not (has_placeholders(branch) or is_name):
        yield "publish", f"{branch!r} cannot be the name of a branch. Write one such as agent/fix."


def publishing_nothing(workflow: Workflow) -> Iterator[str]:
    """Yield the `publish` tasks that follow no step, and so would find the base unchanged."""
    tasks = [task for task in workflow.tasks if task.publish and not task.checkout]
    linked = {id_ for item in workflow.items.values() for _, id_ in links_of(item)} if tasks else ()
    templates = {task.foreach_template_task_id for task in workflow.tasks}
    for task in tasks:
        takes_work = any(at.type is not DependencyType.ORDERING for at in task.depends_on)
        if not (takes_work or task.id in linked or task.id in templates):
            yield task.id


def _why_no_resolver(layout: Layout) -> str | None:
    """Return why the task that `on_conflict` names cannot resolve conflicts, or None if it can."""
    workflow = layout.workflow
    name = (workflow.repository and workflow.repository.on_conflict) or ""
    task = workflow.items.get(name)
    if not isinstance(task, Task):
        hint = suggestion(name, [at.id for at in workflow.tasks]) or " Define it under 'tasks'."
        return f"'{name}', which is no task.{hint}"
    if task.task_type is not TaskType.STANDARD or task.plan or task.publish:
        return f"'{name}', which must be a task with a command or a prompt. Name one."
    if task.commit is False or task.checkout or task.restore:
        return f"'{name}', whose work is the merge. Remove its commit: false, checkout or restore."
    if _is_linked(workflow, task) or layout.users[name]:
        return f"'{name}', which runs only on a conflict. Remove the links to it and from it."
    return None


def _is_linked(workflow: Workflow, task: Task) -> bool:
    def names(item_id: str) -> list[str]:
        item = workflow.items[item_id]
        return [*(target for _, target in links_of(item)), *(at.id for at in item.depends_on)]

    return bool(names(task.id)) or task.id in (
        workflow.start,
        *(at for id_ in workflow.items for at in names(id_)),
    )


def why_it_cannot_start(workflow: Workflow) -> str | None:
    """Return why a run lacks the repository that its tasks need, or None."""
    repository = workflow.repository
    remedy = "Give one with --repo, or write `repository:` with its url."
    if repository and not (repository.url or repository.upload):
        return f"The workflow's repository has no url. {remedy}"
    for task in workflow.tasks:
        if not repository and (task.publish or task.checkout):
            field = "publish" if task.publish else "checkout"
            return f"'{task.id}' has {field}, and the run has no repository. {remedy}"
        if repository and repository.upload and task.publish:
            return (
                f"'{task.id}' publishes, and a deployment cannot push to a folder of this machine. "
                "Give the repository's URL, or drop that task and use `orchestrate fetch`."
            )
    return None
