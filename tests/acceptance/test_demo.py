import shutil
import subprocess
import sys

import pytest

from tests.acceptance.command import REPOSITORY, latest, results
from tests.acceptance.repositories.sample import Sample

AUDIT = "examples/audit/workflow.yaml"
DEMO = "examples/fix-packages"
BRANCH = "agent/fix-packages"


@pytest.fixture
def demo(cli):
    """Runs `make demo` in a copy of what it needs, with the environment that runs these tests."""
    shutil.copytree(REPOSITORY / DEMO, cli.folder / DEMO)
    shutil.copy(REPOSITORY / "Makefile", cli.folder)
    (cli.folder / ".venv").symlink_to(sys.prefix)

    def make(*words, **env):
        command = ["make", "--assume-old=.venv/.installed", "demo", *words]
        env = cli.env | {"MAKEFLAGS": ""} | env
        return subprocess.run(command, cwd=cli.folder, env=env, capture_output=True, text=True)

    return make


def test_the_demo_ends_with_a_branch_whose_tests_pass_and_shows_its_diff(cli, demo):
    done = demo()
    assert (done.returncode, done.stderr) == (0, "")
    assert "+        raise NotImplementedError" in done.stdout
    assert len(done.stdout.splitlines()) < 80

    sample = Sample(cli.folder / "build/demo")
    changed = sample.git("diff", "--name-only", "main", BRANCH).split()
    assert changed == [f"{package}/__init__.py" for package in ("cart", "orders", "payments")]
    for branch, outcome in (("main", "FAILED (failures=2, errors=1)"), (BRANCH, "OK")):
        sample.git("switch", branch)
        command = [sys.executable, "-B", "-m", "unittest"]
        tests = subprocess.run(command, cwd=sample.folder, capture_output=True, text=True)
        assert tests.stderr.splitlines()[-1] == outcome


def test_the_demo_repeats_takes_flags_and_ignores_the_users_git_settings(cli, demo):
    (settings := cli.folder / "home/.config/git").mkdir(parents=True)
    (settings / "config").write_text("[commit]\ngpgsign = true\n[diff]\nexternal = false\n")
    (settings / "ignore").write_text("*.py\n")
    home = {"HOME": str(cli.folder / "home"), "XDG_CONFIG_HOME": str(settings.parent)}
    first, second = demo(**home), demo("FLAGS=--no-sandbox", **home)
    assert "with --no-sandbox" in second.stderr
    for done in (first, second):
        assert done.returncode == 0, done.stderr
        assert '+    return order["status"] == "paid"' in done.stdout


def test_the_demo_publishes_nothing_if_the_merge_fails_its_tests(cli, demo):
    (cli.folder / DEMO / "project/orders/__init__.py").write_text("def is_paid(order): ...\n")
    done = demo()
    assert done.returncode != 0
    assert "test failed" in done.stdout
    assert Sample(cli.folder / "build/demo").refs() == ["refs/heads/main"]


@pytest.fixture
def source(cli):
    """A small tree in the place of the repository's own."""
    shutil.copytree(REPOSITORY / "examples/audit", cli.folder / "examples/audit")
    (package := cli.folder / "orchestrate").mkdir()
    (package / "__init__.py").write_text('"""Tidy."""\n')
    return package


def test_the_audit_reads_this_repository(cli):
    run = cli.json("run", REPOSITORY / AUDIT)
    packages = list((REPOSITORY / "orchestrate").rglob("__init__.py"))
    assert len(results(run, "analyse")) == len(packages)
    assert "orchestrate/engine" in run["result"]


def test_the_audits_findings_come_from_the_files(cli, source):
    run = cli.json("run", AUDIT)
    assert "Nothing is over a limit." in run["result"]
    assert latest(run, "summarise")["state"] == "skipped"

    long_function = "def sprawl():\n" + "    pass\n" * 40
    (source / "a.py").write_text('"""A."""\n' + long_function)
    run = cli.json("run", AUDIT)
    assert "orchestrate/a.py:2: long function, sprawl has 41 lines" in run["result"]
    assert latest(run, "summarise")["turn"] == 1

    (source / "a.py").write_text('"""A."""\n' + long_function * 12)
    run = cli.json("run", AUDIT)
    assert "orchestrate/a.py: 1 long file, 12 long functions" in run["result"]
    assert latest(run, "summarise")["turn"] == 2
