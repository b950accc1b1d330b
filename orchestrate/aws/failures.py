"""Translates failed AWS calls into `Unavailable` errors with a remedy, and paces retries."""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager

from botocore.exceptions import (
    BotoCoreError,
    ClientError,
    NoCredentialsError,
    ParamValidationError,
)

from orchestrate.errors import Unavailable

THROTTLED = frozenset(
    {
        "ExecutionLimitExceeded",
        "KmsThrottlingException",
        "ProvisionedThroughputExceeded",
        "ProvisionedThroughputExceededException",
        "RequestLimitExceeded",
        "SlowDown",
        "Throttling",
        "ThrottlingError",
        "ThrottlingException",
        "TooManyRequestsException",
    }
)
# The reply to a HEAD request has no body, so its code is the status.
_DENIED = frozenset({"403", "AccessDenied", "AccessDeniedException", "KmsAccessDeniedException"})
_BAD_CREDENTIALS = frozenset(
    {"ExpiredToken", "ExpiredTokenException", "InvalidAccessKeyId", "UnrecognizedClientException"}
)
_MISSING_RESOURCE = frozenset(
    {
        "ClusterNotFoundException",
        "NoSuchBucket",
        "ResourceNotFoundException",
        "StateMachineDeleting",
        "StateMachineDoesNotExist",
    }
)
_CREDENTIALS_REMEDY = "Provide AWS credentials that are valid for the deployment's account."


@contextmanager
def calling(purpose: str) -> Iterator[None]:
    """Turn an AWS error in the block into `Unavailable`, once the SDK has given up retrying.

    `purpose` completes the message "Cannot ...".
    """
    try:
        yield
    except ClientError as error:
        raise unavailable(purpose, code_of(error), message_of(error)) from error
    except ParamValidationError:
        raise  # a bug in Orchestrate, so a retry would not help
    except NoCredentialsError as error:
        raise Unavailable(f"Cannot {purpose}: {error}. {_CREDENTIALS_REMEDY}") from error
    except BotoCoreError as error:
        raise Unavailable(
            f"Cannot {purpose}: {str(error).rstrip('.')}. Check the network, and try again."
        ) from error


@contextmanager
def ignoring(*codes: str) -> Iterator[None]:
    """Suppress AWS errors with these codes, such as one that says the work is already done."""
    try:
        yield
    except ClientError as error:
        if code_of(error) not in codes:
            raise


def unavailable(purpose: str, code: str, message: str) -> Unavailable:
    """Build the error for an AWS error code, with the remedy that suits the code."""
    detail = f" ({message.rstrip('.')})" if message else ""
    return Unavailable(f"Cannot {purpose}: AWS answered {code}{detail}. {_remedy(code)}")


def code_of(error: ClientError) -> str:
    return error.response.get("Error", {}).get("Code", "")


def message_of(error: ClientError) -> str:
    return error.response.get("Error", {}).get("Message", "")


def tries(count: int) -> Iterator[None]:
    """Yield `count` times with a jittered backoff between, for failures the SDK does not retry.

    The first pause is up to 50 ms, and each later one doubles, up to a second.
    """
    for attempt in range(count):
        if attempt:
            time.sleep(min(0.025 * 2**attempt, 1) * random.uniform(0.5, 1))
        yield


def _remedy(code: str) -> str:
    if code in THROTTLED:
        return "Try again. If it lasts, raise that service's limit in Service Quotas."
    if code in _DENIED:
        return "Deploy again to restore the role's rights, and check the organisation's policies."
    if code in _BAD_CREDENTIALS:
        return _CREDENTIALS_REMEDY
    if code in _MISSING_RESOURCE:
        return "A part of the deployment is missing. Restore it, or deploy again."
    return "Try again. If it lasts, check the AWS Health Dashboard."
