"""Warns of what is valid, but will not do what its author meant."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from orchestrate.errors import Problem
from orchestrate.formats.checking.drafts import Draft
from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar
from orchestrate.formats.parsing.report import Report, problem_at
from orchestrate.model.catalog import FREE_FIELDS
from orchestrate.model.definitions import Schedule, Webhook, Workflow
from orchestrate.model.kinds import AGENT, ITEM, SCHEDULE, TASK, WEBHOOK
from orchestrate.rules.text.placeholders import EXPRESSION_FIELDS
from orchestrate.rules.text.unfilled import Vocabulary, unfilled_elsewhere, unfilled_in_prompt
from orchestrate.rules.validation.agents import agents_without_program
from orchestrate.rules.validation.inputs import unknown_inputs

_PROMPTS = ("prompt", "goto_prompt")
_MOST_PER_FIELD = 10
_FOR_A_COMMAND = (
    "Put it in the task's prompt, which is the command's standard input, "
    "or read it from the file $ORCHESTRATE_CONTEXT."
)


def declared_inputs(settings: Mapping[str, list[Node]]) -> set[str]:
    """Return the names under `input`, with or without a default."""
    return {name for at in settings["input"] if isinstance(at, Map) for name in at.pairs}


def warn_of_unfilled_braces(
    drafts: Sequence[Draft], workflow: Workflow, inputs: Collection[str], report: Report
) -> None:
    """Warn of braces that are plainly an expression, but stay as typed."""
    has_foreach = any(task.foreach_template_task_id for task in workflow.tasks)
    known = Vocabulary(inputs, workflow.items, has_foreach)
    for draft in drafts:
        for field in dict.fromkeys([*draft.source.pairs, *draft.origins]):
            for typed, advice in islice(_unfilled(draft, field, known), _MOST_PER_FIELD):
                shown = " ".join(typed.split())
                message = f"{draft.label}: `{shown}` in {field} stays as typed. {advice}"
                report.warning(draft.place(field), message)


def _unfilled(draft: Draft, field: str, known: Vocabulary) -> Iterator[tuple[str, str]]:
    if draft.kind.space == ITEM and field in _PROMPTS:
        if "{" in (prompt := draft.values.get(field) or ""):
            yield from unfilled_in_prompt(prompt, known)
    elif field not in (*FREE_FIELDS, *(EXPRESSION_FIELDS if draft.kind.space == ITEM else ())):
        for text in (text for text in _texts(draft.source.get(field)) if "{{" in text):
            for typed in unfilled_elsewhere(text, known):
                yield typed, f"Only a task's or a group's prompt is filled in. {_remedy(field)}"


def _remedy(field: str) -> str:
    if field in ("command", "before_run", "after_run", "env"):
        return _FOR_A_COMMAND
    if field == "foreach_items":
        return "Write the list as an expression, in foreach_from."
    return "Move it to one, or write the value itself."


def _texts(node: Node | None) -> Iterator[str]:
    if isinstance(node, Scalar):
        yield node.text
    elif isinstance(node, List):
        for member in node.members:
            yield from _texts(member)
    elif isinstance(node, Map):
        for _, value in node.pairs.values():
            yield from _texts(value)


def warn_of_unknown_inputs(
    drafts: Sequence[Draft],
    workflow: Workflow,
    inputs: Collection[str],
    report: Report,
    stored_triggers: Iterable[Schedule | Webhook] = (),
) -> None:
    """Warn of each input that the drafts read, and neither `inputs` nor a trigger has."""
    items = {draft.id: draft for draft in drafts if draft.kind.space == ITEM and draft.id}
    triggers: list[Schedule | Webhook] = [*workflow.schedules, *workflow.webhooks, *stored_triggers]
    for fault in unknown_inputs((workflow.items[id_] for id_ in items), inputs, triggers):
        report.warning(items[fault.item or ""].place(fault.field), fault.message)


def warn_of_agents_without_program(
    drafts: Sequence[Draft], workflow: Workflow, report: Report
) -> None:
    """Warn of each agent with nothing to run: at the agent, or at its task if it is stored."""
    agents = {draft.id: draft for draft in drafts if draft.kind is AGENT}
    tasks = {draft.id: draft for draft in drafts if draft.kind is TASK}
    for agent, needed_by in agents_without_program(workflow):
        task = next((id_ for id_ in needed_by if id_ in tasks), None)
        own = agents.get(agent.id)
        # Stored by itself it may be an outside agent, or only limit tasks that have a command.
        meant_to_run = agent.prompt or agent.model or agent.max_turns or agent.base_url
        if not (task or (own and (needed_by or tasks or meant_to_run))):
            continue
        effect = f"'{task or needed_by[0]}' would fail" if needed_by else "a prompt would fail"
        report.warning(
            (own or tasks[task]).place("id" if own else "agent"),
            f"agent '{agent.id}' has nothing to run, so {effect} on it. "
            "Give it a 'command', or a 'harness' such as claude-code.",
        )


def unarmed(drafts: Sequence[Draft]) -> tuple[Problem, ...]:
    """Return a warning for each schedule and webhook, since a run of their file arms none."""
    found: list[tuple[Node, str]] = []
    for draft in drafts:
        if draft.kind in (SCHEDULE, WEBHOOK):
            found.append((draft.source, draft.label))
        elif draft.wrote("schedule"):
            found.append((draft.place("schedule"), f"the schedule of {draft.label}"))
    remedy = "Schedules and webhooks take effect once they are stored, with `orchestrate apply`."
    return tuple(problem_at(at, f"`run` does not arm {label}. {remedy}") for at, label in found)
