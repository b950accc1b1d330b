"""The table port on DynamoDB."""

from __future__ import annotations

import uuid
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from botocore.exceptions import ClientError

from orchestrate.aws.failures import THROTTLED, calling, code_of, tries, unavailable
from orchestrate.port_limits import check_key, check_query, check_transaction
from orchestrate.ports import Conflict, Delete, Key, Page, Put, Row

if TYPE_CHECKING:
    from mypy_boto3_dynamodb import DynamoDBClient
    from mypy_boto3_dynamodb.type_defs import QueryInputTypeDef, TransactWriteItemTypeDef

BATCH_KEYS = 100
BATCH_TRIES = 10
WRITE_TRIES = 5
_CONFLICTS = ("ConditionalCheckFailed", "TransactionConflict")


class DynamoTable:
    def __init__(self, client: DynamoDBClient, name: str) -> None:
        self._client = client
        self._name = name
        self._reading = f"read the table {name}"
        self._writing = f"write to the table {name}"

    def get(self, key: Key) -> Row | None:
        check_key(key)
        with calling(self._reading):
            reply = self._client.get_item(TableName=self._name, Key=_key(key), ConsistentRead=True)
        return _row(reply["Item"]) if "Item" in reply else None

    def get_many(self, keys: Sequence[Key]) -> Mapping[Key, Row]:
        distinct = list(dict.fromkeys(keys))  # DynamoDB refuses a batch that repeats a key
        for key in distinct:
            check_key(key)
        rows: list[Row] = []
        for start in range(0, len(distinct), BATCH_KEYS):
            rows += self._get_batch(distinct[start : start + BATCH_KEYS])
        return {row.key: row for row in rows}

    def query(
        self,
        partition: str,
        prefix: str,
        *,
        after: str | None = None,
        limit: int | None = None,
        descending: bool = False,
    ) -> Page:
        check_query(partition, prefix, after, limit)
        values = {":pk": {"S": partition}}
        request: QueryInputTypeDef = {
            "TableName": self._name,
            "KeyConditionExpression": "pk = :pk",
            "ExpressionAttributeValues": values,
            "ScanIndexForward": not descending,
            "ConsistentRead": True,
        }
        if prefix:
            request["KeyConditionExpression"] += " AND begins_with(sk, :prefix)"
            values[":prefix"] = {"S": prefix}
        if limit is not None:
            request["Limit"] = limit
        # DynamoDB refuses a start key outside the prefix. Such a key comes before all matching rows
        # or after all of them, so the query starts at the beginning or returns nothing.
        if after and after.startswith(prefix):
            request["ExclusiveStartKey"] = _key(Key(partition, after))
        elif after is not None and (after <= prefix) == descending:
            return Page([], None)
        with calling(self._reading):
            reply = self._client.query(**request)
        last = reply.get("LastEvaluatedKey")
        return Page([_row(item) for item in reply["Items"]], last["sk"]["S"] if last else None)

    def transact(self, actions: Sequence[Put | Delete]) -> None:
        if not actions:
            return
        check_transaction(actions)
        items = [self._transact_item(action) for action in actions]
        for _ in tries(WRITE_TRIES):
            reasons = self._write(items)
            if not reasons:
                return
            for index, (code, _message) in reasons.items():
                if code in _CONFLICTS:
                    action = actions[index]
                    key = action.row.key if isinstance(action, Put) else action.key
                    raise Conflict(
                        f"The row {tuple(key)} was changed by someone else. Read it again."
                    )
            if permanent := [reason for reason in reasons.values() if reason[0] not in THROTTLED]:
                raise unavailable(self._writing, *permanent[0])
        raise unavailable(self._writing, *reasons[min(reasons)])

    def _write(self, items: Sequence[TransactWriteItemTypeDef]) -> dict[int, tuple[str, str]]:
        """Run the transaction, and return the code and message of each item that cancelled it.

        The result is empty if it committed. Even a single row goes in a transaction, to get an
        idempotency token: when a reply is lost the SDK resends the request, and a plain write would
        then fail its condition against its own result.
        """
        with calling(self._writing):
            try:
                self._client.transact_write_items(
                    TransactItems=items, ClientRequestToken=str(uuid.uuid4())
                )
            except ClientError as error:
                reasons = {
                    index: (reason["Code"], reason.get("Message", ""))
                    for index, reason in enumerate(error.response.get("CancellationReasons", []))
                    if reason.get("Code", "None") != "None"
                }
                if code_of(error) != "TransactionCanceledException" or not reasons:
                    raise
                return reasons
        return {}

    def _get_batch(self, keys: Sequence[Key]) -> list[Row]:
        rows: list[Row] = []
        unread: Sequence[Mapping[str, Any]] = [_key(key) for key in keys]
        # Keys come back unprocessed under throttling, and when a reply reaches 16 MB.
        for _ in tries(BATCH_TRIES):
            with calling(self._reading):
                reply = self._client.batch_get_item(
                    RequestItems={self._name: {"Keys": unread, "ConsistentRead": True}}
                )
            rows += map(_row, reply["Responses"].get(self._name, []))
            if not (unprocessed := reply.get("UnprocessedKeys", {}).get(self._name)):
                return rows
            unread = unprocessed["Keys"]
        raise unavailable(self._reading, "ThrottlingError", f"{len(unread)} keys were left unread")

    def _transact_item(self, action: Put | Delete) -> TransactWriteItemTypeDef:
        if isinstance(action, Delete):
            delete: Any = {"Key": _key(action.key), **_has_version(action.version)}
            return {"Delete": delete | {"TableName": self._name}}
        row = action.row
        put: Any = (
            {"ConditionExpression": "attribute_not_exists(pk)"}
            if row.version == 1
            else _has_version(row.version - 1)
        )
        item = _key(row.key) | {"version": {"N": str(row.version)}, "body": {"S": row.body}}
        return {"Put": put | {"TableName": self._name, "Item": item}}


def _has_version(version: int) -> dict[str, Any]:
    return {
        "ConditionExpression": "#version = :version",
        "ExpressionAttributeNames": {"#version": "version"},
        "ExpressionAttributeValues": {":version": {"N": str(version)}},
    }


def _key(key: Key) -> dict[str, Any]:
    return {"pk": {"S": key.partition}, "sk": {"S": key.sort}}


def _row(item: Mapping[str, Any]) -> Row:
    return Row(Key(item["pk"]["S"], item["sk"]["S"]), int(item["version"]["N"]), item["body"]["S"])
