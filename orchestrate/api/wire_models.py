"""Builds the API's pydantic models from the runner's messages in `wire/protocol.py`.

The runner cannot import pydantic, so its messages are TypedDicts. Each model takes its message's
name, docstring and fields, which is how they appear in openapi.json.
"""

import re
from collections.abc import Callable
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints, is_typeddict

from pydantic import BeforeValidator, Field, create_model

from orchestrate.api.routing import Body
from orchestrate.model.records import Record
from orchestrate.wire.protocol import Digest, Part, Text


def request_model(message: Any) -> Any:
    """Return the model that validates a message from a runner, with its `Limits`.

    An optional flag defaults to false. Any other optional field may be null, and defaults to that.
    """
    fields: dict[str, Any] = {}
    for name, hint in get_type_hints(message, include_extras=True).items():
        fields[name] = kind = _request_type(hint)
        if name in message.__optional_keys__:
            fields[name] = (bool, False) if hint is bool else (kind | None, None)
    return create_model(message.__name__, __base__=Body, __doc__=message.__doc__, **fields)


def reply_model(message: Any) -> Any:
    """Return the model of a message to a runner. The engine must give even its optional fields."""
    fields = {name: _reply_type(hint) for name, hint in get_type_hints(message).items()}
    return create_model(message.__name__, __base__=Record, __doc__=message.__doc__, **fields)


def _request_type(hint: Any) -> Any:
    if hint is Part:
        return _InlinePart | _BlobPart
    kind: Any = request_model(hint) if is_typeddict(hint) else _map_arguments(hint, _request_type)
    if get_origin(hint) is Annotated:
        base, limits = get_args(hint)
        kind = Annotated[base, Field(**limits.constraints)]
    return Annotated[kind, BeforeValidator(_replace_surrogates)] if hint in (str, Text) else kind


def _reply_type(hint: Any) -> Any:
    """Return a field's type in a reply, where a nested message is described as a plain object."""
    if is_typeddict(hint):
        return dict[str, str] if hint is Part else dict[str, Any]
    return _map_arguments(hint, _reply_type)


def _map_arguments(hint: Any, convert: Callable[[Any], Any]) -> Any:
    """Apply `convert` to the types inside a list, dict or union. Return other types unchanged."""
    origin: Any = Union if get_origin(hint) is UnionType else get_origin(hint)
    return origin[*map(convert, get_args(hint))] if origin in (list, dict, Union) else hint


def _replace_surrogates(value: Any) -> Any:
    """Replace lone surrogates with U+FFFD, so that an agent's stray bytes fail no attempt."""
    return re.sub("[\ud800-\udfff]", "\ufffd", value) if isinstance(value, str) else value


# A runner's `Part` has exactly one of these two fields, and is never `private`.
_InlinePart = create_model("InlinePart", __base__=Body, text=_request_type(Text))
_BlobPart = create_model("BlobPart", __base__=Body, blob=_request_type(Digest))
