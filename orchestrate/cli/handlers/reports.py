"""`orchestrate report` (Markdown), `export` (a workflow file) and `costs` (a table)."""

import json
import re
from collections.abc import Iterator
from typing import Any

from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.terminal.labels import label
from orchestrate.cli.terminal.output import counted, one_line, print_json, say, warn
from orchestrate.cli.terminal.tree import elapsed
from orchestrate.errors import NotFound
from orchestrate.formats.writing import as_yaml
from orchestrate.model.reports import Entry, Grouping, RunReport, StepReport
from orchestrate.model.views import RunSummary, StepView
from orchestrate.rules.reporting.reports import report_on_run
from orchestrate.rules.text.nearest import suggestion

_RESULT_LIMIT = 4000


def show_report(run_id: str, task: str | None, *, as_json: bool) -> None:
    with open_backend() as runs:
        report = report_on_run(runs.run(run_id), runs.events(run_id))
    if task is not None:
        steps = tuple(at for at in report.steps if task in (at.step.task, at.step.id))
        if not steps:
            hint = suggestion(task, (at.step.task for at in report.steps))
            raise NotFound(f"The run has no step of '{task}'.{hint}")
        report = report.model_copy(update={"steps": steps})
    if as_json:
        print_json(report.model_dump(mode="json"))
    else:
        say("\n\n".join(_markdown(report)))


def show_export(run_id: str, *, as_json: bool) -> None:
    with open_backend() as runs:
        exported = runs.export(run_id)
    for missing in exported.left_out:
        warn(f"Left out: {missing}")
    if as_json:
        print_json(exported.workflow)
    else:
        say(as_yaml(exported.workflow).removesuffix("\n"))


def show_costs(by: Grouping, days: int, *, as_json: bool) -> None:
    with open_backend() as runs:
        costs = runs.costs(by, days=days)
    if as_json:
        print_json(costs.model_dump(mode="json"))
        return
    lines = (*costs.lines, costs.total)
    width = max(len(name) for name in (by, *(line.name for line in lines)))
    say(f"{by.upper():<{width}}  {'USD':>12}  {'TOKENS':>13}")
    for line in lines:
        unpriced = f"  and {one_line(', '.join(line.unpriced))}, unpriced" if line.unpriced else ""
        say(f"{line.name:<{width}}  {line.cost_usd:>12}  {line.tokens:>13,}{unpriced}")


def _markdown(report: RunReport) -> Iterator[str]:
    yield f"# {_escape(report.name or report.id)}"
    took = elapsed(report.created_at, report.completed_at)
    yield f"Run `{report.id}`: {report.state}, {took}, {_spending(report)}."
    if report.error:
        yield _escape(report.error)
    yield from _result_block(report.result)
    yield from _bullet_list(report.decisions)
    rows = [
        f"| {_escape(label(step))} | {step.state} | {_escape(step.agent or '')} | {step.attempts} "
        f"| {elapsed(step.started_at, step.completed_at) if step.started_at else ''} "
        f"| {step.cost_usd} | {step.tokens} |"
        for step in (at.step for at in report.steps)
    ]
    yield "\n".join(
        ["| Step | State | Agent | Attempts | Time | USD | Tokens |", "|---" * 7 + "|", *rows]
    )
    for step in report.steps:
        if step.attempts or step.decisions:
            yield from _step_section(step)


def _step_section(report: StepReport) -> Iterator[str]:
    yield f"## {_escape(label(report.step))}"
    lines = []
    for attempt in report.attempts:
        took = f", {elapsed(attempt.started_at, attempt.ended_at)}" if attempt.started_at else ""
        why = f": {_escape(attempt.escalation.reason)}" if attempt.escalation else ""
        outcome = attempt.outcome or "under way"
        lines.append(f"- Attempt {attempt.number}, {outcome}{took}, ${attempt.cost_usd}{why}")
    if lines:
        yield "\n".join(lines)
    entries = sorted((*report.verdicts, *report.actions, *report.decisions), key=lambda e: e.at)
    yield from _bullet_list(tuple(entries))
    yield from _result_block(report.step.result)


def _bullet_list(entries: tuple[Entry, ...]) -> Iterator[str]:
    def line(entry: Entry) -> str:
        names = ("verdict", "score", "feedback", "effect", "asked", "text", "usd", "tokens")
        parts = [str(entry.data[name]) for name in names if entry.data.get(name) not in (None, "")]
        title = entry.type.replace("_", " ").capitalize()
        return f"- {title} ({_escape(entry.actor)}): {_escape('; '.join(parts))}"

    if entries:
        yield "\n".join(map(line, entries))


def _result_block(result: Any) -> Iterator[str]:
    """Yield a result as a code block, truncated, in a fence longer than any backticks inside."""
    if result in (None, ""):
        return
    text = result if isinstance(result, str) else json.dumps(result, ensure_ascii=False, indent=2)
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text[:_RESULT_LIMIT])), default=0))
    yield f"{fence}\n{text[:_RESULT_LIMIT]}\n{fence}"
    if len(text) > _RESULT_LIMIT:
        yield f"And {counted(len(text) - _RESULT_LIMIT, 'character')} more, which `--json` has."


def _spending(view: RunSummary | StepView) -> str:
    unpriced = (
        f", and {_escape(', '.join(view.unpriced))} at an unknown price" if view.unpriced else ""
    )
    return f"${view.cost_usd}, {counted(view.tokens, 'token')}{unpriced}"


def _escape(text: str) -> str:
    """Put a user's text on one line, and escape what Markdown would read as markup."""
    return re.sub(r"[\\`*_\[\]<>|#&~]", r"\\\g<0>", one_line(text))
