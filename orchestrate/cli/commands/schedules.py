"""The commands that only schedules have. The others come from `definitions.py`."""

from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson

app = typer.Typer()

ScheduleId = Annotated[
    str,
    typer.Option("--id", metavar="ID", help="A schedule, or a task or group that has its own."),
]


@app.command()
def preview(
    cron: Annotated[str, typer.Argument(metavar="CRON", help="Or an ISO 8601 interval.")],
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Such as Europe/Berlin.")] = "UTC",
    after: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Look after this time, not now.")
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", min=1, max=10_000)] = 5,
    as_json: AsJson = False,
) -> None:
    """Print the next times at which a cron line fires."""
    from orchestrate.cli.handlers.schedules import preview_times

    preview_times(cron, timezone, after, count, as_json=as_json)


@app.command()
def history(
    id_: ScheduleId,
    limit: Annotated[int, typer.Option(metavar="N", min=1, max=1000)] = 20,
    as_json: AsJson = False,
) -> None:
    """Show when a schedule fires next, and what became of its latest times."""
    from orchestrate.cli.handlers.schedules import show_history

    show_history(id_, limit, as_json=as_json)


@app.command()
def pause(id_: ScheduleId, as_json: AsJson = False) -> None:
    """Start no more runs until it is resumed. Those under way go on."""
    from orchestrate.cli.handlers.schedules import set_paused

    set_paused(id_, True, as_json=as_json)


@app.command()
def resume(id_: ScheduleId, as_json: AsJson = False) -> None:
    """Fire again, from its next time on."""
    from orchestrate.cli.handlers.schedules import set_paused

    set_paused(id_, False, as_json=as_json)
