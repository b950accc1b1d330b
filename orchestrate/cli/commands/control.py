"""Commands that steer runs, and `inbox`, which lists what needs a person."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrate.cli.commands.options import AsJson, BudgetTokens, BudgetUsd, NoSandbox, RunId
from orchestrate.errors import Refused

if TYPE_CHECKING:
    from orchestrate.cli.handlers.decisions import Send
    from orchestrate.rules.attempts.human_waits import Verb

app = typer.Typer()

Step = Annotated[str | None, typer.Option(metavar="TASK", help="A task's id, or one step's.")]
Wait = Annotated[
    str | None,
    typer.Option(metavar="ID", help="Decide only this wait. Refused if it is no longer current."),
]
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
    context: typer.Context,
    run: RunId,
    budget_usd: BudgetUsd = None,
    budget_tokens: BudgetTokens = None,
    wait: Wait = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Carry on a run that is paused, out of budget or without its process, and follow it."""
    _decide(
        context,
        "resume",
        run,
        None,
        wait,
        lambda runs, _, id_: runs.resume(
            run, budget_usd=budget_usd, budget_tokens=budget_tokens, wait=id_
        ),
        no_sandbox,
        as_json,
    )


@app.command()
def approve(
    context: typer.Context,
    run: RunId,
    step: Step = None,
    wait: Wait = None,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="The plan, as edited.")] = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Approve a step, a result, a plan or an action, and follow the run."""
    from orchestrate.cli.handlers.plans import read_plan

    edited = read_plan(plan) if plan else None
    _decide(
        context,
        "approve",
        run,
        step,
        wait,
        lambda runs, at, id_: runs.approve(run, step=at, plan=edited, wait=id_),
        no_sandbox,
        as_json,
    )


@app.command()
def answer(
    context: typer.Context,
    run: RunId,
    text: Annotated[str, typer.Option(help="The answer.")],
    step: Step = None,
    wait: Wait = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Answer an agent's question, and follow the run."""
    _decide(
        context,
        "answer",
        run,
        step,
        wait,
        lambda runs, at, id_: runs.answer(run, text, step=at, wait=id_),
        no_sandbox,
        as_json,
    )


@app.command()
def retry(
    context: typer.Context,
    run: Annotated[str | None, typer.Argument(metavar="[RUN]", help="A run's id.")] = None,
    step: Step = None,
    wait: Wait = None,
    prompt: Annotated[str | None, typer.Option(metavar="TEXT", help="Added to the prompt.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Every run in the inbox.")] = False,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Redo what failed, or one task, with all that follows it, and follow the run."""
    from orchestrate.cli.handlers.control import retry_inbox, warn_if_files_changed

    if failed and run is None and step is None and wait is None:
        raise typer.Exit(retry_inbox(prompt, context.obj, sandbox=not no_sandbox, as_json=as_json))
    if failed or run is None:
        raise Refused("Name a run, or pass --failed without RUN and --step for the whole inbox.")
    warn_if_files_changed(run)
    _decide(
        context,
        "retry",
        run,
        step,
        wait,
        lambda runs, at, id_: runs.retry(run, step=at, prompt=prompt, wait=id_),
        no_sandbox,
        as_json,
    )


@app.command()
def reject(
    context: typer.Context,
    run: RunId,
    step: Step = None,
    wait: Wait = None,
    reason: Reason = None,
    again: Annotated[bool, typer.Option("--retry", help="Send it back with the reason.")] = False,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Turn down what waits for a person, and follow the run."""
    _decide(
        context,
        "reject",
        run,
        step,
        wait,
        lambda runs, at, id_: runs.reject(run, step=at, reason=reason, retry=again, wait=id_),
        no_sandbox,
        as_json,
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


def _decide(
    context: typer.Context,
    verb: "Verb",
    run: str,
    step: str | None,
    wait: str | None,
    send: "Send",
    no_sandbox: bool,
    as_json: bool,
) -> None:
    from orchestrate.cli.handlers.control import decide_and_follow
    from orchestrate.cli.handlers.decisions import Request

    request = Request(verb, run, step, wait, began=context.obj)
    raise typer.Exit(decide_and_follow(request, send, sandbox=not no_sandbox, as_json=as_json))
