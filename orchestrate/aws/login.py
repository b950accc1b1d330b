"""Obtains an owner API key for a deployment, using the caller's AWS credentials.

Anyone who may invoke the deployment's login function can get such a key.
"""

import json
from dataclasses import dataclass, field

import boto3
from botocore import exceptions

from orchestrate.errors import Forbidden, NotFound, OrchestrateError, Refused, Unavailable

_OUTPUT = "LoginFunction"
_DENIED = ("AccessDenied", "AccessDeniedException")
_UNRECOGNISED = (
    "ExpiredToken",
    "ExpiredTokenException",
    "InvalidClientTokenId",
    "InvalidSignatureException",
    "SignatureDoesNotMatch",
    "UnrecognizedClientException",
)
_SIGN_IN = "Sign in to AWS as for `cdk deploy`, or name a profile with --profile."


@dataclass(frozen=True)
class IssuedKey:
    """A new API key, and the URL of the deployment that issued it."""

    url: str
    token: str = field(repr=False)
    id: str
    workspace: str


def obtain_key(
    stack: str, *, region: str | None, profile: str | None, workspace: str, name: str
) -> IssuedKey:
    """Find the stack's login function and invoke it to create a key called `name`."""
    try:
        session = boto3.Session(region_name=region, profile_name=profile)
        return _invoke(session, _login_function(session, stack), workspace, name)
    except exceptions.NoRegionError:
        raise Refused("No AWS region is set. Name the deployment's with --region.") from None
    except exceptions.NoCredentialsError:
        raise Refused(f"No AWS credentials were found. {_SIGN_IN}") from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError) as error:
        cause = str(error).rstrip(".")
        raise Unavailable(f"Cannot reach AWS: {cause}. Check the network and --region.") from None
    except exceptions.ParamValidationError:
        raise Refused("That is not a stack's name. Give its name with --stack.") from None
    except exceptions.BotoCoreError as error:
        raise Refused(f"{str(error).rstrip('.')}. Check --region. {_SIGN_IN}") from None
    except exceptions.ClientError as error:
        raise _translate_error(error) from None


def _login_function(session: boto3.Session, stack: str) -> str:
    try:
        [info] = session.client("cloudformation").describe_stacks(StackName=stack)["Stacks"]
    except exceptions.ClientError as error:
        if error.response.get("Error", {}).get("Code") != "ValidationError":
            raise
        raise NotFound(
            f"There is no stack {stack!r} in {session.region_name}. Run `cdk deploy`, or name "
            "the deployment with --stack, --region and --profile."
        ) from None
    for output in info.get("Outputs", []):
        if _OUTPUT in output.get("OutputKey", ""):
            return output["OutputValue"]
    raise Refused(
        f"The stack {stack!r} ({info['StackStatus']}) has no {_OUTPUT} output. Let `cdk deploy` "
        "finish, or name Orchestrate's stack with --stack."
    )


def _invoke(session: boto3.Session, function: str, workspace: str, name: str) -> IssuedKey:
    reply = session.client("lambda").invoke(
        FunctionName=function, Payload=json.dumps({"workspace": workspace, "name": name})
    )
    cause = "its reply is not a key"
    try:
        body = json.loads(reply["Payload"].read())
        if not reply.get("FunctionError"):
            return IssuedKey(body["url"], body["token"], body["id"], body["workspace"])
        cause = str(body["errorMessage"]).rstrip(".")
    except (ValueError, KeyError, TypeError):
        pass
    raise Unavailable(f"The login function failed: {cause}. Read the log of {function}.")


def _translate_error(error: exceptions.ClientError) -> OrchestrateError:
    details = error.response.get("Error", {})
    code, message = details.get("Code"), details.get("Message", "").rstrip(".")
    if code in _DENIED:
        return Forbidden(
            f"AWS refused: {message}. Logging in needs cloudformation:DescribeStacks on the stack, "
            "and lambda:InvokeFunction on its login function."
        )
    if code in _UNRECOGNISED:
        return Refused(f"AWS does not accept the credentials: {message}. {_SIGN_IN}")
    return Unavailable(f"AWS answered {error.operation_name} with {code}: {message}. Try again.")
