import json

import pytest

from orchestrate.local.sandbox.harness_mounts import missing_requirement, mounts_for
from orchestrate.model.choices import Harness
from orchestrate.model.definitions import Agent, Container, Task
from orchestrate.rules.assignment.endpoints import with_harness_needs


def program(path, content=b"\x7fELF"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    path.chmod(0o755)
    return path


def mounted(harness):
    agent = Agent(id="a", harness=harness)
    container = with_harness_needs(Container(id="c"), Task(id="t"), agent, None, None)
    return set(mounts_for(container, sandbox=True).mounts.values())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    (tmp_path / "bin").mkdir()
    return tmp_path


def test_a_native_program_is_mounted_alone(folder):
    real = program(folder / "share/versions/2.1")
    (folder / "bin/claude").symlink_to(real)
    assert mounted("claude-code") == {real}


def test_a_script_comes_with_node_and_its_own_packages_only(folder):
    node, modules = program(folder / "bin/node"), folder / "node_modules"
    script = program(modules / "@openai/codex/bin/codex.js", b"#!/usr/bin/env node")
    manifest = {"name": "@openai/codex", "optionalDependencies": {"native": "1", "absent": "1"}}
    (modules / "@openai/codex/package.json").write_text(json.dumps(manifest))
    for name in ("native", "private"):
        (modules / name).mkdir()
    (folder / "bin/codex").symlink_to(script)
    assert mounted("codex") == {node, modules / "@openai/codex", modules / "native"}


def test_what_is_lacking_comes_with_its_remedy(folder):
    assert "npm install -g @openai/codex" in missing_requirement(Harness.CODEX, sandbox=True)
    program(folder / "bin/codex", b"#!/bin/sh")
    assert "is a wrapper" in missing_requirement(Harness.CODEX, sandbox=True)
