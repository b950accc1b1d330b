"""Generated requests get no 500, and no reply that the description does not have."""

import subprocess
import sys

from orchestrate.local.sandbox.support import binaries
from tests.acceptance.command import REPOSITORY


def test_every_reply_is_as_described(tmp_path):
    # With only a loopback of its own, no generated workflow, agent or webhook reaches a network.
    offline = [binaries()[0], "--dev-bind", "/", "/", "--tmpfs", "/run", "--unshare-net"]
    inside = [sys.executable, "-m", "tests.fuzzing.session", tmp_path]
    assert subprocess.run([*offline, *inside], cwd=REPOSITORY).returncode == 0
