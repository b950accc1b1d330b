"""Encrypt a run's sensitive input, and the prompts that may contain it, with a workspace key.

Only the key is stored as a secret. Storing each run's values there would fill Parameter Store.
"""

import base64
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.model import jsontext, limits
from orchestrate.model.records import Sealed, Value
from orchestrate.ports import Conflict, Undecryptable
from orchestrate.store.secrets import SecretNames
from orchestrate.wire.masking import MASK, Masker

KEY_PREFIX = ".input-key-"  # a user's secret cannot start with a dot
_NONCE_BYTES = 12


def split_input(
    run: RunContext, inputs: Mapping[str, Any], sensitive: tuple[str, ...]
) -> tuple[dict[str, Any], Sealed | None]:
    """Return a new run's input with its sensitive values masked, and those values encrypted."""
    hidden = {name: value for name, value in inputs.items() if name in sensitive}
    if not hidden:
        return dict(inputs), None
    text = jsontext.dumps(hidden)
    if len(text.encode()) > limits.SECRET_BYTES:
        raise Refused(
            f"The sensitive input is over {limits.SECRET_BYTES // 1024} KiB. Keep larger material "
            "encrypted elsewhere, and give its key here."
        )
    key = _key_name(run.services, run.ref.workspace)
    sealed = Sealed(key=key, input=run.values.put(_encrypted(run, key, text)))
    return {**inputs, **dict.fromkeys(hidden, MASK)}, sealed


def hidden_input(run: RunContext) -> dict[str, Any]:
    """Return the run's sensitive input, decrypted."""
    sealed = run.initial_record.sealed
    return jsontext.loads(unseal(run, sealed.input)) if sealed else {}


def hidden_values(run: RunContext) -> list[str]:
    """Return every string and number in the sensitive input, as text to mask."""
    return list(_texts_in(hidden_input(run)))


def masked(run: RunContext, text: str) -> str:
    """Return `text` with the run's sensitive values masked."""
    return Masker(hidden_values(run)).text(text)


def seal(run: RunContext, text: str) -> Value:
    """Store text that may contain sensitive input, encrypted if the run has any."""
    sealed = run.initial_record.sealed
    return run.values.put(_encrypted(run, sealed.key, text) if sealed else text)


def unseal(run: RunContext, value: Value) -> str:
    """Return the text that `seal` stored."""
    text, sealed = run.values.read(value), run.initial_record.sealed
    if not sealed:
        return text
    data, cipher = base64.b64decode(text), _cipher(run.services, run.ref.workspace, sealed.key)
    plain: bytes = cipher.decrypt(data[:_NONCE_BYTES], data[_NONCE_BYTES:], run.ref.id.encode())
    return plain.decode()


def _encrypted(run: RunContext, key: str, text: str) -> str:
    nonce, cipher = os.urandom(_NONCE_BYTES), _cipher(run.services, run.ref.workspace, key)
    data = cipher.encrypt(nonce, text.encode(errors="replace"), run.ref.id.encode())
    return base64.b64encode(nonce + data).decode()


@lru_cache(maxsize=32)
def _cipher(services: Services, workspace: str, name: str) -> Any:
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    try:
        key = services.secrets.get(workspace, name)
    except Undecryptable:
        raise Refused(
            "The run's sensitive input was stored under another key. Restore secrets.key or "
            "ORCHESTRATE_SECRETS_KEY, and retry the run. If that key is lost, start a new run."
        ) from None
    if key is None:
        raise Refused(
            f"The key of this run's sensitive input, {name}, is gone from the secrets. Restore it, "
            "or start a new run."
        )
    return AESGCM(bytes.fromhex(key))


def renew_lost_key(services: Services, workspace: str) -> None:
    """Give the workspace a new key for sensitive input, if it has one that cannot be read."""
    if SecretNames(services.table, workspace).input_key():
        _key_name(services, workspace)


def _key_name(services: Services, workspace: str) -> str:
    """Return the name of the workspace's key, creating a key if it has none that can be read.

    An unreadable key is left in place, so its runs carry on if it becomes readable again. If two
    callers race, each stores a key under its own name, and the first to write the row wins.
    """
    names = SecretNames(services.table, workspace)
    if existing := names.input_key():
        with suppress(Undecryptable):
            if services.secrets.get(workspace, existing.name):
                return existing.name
    name = KEY_PREFIX + os.urandom(8).hex()
    services.secrets.put(workspace, name, os.urandom(32).hex())
    try:
        names.set_input_key(name, existing)
    except Conflict:
        return _key_name(services, workspace)
    return name


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(inner)
    elif value is not None and not isinstance(value, bool):
        yield str(value)
