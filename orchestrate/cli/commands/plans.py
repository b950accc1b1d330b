"""Commands that plan from a goal, and that report on runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orchestrate.cli.commands.options import (
    AsJson,
    BudgetTokens,
    BudgetUsd,
    Detach,
    NoSandbox,
    OnlyTask,
    RunId,
)
from orchestrate.errors import Refused

app = typer.Typer()


class Autonomy(StrEnum):
    APPROVE = "approve"
    AUTONOMOUS = "autonomous"
    FULL_AUTO = "full_auto"


class By(StrEnum):
    RUN = "run"
    AGENT = "agent"
    TAG = "tag"
    DAY = "day"


@app.command()
def plan(
    goal: Annotated[str | None, typer.Argument(metavar="GOAL", help="What is to be done.")] = None,
    file: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Adds agents and containers.")
    ] = None,
    autonomy: Annotated[Autonomy, typer.Option(case_sensitive=False)] = Autonomy.APPROVE,
    budget_usd: BudgetUsd = None,
    budget_tokens: BudgetTokens = None,
    of: Annotated[str | None, typer.Option(metavar="RUN", help="Print this run's plan.")] = None,
    step: Annotated[str | None, typer.Option(metavar="TASK", help="With --of: whose plan.")] = None,
    detach: Detach = False,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Have a planner turn a goal into tasks, and follow the run."""
    from orchestrate.cli.handlers.plans import goal_workflow, show_plan
    from orchestrate.cli.handlers.start import run_loaded

    if of is not None and goal is None:
        show_plan(of, step, as_json=as_json)
        return
    if of is not None or step is not None or not (goal or "").strip():
        raise Refused("Give a GOAL in quotes, or else --of RUN to read a plan.")
    loaded = goal_workflow(goal or "", file or [], autonomy, budget_usd, budget_tokens)
    raise typer.Exit(run_loaded(loaded, detach=detach, sandbox=not no_sandbox, as_json=as_json))


@app.command()
def report(
    run: RunId,
    step: OnlyTask = None,
    as_json: AsJson = False,
) -> None:
    """Print a run's results, attempts, verdicts, time and cost, as Markdown."""
    from orchestrate.cli.handlers.reports import show_report

    show_report(run, step, as_json=as_json)


@app.command()
def export(run: RunId, as_json: AsJson = False) -> None:
    """Print a run as a workflow file."""
    from orchestrate.cli.handlers.reports import show_export

    show_export(run, as_json=as_json)


@app.command()
def costs(
    by: Annotated[By, typer.Option(case_sensitive=False)] = By.RUN,
    days: Annotated[int, typer.Option(min=1, max=3660, help="How far back to look.")] = 30,
    as_json: AsJson = False,
) -> None:
    """Show what runs have cost."""
    from orchestrate.cli.handlers.reports import show_costs

    show_costs(by.value, days, as_json=as_json)
