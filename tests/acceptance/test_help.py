"""`orchestrate --help`."""

import re

from typer.main import get_command

from orchestrate.cli.app import app
from orchestrate.model.kinds import KINDS
from tests.acceptance.command import Command


def test_every_command_is_listed_once_under_a_heading_and_the_first_steps_lead(tmp_path):
    sections = Command(tmp_path)("--help").stdout.partition("Options:")[2].split("\n\n")[1:]
    listed = [name for section in sections for name in re.findall(r"^  (\S+)  +\S", section, re.M)]
    assert sorted(listed) == sorted({*get_command(app).commands, *(kind.noun for kind in KINDS)})
    assert sections[0].startswith("Get started:\n  init ")
