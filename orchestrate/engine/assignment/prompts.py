"""The prompt of one attempt."""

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


def prompt_for(run: RunContext, step: Step, around: StepContext) -> str:
    """Raises `ExpressionError`, or `Refused` when it is too long."""
    agent = run.agent(step)
    # A harness is given its agent's prompt apart, as its instructions.
    parts = [] if agent.harness in HARNESSES else [agent.prompt or ""]
    parts.append(brief := task_brief(run, step, around))
    if step.sub and step.sub.role == "verifier" and step.sub.task.command:
        return brief  # the result, and nothing else
    if setback := step.escalation:
        parts += [f"The previous attempt failed: {setback.reason}", setback.prompt]
    if step.advice:
        parts.append(run.values.read(step.advice))
    return joined(parts)


def task_brief(run: RunContext, step: Step, around: StepContext | None = None) -> str:
    """What the step is asked to do, whichever attempt it is."""
    if step.sub:
        return unseal(run, step.sub.brief)
    if run.as_begun.card:
        return run.task(step).prompt or ""
    around = around or StepContext(run, step)
    parts: list[str] = []
    size = 0
    for template, author in _templates(around):
        pieces = []
        for piece in render(template, partial(around.reveal, author=author)):
            if (size := size + len(piece.encode(errors="replace"))) > limits.PROMPT_BYTES:
                raise Refused(
                    f"The prompt is over the limit of {limits.PROMPT_BYTES // limits.MIB} MiB. "
                    "Insert less, and read large results from the file $ORCHESTRATE_CONTEXT."
                )
            pieces.append(piece)
        parts.append("".join(pieces))
    return joined(parts)


def joined(parts: list[str]) -> str:
    parts = [part for part in parts if part]
    # A YAML block ends in a newline, which must not widen the one blank line between parts.
    return "\n\n".join([*(part.rstrip("\n") for part in parts[:-1]), *parts[-1:]])


def _templates(around: StepContext) -> Iterator[tuple[str, Author]]:
    """Outermost first."""
    levels = around.levels
    for depth in reversed(range(len(levels))):
        level = levels[depth]
        nodes = level.graph.nodes
        for position in reversed([level.position, *level.graph.ancestors(level.position)]):
            # A foreach's own prompt is about the items under it.
            about = levels[depth - 1] if depth and position == level.position else level
            author = Author(Level(level.ledger, level.graph, position), about.ledger.origin)
            yield nodes[position].item.prompt or "", author
            for goto, _ in level.ledger.progress.summons.get(position, ()):
                sender = nodes[goto].item
                if isinstance(sender, Task) and nodes[goto].target == position:
                    yield sender.goto_prompt or "", author
