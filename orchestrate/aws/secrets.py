"""The secrets port on Parameter Store's standard tier, where storage is free.

A standard parameter holds 4 KB, so a longer value continues in extra parameters. Those are written
first, under names unique to this version. One write of the secret's main parameter then switches to
them.
"""

from __future__ import annotations

import base64
import uuid
from typing import TYPE_CHECKING, NamedTuple

from botocore.exceptions import ClientError

from orchestrate.aws.failures import THROTTLED, calling, code_of, tries
from orchestrate.errors import Unavailable

if TYPE_CHECKING:
    from mypy_boto3_ssm import SSMClient

PART_CHARACTERS = 4000
_NAMES_PER_CALL = 10
_TRIES = 8


class _Head(NamedTuple):
    """A secret's main parameter: the start of the encoded value, and where the rest is."""

    extra_names: list[str]  # the parameters that hold the rest of the value, in order
    text: str


class ParameterStore:
    def __init__(self, client: SSMClient, path: str) -> None:
        self._client = client
        self._path = path

    def put(self, workspace: str, name: str, value: str) -> None:
        # Parameter Store refuses a value that looks like a reference, with {{ in it.
        text = base64.b64encode(value.encode()).decode()
        starts = range(PART_CHARACTERS, len(text), PART_CHARACTERS)
        main_name, version = f"{self._path}/{workspace}/{name}", uuid.uuid4().hex
        with calling(f"store the secret {name}"):
            before = self._head(main_name)
            for index, start in enumerate(starts):
                self._write(f"{main_name}/{version}-{index}", text[start : start + PART_CHARACTERS])
            self._write(main_name, f"{version} {len(starts)} {text[:PART_CHARACTERS]}")
            self._remove(before.extra_names if before else [])

    def get(self, workspace: str, name: str) -> str | None:
        for _ in tries(_TRIES):
            with calling(f"read the secret {name}"):
                if not (head := self._head(f"{self._path}/{workspace}/{name}")):
                    return None
                parts = self._read(head.extra_names)
            if len(parts) == len(head.extra_names):  # fewer if it was just replaced
                text = head.text + "".join(parts[part] for part in head.extra_names)
                return base64.b64decode(text).decode()
        raise Unavailable(
            f"A part of the secret {name} is missing from Parameter Store. Store it again with "
            f"`orchestrate secret update --id {name}`."
        )

    def delete(self, workspace: str, name: str) -> None:
        main_name = f"{self._path}/{workspace}/{name}"
        with calling(f"delete the secret {name}"):
            if head := self._head(main_name):
                self._remove([*head.extra_names, main_name])

    def _head(self, main_name: str) -> _Head | None:
        if (value := self._read([main_name]).get(main_name)) is None:
            return None
        version, count, text = value.split(" ")
        return _Head([f"{main_name}/{version}-{index}" for index in range(int(count))], text)

    def _read(self, names: list[str]) -> dict[str, str]:
        values: dict[str, str] = {}
        for batch in _batches(names):
            reply = self._client.get_parameters(Names=batch, WithDecryption=True)
            values |= {parameter["Name"]: parameter["Value"] for parameter in reply["Parameters"]}
        return values

    def _write(self, name: str, value: str) -> None:
        """Write one parameter, retrying if throttled.

        An account may write only a few parameters a second, and a long value needs many.
        """
        for tried, _ in enumerate(tries(_TRIES), 1):
            try:
                self._client.put_parameter(
                    Name=name, Value=value, Type="SecureString", Tier="Standard", Overwrite=True
                )
                return
            except ClientError as error:
                if tried == _TRIES or code_of(error) not in {*THROTTLED, "TooManyUpdates"}:
                    raise

    def _remove(self, names: list[str]) -> None:
        for batch in _batches(names):
            self._client.delete_parameters(Names=batch)


def _batches(names: list[str]) -> list[list[str]]:
    return [names[at : at + _NAMES_PER_CALL] for at in range(0, len(names), _NAMES_PER_CALL)]
