"""`orchestrate serve` in a folder of its own, and commands that talk to it."""

import json
from contextlib import contextmanager

from orchestrate.client import Client
from tests.acceptance.command import Command


@contextmanager
def serving(folder, *flags):
    host = Command(folder)
    with host.start("serve", "--port", 0, "--json", *flags) as host.process:
        try:
            host.url = json.loads(host.process.stdout.readline())["url"]
            host.token = host.json("key", "create", "--role", "admin", "--owner")["token"]
            with Client(host.url, host.token) as host.client:
                yield host
        finally:
            host.process.terminate()
            errors = host.process.communicate()[1]
    assert (host.process.returncode, "Traceback" in errors) == (0, False)
    assert "orchestrate key create" in errors


def user_of(host, folder):
    return Command(folder, ORCHESTRATE_URL=host.url, ORCHESTRATE_TOKEN=host.token)
