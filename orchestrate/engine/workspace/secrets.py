"""Create, update, list and delete secrets. Nothing here returns a value or quotes one."""

from collections.abc import Iterator
from contextlib import suppress

from orchestrate.engine.core.sensitive_input import renew_lost_key
from orchestrate.engine.core.services import Services
from orchestrate.errors import NotFound, OrchestrateError, Refused, WrongState
from orchestrate.model import limits
from orchestrate.model.fields import secret_name
from orchestrate.model.secrets import Secret, SecretView
from orchestrate.ports import Undecryptable
from orchestrate.rules.validation.references import users_of_secret
from orchestrate.store.catalog import CatalogStore
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.secrets import SecretNames


@retry_on_conflict
def create_secret(
    services: Services,
    workspace: str,
    name: str,
    value: str,
    idempotency: IdempotencyKey | None = None,
) -> SecretView:
    """Store a new secret. A repeated request stores the value if the first one died early."""
    try:
        secret_name(name)
    except ValueError as error:
        raise Refused(f"That cannot name a secret: {error}.") from None
    _check_value(value)
    names, now = SecretNames(services.table, workspace), services.clock()
    replayed = idempotency and idempotency.earlier(services.table)
    if secret := names.find(name):
        if not replayed:
            raise WrongState(
                f"The secret {name} exists. Replace it with `orchestrate secret update --id "
                f"{name}`."
            )
        if services.secrets.get(workspace, name) is not None:
            return _view(secret)
    else:
        # Write the name first, so that of two racing requests only the winner stores a value.
        claim = [idempotency.claim(name)] if idempotency and not replayed else []
        secret = names.write(Secret(id=name, created_at=now, updated_at=now), claim)
    try:
        services.secrets.put(workspace, name, value)
    except OrchestrateError:
        with suppress(OrchestrateError):
            names.remove(secret)
        raise
    return _view(secret)


@retry_on_conflict
def update_secret(services: Services, workspace: str, name: str, value: str) -> SecretView:
    secret = _existing(services, workspace, name)
    _check_value(value)
    services.secrets.put(workspace, name, value)
    renew_lost_key(services, workspace)  # storing the secrets again is the remedy for a lost key
    updated = secret.model_copy(update={"updated_at": services.clock()})
    return _view(SecretNames(services.table, workspace).write(updated))


def view_secret(services: Services, workspace: str, name: str) -> SecretView:
    return _view(_existing(services, workspace, name))


def list_secrets(
    services: Services, workspace: str, *, after: str | None = None
) -> Iterator[SecretView]:
    return map(_view, SecretNames(services.table, workspace).in_order(after))


@retry_on_conflict
def delete_secret(services: Services, workspace: str, name: str) -> None:
    """Delete a secret. Refuse if a stored definition uses it."""
    secret = _existing(services, workspace, name)
    catalog = CatalogStore(services.table, services.blobs, workspace).current()
    if users := [user.label for user in users_of_secret(catalog, name)]:
        raise WrongState(
            f"The secret {name} is in use by {', '.join(users[:20])}. Change or delete that first."
        )
    # Delete the value first: a value left without its name could never be found and deleted.
    services.secrets.delete(workspace, name)
    SecretNames(services.table, workspace).remove(secret)


def unreadable_secrets(services: Services, workspace: str) -> list[str]:
    """Return the secrets whose values cannot be read, the key of sensitive input among them."""
    names = SecretNames(services.table, workspace)
    key = names.input_key()

    def is_readable(name: str) -> bool:
        with suppress(Undecryptable):
            return services.secrets.get(workspace, name) is not None
        return False

    stored = [*(secret.id for secret in names.in_order(None)), *([key.name] if key else [])]
    return [name for name in stored if not is_readable(name)]


def _check_value(value: str) -> None:
    if not value:
        raise Refused("The secret's value is empty. The command reads it from standard input.")
    if len(value.encode(errors="replace")) > limits.SECRET_BYTES:
        raise Refused(
            f"A secret may have {limits.SECRET_BYTES // 1024} KiB. Keep larger material "
            "encrypted elsewhere, and its key here."
        )
    if any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in value):
        raise Refused(
            "A secret is text in UTF-8 with no NUL, since it becomes an environment variable. "
            "Encode other data, as with base64."
        )


def _existing(services: Services, workspace: str, name: str) -> Secret:
    if not (secret := SecretNames(services.table, workspace).find(name)):
        raise NotFound(f"There is no secret {name[:130]!r}. `orchestrate secret list` shows them.")
    return secret


def _view(secret: Secret) -> SecretView:
    return SecretView.model_validate(secret, from_attributes=True)
