"""Reads the table's DynamoDB stream to learn which runs have new events.

Stream records repeat, arrive late and interleave, so a record only identifies a run. The events and
their order come from a consistent read of that run's outbox.
"""

from collections.abc import Callable
from typing import Any

from aws_lambda_powertools.utilities.batch import (
    BatchProcessor,
    EventType,
    process_partial_response,
)
from aws_lambda_powertools.utilities.data_classes.dynamo_db_stream_event import DynamoDBRecord

from orchestrate.model.records import RunRef
from orchestrate.store import keys

# The stream's batching window. It lets one invocation number and publish both the end of a step
# and the start of the next.
WINDOW_SECONDS = 1


def consume(event: dict[str, Any], process_run: Callable[[RunRef], None]) -> dict[str, Any]:
    """Call `process_run` once per run in the batch, and report the records of runs that failed."""
    outcomes: dict[RunRef, Exception | None] = {}

    def handle_record(record: DynamoDBRecord) -> None:
        partition = record.dynamodb.keys["pk"] if record.dynamodb else ""
        if (run := keys.run_of_outbox(partition)) is None:
            return
        if run not in outcomes:
            try:
                process_run(run)
                outcomes[run] = None
            except Exception as error:
                outcomes[run] = error
        if failure := outcomes[run]:
            raise failure

    processor = BatchProcessor(EventType.DynamoDBStreams, raise_on_entire_batch_failure=False)
    return dict(process_partial_response(event, handle_record, processor))
