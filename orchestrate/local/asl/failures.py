"""The named errors that Retry and Catch work on."""

import json
import traceback

from orchestrate.errors import OrchestrateError

ALL = "States.ALL"
TASK_FAILED = "States.TaskFailed"
TIMEOUT = "States.Timeout"
RUNTIME = "States.Runtime"
DATA_LIMIT = "States.DataLimitExceeded"
RESULT_PATH = "States.ResultPathMatchFailure"
ALREADY_EXISTS = "StepFunctions.ExecutionAlreadyExistsException"
INVALID_NAME = "StepFunctions.InvalidNameException"

# A caught cause joins the state's data, so it has to stay far below the payload limit.
_MESSAGE_CHARACTERS = 8000
_FRAMES = 10


class Failure(OrchestrateError):
    """A States Language error: its name and its cause."""

    def __init__(self, error: str, cause: str) -> None:
        super().__init__(f"{error}: {cause}")
        self.error = error
        self.cause = cause

    def matches(self, error_equals: frozenset[str]) -> bool:
        """Return whether a Retry or Catch with these `ErrorEquals` handles this error."""
        if self.error == RUNTIME:
            return False
        if self.error in error_equals:
            return True
        if self.error == DATA_LIMIT:
            return False
        return ALL in error_equals or (TASK_FAILED in error_equals and self.error != TIMEOUT)


def handler_failure(name: str, error: Exception) -> Failure:
    """Convert an exception to a failure, in the form that Lambda reports it."""
    report = {
        "errorMessage": str(error)[:_MESSAGE_CHARACTERS],
        "errorType": name,
        "stackTrace": traceback.format_tb(error.__traceback__, -_FRAMES),
    }
    return Failure(name, json.dumps(report))
