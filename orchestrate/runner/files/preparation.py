"""Fills an attempt's folders before its first command."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from orchestrate.runner.files.artifacts import receive
from orchestrate.runner.files.context_file import DeferredFile, size_if_deferrable
from orchestrate.runner.files.input_cache import Copies
from orchestrate.runner.files.unpacking import unpack
from orchestrate.runner.link.delivery import Delivery
from orchestrate.runner.process.confinement import Confinement, Layout, RunnerError
from orchestrate.wire.protocol import Assignment, LeaseLost, Part


@contextmanager
def trying_to(purpose: str) -> Iterator[None]:
    """Re-raise an error as a `RunnerError` that says what the runner was trying to do."""
    try:
        yield
    except LeaseLost:
        raise
    except Exception as error:
        raise RunnerError(f"Could not {purpose}: {str(error) or type(error).__name__}") from error


def prepare(
    layout: Layout,
    assignment: Assignment,
    delivery: Delivery,
    copies: Copies,
    check: Callable[[], None],
) -> None:
    """Create the folders, and write the prompt, files and inputs.

    A checkout brings the files itself. `check` may raise to interrupt the work.
    """
    with trying_to("make the attempt's folders"):
        layout.create()
    # The prompt is a file and not a pipe, so a command that never reads it blocks nothing.
    with trying_to("write the prompt"), layout.prompt.open("wb") as file:
        _join([assignment["prompt"]], file, delivery, check)
    if abridged := assignment.get("abridged_context"):
        with trying_to("write the harness's briefing"), layout.abridged_context.open("wb") as file:
            _join([abridged], file, delivery, check)
    if not assignment.get("checkout"):
        _fill_work_folder(layout, assignment, delivery, check)
    if inputs := assignment.get("inputs"):

        def fill(folder: Path) -> None:
            receive(folder, json.loads(delivery.text(inputs)), delivery, copies, check)

        with trying_to("fetch the artifacts of the steps before"):
            if copies.mount:
                copies.mount(json.dumps(inputs), fill, check)
            else:
                fill(layout.inputs)


def _fill_work_folder(
    layout: Layout, assignment: Assignment, delivery: Delivery, check: Callable[[], None]
) -> None:
    if restored := assignment.get("restore"):
        with trying_to("restore the working folder"), delivery.open(restored) as archive:
            unpack(archive, layout.work, check, exact=True)
    elif assignment["files"]:
        blob = assignment["files"]["blob"]
        with trying_to("unpack the workflow's files"), delivery.open(blob) as archive:
            unpack(archive, layout.work, check)


def provide_context(
    confinement: Confinement,
    assignment: Assignment,
    delivery: Delivery,
    check: Callable[[], None],
    wake: Callable[[], None],
) -> DeferredFile | None:
    """Write the context file, or return it as a file that is written when a command opens it."""

    def fill(file: IO[bytes], check: Callable[[], None]) -> None:
        with trying_to("write the context file"):
            _join(assignment["context"], file, delivery, check)

    def fill_even_after_stop(file: IO[bytes], check: Callable[[], None]) -> None:
        try:
            fill(file, check)
        except LeaseLost:  # a stopped command may need the file to tidy up
            file.seek(0)
            with trying_to("write the context file"):
                _join(assignment["context"], file, delivery.after_stop(), check)

    path = confinement.outside.context
    size = size_if_deferrable(assignment, confinement.outside.work)
    with trying_to("make the context file"):
        if size and confinement.shares_kernel:
            deferred = DeferredFile(path, size, fill_even_after_stop, wake)
            if deferred.is_leased:
                return deferred
            deferred.close()
        file = path.open("wb")
    with file:
        fill(file, check)
    return None


def _join(
    parts: Sequence[Part], file: IO[bytes], delivery: Delivery, check: Callable[[], None]
) -> None:
    """Write the parts to one file, in order."""
    for part in parts:
        check()
        if "blob" in part:
            with delivery.open(part["blob"]) as blob:
                shutil.copyfileobj(blob, file)
        else:
            text = part["private"] if "private" in part else part["text"]
            file.write(text.encode(errors="replace"))
    file.flush()
