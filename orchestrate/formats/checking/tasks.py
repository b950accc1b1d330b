"""Checks the rules that span a task's fields, and inlines its prompt file."""

import os
from pathlib import Path

from orchestrate.formats.checking.drafts import Draft
from orchestrate.formats.checking.typed import read_text_value
from orchestrate.formats.parsing.nodes import quoted
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.text import expand_home, read_text
from orchestrate.model import limits
from orchestrate.model.choices import TaskType

_FIELDS_OF_TYPE = {
    TaskType.FOREACH: ("foreach_template_task_id", "foreach_items", "foreach_from", "foreach_mode"),
    TaskType.GOTO: ("goto_target_task_id", "goto_prompt", "max_turns"),
    TaskType.CONDITION: ("condition", "true_next_task_id", "false_next_task_id"),
}
_TYPE_OF = {name: owner for owner, names in _FIELDS_OF_TYPE.items() for name in names}
# A task of each type needs at least one field from each tuple.
_REQUIRED = {
    TaskType.STANDARD: (),
    TaskType.FOREACH: (("foreach_template_task_id",), ("foreach_items", "foreach_from")),
    TaskType.GOTO: (("goto_target_task_id",),),
    TaskType.CONDITION: (("condition",),),
}
_WORK_FIELDS = ("command", "prompt", "prompt_file", "agent", "task_tags", "skills", "publish")
# A run freezes a copy of the prompt for each task that names the file.
_ALL_PROMPT_FILES_BYTES = 64 * limits.MIB


def infer_task_type(task: Draft, report: Report) -> None:
    """Infer `task_type`, and check that the fields suit it."""
    evidence: dict[TaskType, str] = {}
    for name in task.source.pairs:
        if name in _TYPE_OF and task.wrote(name):
            evidence.setdefault(_TYPE_OF[name], name)
    declared = task.values.get("task_type")
    chosen = declared or next(iter(evidence), TaskType.STANDARD)
    task.values["task_type"] = chosen
    conflicts = {owner: name for owner, name in evidence.items() if owner != chosen}
    for owner, name in conflicts.items():
        cause = f"task_type is {chosen}" if declared else f"{evidence[chosen]} makes it a {chosen}"
        report.problem(
            task.place(name),
            f"{task.label}: {name} belongs to a {owner} task, but {cause}. "
            "Remove one of the two, or make two tasks.",
        )
        for conflicting in _FIELDS_OF_TYPE[owner]:
            task.values.pop(conflicting, None)
    type_unknown = not (declared or evidence) and (
        task.wrote("task_type") or any(name in task.misspelt for name in (*_TYPE_OF, "task_type"))
    )
    if not conflicts and not type_unknown:
        _check_fields(task, chosen, report)


def _check_fields(task: Draft, chosen: TaskType, report: Report) -> None:
    def refuse(name: str, message: str) -> None:
        report.problem(task.place(name), f"{task.label}: {message}")

    for names in _REQUIRED[chosen]:
        if all(map(task.lacks, names)):
            refuse("task_type", f"a {chosen} task needs {' or '.join(names)}. Add it.")
    if chosen is TaskType.FOREACH:
        if task.wrote("foreach_items") and task.wrote("foreach_from"):
            refuse("foreach_from", "foreach_items and foreach_from both give the items. Keep one.")
        for name in filter(task.wrote, ("command", "before_run", "after_run", "agent")):
            refuse(name, f"a foreach runs no {name} of its own. Move it to the template.")
        for name in filter(
            task.wrote, ("retry", "timeout", "stop_grace", "escalation", "container")
        ):
            report.warning(
                task.place(name),
                f"{task.label}: {name} has no effect on a foreach. Move it to the template.",
            )
        return
    if task.wrote("max_concurrency"):
        refuse("max_concurrency", "max_concurrency is for a foreach or a group. Remove it.")
    if chosen is TaskType.STANDARD and all(map(task.lacks, _WORK_FIELDS)):
        refuse("id", "there is nothing to do. Add a command, or a prompt for an agent.")


def read_prompt_file(path: Path) -> str:
    """Return the prompt in a file, or raise `Unreadable`."""
    # Opening a pipe would wait for a writer that never comes.
    if os.path.exists(path) and not (path.is_file() or path.is_dir()):  # noqa: PTH110
        raise Unreadable("this is not a regular file. Name a text file.")
    remedy = "Hand over large material with 'files'."
    return read_text(path, limits.PROMPT_BYTES, remedy).removesuffix("\n")


class PromptFiles:
    """Reads `prompt_file` into `prompt`. `folders` maps each workflow file to its folder."""

    def __init__(self, folders: dict[str, Path], report: Report) -> None:
        self._folders = folders
        self._report = report
        self._texts: dict[Path, str | Unreadable] = {}
        self._total = 0

    @property
    def texts(self) -> dict[Path, str]:
        """The prompt of each file that has been read."""
        return {path: text for path, text in self._texts.items() if isinstance(text, str)}

    def inline(self, task: Draft) -> None:
        if (node := task.source.get("prompt_file")) is None:
            return
        subject = f"{task.label}: prompt_file"
        if node.file is None:
            self._report.problem(
                node, f"{subject} works only in a workflow file. Send the text as 'prompt'."
            )
        elif task.wrote("prompt"):
            self._report.problem(node, f"{subject} and prompt both give the prompt. Keep one.")
        elif (name := read_text_value(node, subject, self._report)) is not None:
            if self._total > _ALL_PROMPT_FILES_BYTES:
                return
            text = self._read(self._folders[node.file] / expand_home(name))
            if isinstance(text, Unreadable):
                line = f", line {text.line}" if text.line else ""
                self._report.problem(node, f"{subject} {quoted(name)}{line}: {text}")
                return
            task.values["prompt"], task.origins["prompt"] = text, node
            self._total += len(text)
            if self._total > _ALL_PROMPT_FILES_BYTES:
                self._report.problem(
                    node,
                    f"{subject} takes the prompts of this workflow past "
                    f"{_ALL_PROMPT_FILES_BYTES // limits.MIB} MiB in all. "
                    "Put what they share in the prompt of a group.",
                )

    def _read(self, path: Path) -> str | Unreadable:
        if path not in self._texts:
            try:
                self._texts[path] = read_prompt_file(path)
            except Unreadable as error:
                self._texts[path] = error
        return self._texts[path]
