"""`login` through the real boto3, against scripted answers of CloudFormation and Lambda."""

import json
import os
import stat

import pytest

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.handlers.login import log_in_by_aws, log_out
from orchestrate.errors import Forbidden, NotFound, Refused, Unavailable
from tests.integration.api.rig import problem
from tests.integration.api.scripted import scripted


def stack(output="OrchestrateLoginFunction1A2B"):
    return 200, (
        "<DescribeStacksResponse><DescribeStacksResult><Stacks><member>"
        "<StackStatus>CREATE_COMPLETE</StackStatus><Outputs><member>"
        f"<OutputKey>{output}</OutputKey><OutputValue>the-function</OutputValue>"
        "</member></Outputs></member></Stacks></DescribeStacksResult></DescribeStacksResponse>"
    ).encode()


def refusal(status, code):
    error = f"<Error><Code>{code}</Code><Message>No.</Message></Error>"
    return status, f"<ErrorResponse>{error}</ErrorResponse>".encode()


def log_in(profile=None):
    log_in_by_aws("Orchestrate", None, profile, "team", as_json=True)


@pytest.fixture
def aws(monkeypatch, tmp_path):
    with scripted() as script:
        monkeypatch.setenv("AWS_ENDPOINT_URL", script.url)
        monkeypatch.setenv("ORCHESTRATE_HOME", str(tmp_path / "home"))
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            monkeypatch.setenv(name, os.devnull)
        yield script


def test_a_key_is_obtained_saved_privately_and_deleted_at_logout(aws, api, tmp_path, capsys):
    key = api.key("admin", "team", owner=True)
    aws.replies += [stack(), (200, key.model_dump(mode="json") | {"url": api.url})]
    log_in()
    assert "/functions/the-function/invocations" in aws.requests[1].path
    assert json.loads(aws.requests[1].body)["workspace"] == "team"
    assert json.loads(capsys.readouterr().out) == {
        "url": api.url,
        "id": key.id,
        "workspace": "team",
    }
    assert (current_credentials().url, current_credentials().token) == (api.url, key.token)
    assert stat.S_IMODE((tmp_path / "home/login.json").stat().st_mode) == 0o600
    log_out(as_json=False)
    assert current_credentials() is None
    problem(api("GET", "/whoami", by=key), 401)


@pytest.mark.parametrize(
    ("replies", "error", "words"),
    [
        ([refusal(400, "ValidationError")], NotFound, "no stack 'Orchestrate' in us-east-1"),
        ([refusal(403, "AccessDenied")], Forbidden, "cloudformation:DescribeStacks"),
        ([refusal(403, "InvalidClientTokenId")], Refused, "Sign in"),
        ([stack("Other")], Refused, "no LoginFunction output"),
        (
            [stack(), (403, {"Message": "No"}, {"x-amzn-ErrorType": "AccessDeniedException"})],
            Forbidden,
            "lambda:InvokeFunction",
        ),
        (
            [stack(), (200, {"errorMessage": "It broke"}, {"X-Amz-Function-Error": "Unhandled"})],
            Unavailable,
            "It broke",
        ),
    ],
)
def test_what_aws_refuses_is_explained(aws, replies, error, words):
    aws.replies += replies
    with pytest.raises(error, match=words):
        log_in()
    assert current_credentials() is None


def test_what_is_not_set_up_is_explained(aws, monkeypatch):
    with pytest.raises(Refused, match="absent"):
        log_in(profile="absent")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(Refused, match="No AWS credentials"):
        log_in()
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    with pytest.raises(Refused, match="--region"):
        log_in()
    assert aws.requests == []
