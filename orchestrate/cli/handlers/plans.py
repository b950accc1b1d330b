"""A goal as a workflow of one task, and a plan as a file that a person can edit."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from orchestrate.cli.backends.protocol import connected
from orchestrate.cli.handlers.workflows import load, stored_definitions
from orchestrate.cli.terminal.output import print_json, say, warn
from orchestrate.errors import Refused
from orchestrate.formats.load import Loaded, load_json, read_files
from orchestrate.formats.parsing.freeform import free_value
from orchestrate.formats.writing import as_yaml
from orchestrate.model.catalog import Catalog, plain
from orchestrate.rules.costs.budgets import budget_of

_OF_A_FLOW = ("tasks", "groups", "start", "schedules", "webhooks")


def goal_workflow(
    goal: str, files: Sequence[Path], autonomy: str, usd: str | None, tokens: int | None
) -> Loaded:
    given = load(files, needs_tasks=False) if files else None
    if given and given.workflow.tasks:
        warn("Warning: the file's tasks are not run. The planner writes its own.")
    kept = plain(given.workflow) if given else {}
    document = {key: value for key, value in kept.items() if key not in _OF_A_FLOW}
    if budget := budget_of(usd, tokens):
        document["budget"] = document.get("budget", {}) | budget.model_dump(exclude_none=True)
    # As an input, so that no part of it is taken for a placeholder.
    task = {"id": "goal", "prompt": "{{ input.goal }}", "plan": {"autonomy": str(autonomy)}}
    document |= {"name": " ".join(goal.split())[:80], "tasks": [task]}
    inputs = (given.input if given else {}) | {"goal": goal}
    loaded = load_json(document, inputs=inputs, catalog=Catalog(stored_definitions))
    return replace(loaded, files=given.files if given else ())


def show_plan(run_id: str, *, as_json: bool) -> None:
    with connected() as runs:
        found = runs.plan(run_id, step=None)
    if as_json:
        print_json(found.plan)
    else:
        say(
            f"# Version {found.version} of the plan of run {run_id}\n{as_yaml(found.plan)}".rstrip()
        )


def read_plan(path: Path) -> dict[str, Any]:
    documents, _, report = read_files([path])
    plans = [free_value(document, report) for document in documents]
    report.raise_problems()
    if len(plans) != 1 or not isinstance(plans[0], dict):
        raise Refused(f"{path} is not a plan. Begin from what `orchestrate plan --of RUN` prints.")
    return plans[0]
