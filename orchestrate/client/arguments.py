"""Checks the kind of each argument that is easily mistaken, such as a path given for a dict."""

import os
from collections.abc import Mapping
from typing import Any

from orchestrate.errors import Refused

FilePath = str | os.PathLike[str]
INPUT_EXAMPLE = "{'city': 'Oslo'}"


def as_dict(value: Mapping[str, Any], name: str, example: str) -> dict[str, Any]:
    """Return the argument `name` as a dict, or raise `Refused` with an `example` of one."""
    if not isinstance(value, str | bytes):
        try:
            return dict(value)
        except (TypeError, ValueError):
            pass
    raise wrong_kind(value, name, f"a dict, such as {example}")


def check_id(id_: object, noun: str) -> None:
    """Raise `Refused` unless the id is text. A common mistake is to pass the object that has it."""
    if not isinstance(id_, str):
        raise wrong_kind(id_, f"The {noun}'s id", f"text, such as the `id` of a {noun}")


def wrong_kind(value: object, name: str, wanted: str) -> Refused:
    # The value is not quoted, because it may be a secret or a sensitive input.
    return Refused(f"{name} cannot be of the type {type(value).__name__}. Pass {wanted}.")
