"""`orchestrate import`: print another tool's files as a workflow file."""

from collections.abc import Sequence
from pathlib import Path

from orchestrate.cli.terminal.output import print_json, say, warn
from orchestrate.formats.orloj.importing import import_orloj
from orchestrate.formats.writing import as_yaml


def print_orloj(paths: Sequence[Path], *, as_json: bool) -> None:
    imported = import_orloj(paths)
    for note in imported.notes:
        warn(str(note))
    if as_json:
        print_json(imported.workflow)
        return
    say(as_yaml(imported.workflow).removesuffix("\n"))
