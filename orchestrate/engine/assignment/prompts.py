"""Builds the prompt of an attempt."""

from collections.abc import Iterator
from functools import partial

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import unseal
from orchestrate.engine.core.step_context import Author, Level, StepContext
from orchestrate.errors import Refused
from orchestrate.harnesses.table import HARNESSES
from orchestrate.model import limits
from orchestrate.model.definitions import Task
from orchestrate.model.records import Step
from orchestrate.rules.text.placeholders import render


def prompt_for(run: RunContext, step: Step, context: StepContext) -> str:
    """Return the attempt's prompt: the task's brief, the last failure and any advice.

    Raises `ExpressionError` for a bad placeholder, and `Refused` if the prompt is too long.
    """
    agent = run.agent(step)
    # A harness gets its agent's prompt separately, as its instructions.
    parts = [] if agent.harness in HARNESSES else [agent.prompt or ""]
    parts.append(brief := task_brief(run, step, context))
    if step.sub and step.sub.role == "verifier" and step.sub.task.command:
        return brief  # a verifier's command gets only the result to check
    if failure := step.escalation:
        parts += [
            f"The previous attempt failed: {failure.reason}",
            failure.prompt,
            step.failed_output,
        ]
    if step.advice:
        parts.append(run.values.read(step.advice))
    return join_paragraphs(parts)


def task_brief(run: RunContext, step: Step, context: StepContext | None = None) -> str:
    """Return what the step is asked to do. This part of the prompt is the same in every attempt."""
    if step.sub:
        brief = unseal(run, step.sub.brief)
        if step.role != "resolver":
            return brief
        evaluate = (context or StepContext(run, step)).evaluate_sensitive
        return join_paragraphs(["".join(render(step.sub.task.prompt or "", evaluate)), brief])
    if run.initial_record.card:
        return run.task(step).prompt or ""
    context = context or StepContext(run, step)
    parts: list[str] = []
    size = 0
    for template, author in _templates(context):
        pieces = []
        for piece in render(template, partial(context.evaluate_sensitive, author=author)):
            if (size := size + len(piece.encode(errors="replace"))) > limits.PROMPT_BYTES:
                raise Refused(
                    f"The prompt is over the limit of {limits.PROMPT_BYTES // limits.MIB} MiB. "
                    "Insert less, and read large results from the file $ORCHESTRATE_CONTEXT."
                )
            pieces.append(piece)
        parts.append("".join(pieces))
    return join_paragraphs(parts)


def join_paragraphs(parts: list[str]) -> str:
    """Join the non-empty parts, with one blank line between them."""
    parts = [part for part in parts if part]
    # A YAML block ends in a newline, which must not widen the one blank line between parts.
    return "\n\n".join([*(part.rstrip("\n") for part in parts[:-1]), *parts[-1:]])


def _templates(context: StepContext) -> Iterator[tuple[str, Author]]:
    """Yield the prompt templates of the step's groups and task, outermost first."""
    levels = context.levels
    for depth in reversed(range(len(levels))):
        level = levels[depth]
        nodes = level.graph.nodes
        for position in reversed([level.position, *level.graph.ancestors(level.position)]):
            # A foreach's own prompt refers to the items under it.
            item_level = levels[depth - 1] if depth and position == level.position else level
            author = Author(Level(level.ledger, level.graph, position), item_level.ledger.origin)
            yield nodes[position].item.prompt or "", author
            for goto, _ in level.ledger.progress.summons.get(position, ()):
                sender = nodes[goto].item
                if isinstance(sender, Task) and nodes[goto].target == position:
                    yield sender.goto_prompt or "", author
