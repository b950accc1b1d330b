"""The API enforces what `wire/protocol.py` declares."""

import pytest
from pydantic import ValidationError

from orchestrate.api.wire_models import request_model
from orchestrate.wire.protocol import INLINE_BYTES, Call, Outcome, Report, permanent_failure


@pytest.mark.parametrize(
    ("message", "body", "field"),
    [
        (Report, {}, "sequence"),
        (Report, {"sequence": 0}, "sequence"),
        (Report, {"sequence": "1"}, "sequence"),
        (Report, {"sequence": 1, "lgo": ""}, "lgo"),
        (Report, {"sequence": 1, "log": "x" * (INLINE_BYTES + 1)}, "log"),
        (Report, {"sequence": 1, "progress": {"percent": -1, "text": ""}}, "progress"),
        (Report, {"sequence": 1, "checkpoint": {"private": "1"}}, "checkpoint"),
        (Report, {"sequence": 1, "checkpoint": {"text": "1", "blob": "0" * 64}}, "checkpoint"),
        (Report, {"sequence": 1, "snapshot": "latest"}, "snapshot"),
        (Outcome, {**permanent_failure("why"), "exit_code": 2**31}, "exit_code"),
        (Outcome, {**permanent_failure("why"), "output": {"blob": "latest"}}, "output"),
        (Outcome, {**permanent_failure("why"), "continued": None}, "continued"),
        (Call, {"id": "a b", "name": "get", "arguments": {}}, "id"),
    ],
)
def test_a_field_outside_its_declaration_is_refused(message, body, field):
    with pytest.raises(ValidationError) as refusal:
        request_model(message).model_validate(body)
    assert {error["loc"][0] for error in refusal.value.errors()} == {field}


def test_optional_fields_get_defaults_and_stray_bytes_are_replaced():
    outcome = request_model(Outcome).model_validate(permanent_failure("a\udcff")).model_dump()
    assert outcome["failure"]["reason"] == "a\ufffd"
    assert outcome["failure"]["next_model"] is outcome["continued"] is False
    assert outcome["artifacts"] is None
