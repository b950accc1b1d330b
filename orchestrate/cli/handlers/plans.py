"""Turn a goal into a workflow, print a run's plan, and read back a plan that a person edited."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.handlers.workflows import load, stored_definitions
from orchestrate.cli.terminal.output import print_json, say, warn
from orchestrate.errors import Refused
from orchestrate.formats.load import LoadedWorkflow, load_json, read_files
from orchestrate.formats.parsing.freeform import free_value
from orchestrate.formats.writing import as_yaml
from orchestrate.model.catalog import Catalog, plain
from orchestrate.rules.costs.budgets import budget_of

_FLOW_FIELDS = ("tasks", "groups", "start", "schedules", "webhooks")


def goal_workflow(
    goal: str, files: Sequence[Path], autonomy: str, usd: str | None, tokens: int | None
) -> LoadedWorkflow:
    """Build a workflow whose only task plans `goal`.

    `files` supply agents, containers and other settings. Their `_FLOW_FIELDS` are dropped.
    """
    base = load(files, needs_tasks=False) if files else None
    if base and base.workflow.tasks:
        warn("Warning: the file's tasks are not run. The planner writes its own.")
    base_fields = plain(base.workflow) if base else {}
    document = {key: value for key, value in base_fields.items() if key not in _FLOW_FIELDS}
    if budget := budget_of(usd, tokens):
        document["budget"] = document.get("budget", {}) | budget.model_dump(exclude_none=True)
    # The goal is passed as an input, so that no part of it is read as a placeholder.
    task = {"id": "goal", "prompt": "{{ input.goal }}", "plan": {"autonomy": str(autonomy)}}
    document |= {"name": " ".join(goal.split())[:80], "tasks": [task]}
    inputs = (base.input if base else {}) | {"goal": goal}
    loaded = load_json(document, inputs=inputs, catalog=Catalog(stored_definitions))
    return replace(loaded, files=base.files if base else ())


def show_plan(run_id: str, step: str | None, *, as_json: bool) -> None:
    with open_backend() as runs:
        view = runs.plan(run_id, step=step)
    if as_json:
        print_json(view.plan)
    else:
        say(f"# Version {view.version} of the plan of run {run_id}")
        if view.wait:
            say(f"# Approve it with: orchestrate approve {run_id} --wait {view.wait} --plan FILE")
        say(as_yaml(view.plan).rstrip())


def read_plan(path: Path) -> dict[str, Any]:
    """Read an edited plan from a file, for `approve --plan`."""
    documents, _, report = read_files([path])
    plans = [free_value(document, report) for document in documents]
    report.raise_problems()
    if len(plans) != 1 or not isinstance(plans[0], dict):
        raise Refused(f"{path} is not a plan. Begin from what `orchestrate plan --of RUN` prints.")
    return plans[0]
