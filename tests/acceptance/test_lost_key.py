"""What the command says and does after `secrets.key` is lost, replaced or damaged."""

import re

import pytest

WORKFLOW = """
sensitive: [pin]
input: {pin: made-up-pin}
containers: [{id: c, secrets: [TOKEN]}]
tasks: [{id: a, container: c, command: 'echo "${#TOKEN}"'}]
"""


def complaint(cli):
    checks = cli.json("doctor", exits=1)["checks"]
    [detail] = [at["detail"] for at in checks if at["name"] == "secrets" and not at["ok"]]
    return detail


@pytest.mark.parametrize("content", ["ab" * 32, "damaged"], ids=["replaced", "damaged, then lost"])
def test_the_remedy_works_and_the_old_key_may_come_back(cli, content):
    key = cli.home / "secrets.key"
    cli("secret", "create", "--id", "TOKEN", stdin="first")
    cli.run(WORKFLOW, "--no-sandbox")
    old = key.read_text()
    key.write_text(content)

    remedy = complaint(cli)
    if content == "damaged":
        assert f"remove {key}" in remedy
        key.unlink()
        remedy = complaint(cli)
    [command] = re.findall("`orchestrate (.*?)`", remedy)
    cli(*command.split(), stdin="the second")
    assert cli.run(WORKFLOW, "--no-sandbox")["result"] == "10"

    key.write_text(old)
    assert cli.run(WORKFLOW, "--no-sandbox")["result"] == "10"
