"""Commands that steer runs, and `inbox`, which lists what needs a person."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrate.cli.commands.options import AsJson, BudgetTokens, BudgetUsd, NoSandbox, RunId
from orchestrate.errors import Refused

if TYPE_CHECKING:
    from orchestrate.cli.backends.protocol import RunCommand

app = typer.Typer()

Step = Annotated[str | None, typer.Option(metavar="TASK", help="A task's id, or one step's.")]
Reason = Annotated[str | None, typer.Option(metavar="TEXT", help="Kept with the run's events.")]


@app.command()
def pause(run: RunId, as_json: AsJson = False) -> None:
    """Let a run's attempts finish, and launch no more."""
    from orchestrate.cli.handlers.control import steer

    steer(lambda runs: runs.pause(run), as_json=as_json)


@app.command()
def cancel(run: RunId, step: Step = None, reason: Reason = None, as_json: AsJson = False) -> None:
    """Cancel a run or one step, and stop its containers."""
    from orchestrate.cli.handlers.control import steer

    done = step and f"Cancelled {step} in run {run}."
    steer(lambda runs: runs.cancel(run, step=step, reason=reason), as_json=as_json, done=done)


@app.command()
def resume(
    run: RunId,
    budget_usd: BudgetUsd = None,
    budget_tokens: BudgetTokens = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Carry on a run that is paused, out of budget or without its process, and follow it."""
    _follow(
        lambda runs: runs.resume(run, budget_usd=budget_usd, budget_tokens=budget_tokens),
        no_sandbox,
        as_json,
    )


@app.command()
def approve(
    run: RunId,
    step: Step = None,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="The plan, as edited.")] = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Approve a step, a result, a plan or an action, and follow the run."""
    from orchestrate.cli.handlers.plans import read_plan

    edited = read_plan(plan) if plan else None
    _follow(lambda runs: runs.approve(run, step=step, plan=edited), no_sandbox, as_json)


@app.command()
def answer(
    run: RunId,
    text: Annotated[str, typer.Option(help="The answer.")],
    step: Step = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Answer an agent's question, and follow the run."""
    _follow(lambda runs: runs.answer(run, text, step=step), no_sandbox, as_json)


@app.command()
def retry(
    run: Annotated[str | None, typer.Argument(metavar="[RUN]", help="A run's id.")] = None,
    step: Step = None,
    prompt: Annotated[str | None, typer.Option(metavar="TEXT", help="Added to the prompt.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Every run in the inbox.")] = False,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Redo what failed, or one task, with all that follows it, and follow the run."""
    from orchestrate.cli.handlers.control import retry_inbox, warn_if_files_changed

    if failed and run is None and step is None:
        raise typer.Exit(retry_inbox(prompt, sandbox=not no_sandbox, as_json=as_json))
    if failed or run is None:
        raise Refused("Name a run, or pass --failed without RUN and --step for the whole inbox.")
    warn_if_files_changed(run)
    _follow(lambda runs: runs.retry(run, step=step, prompt=prompt), no_sandbox, as_json)


@app.command()
def reject(
    run: RunId,
    step: Step = None,
    reason: Reason = None,
    again: Annotated[bool, typer.Option("--retry", help="Send it back with the reason.")] = False,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Turn down what waits for a person, and follow the run."""
    _follow(
        lambda runs: runs.reject(run, step=step, reason=reason, retry=again), no_sandbox, as_json
    )


@app.command()
def inbox(
    dismiss: Annotated[
        str | None, typer.Option(metavar="RUN", help="Take this run's failed steps off the list.")
    ] = None,
    step: Step = None,
    as_json: AsJson = False,
) -> None:
    """List the steps that wait for a person, and those that ran out of attempts."""
    from orchestrate.cli.handlers.control import show_inbox, steer

    if dismiss is not None:
        steer(lambda runs: runs.dismiss(dismiss, step=step), as_json=as_json, done="Dismissed.")
    elif step is not None:
        raise Refused("--step says what to dismiss. Add --dismiss RUN, or leave it out.")
    else:
        show_inbox(as_json=as_json)


def _follow(act: "RunCommand", no_sandbox: bool, as_json: bool) -> None:
    from orchestrate.cli.handlers.control import steer_and_follow

    raise typer.Exit(steer_and_follow(act, sandbox=not no_sandbox, as_json=as_json))
