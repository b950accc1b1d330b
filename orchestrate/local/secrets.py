"""The secrets port as a folder of files, each encrypted with AES-256-GCM."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orchestrate.errors import Refused, Unavailable
from orchestrate.ports import Undecryptable

KEY_VARIABLE = "ORCHESTRATE_SECRETS_KEY"
_FORMAT = b"\x01"
_NONCE_BYTES = 12


class EncryptedFiles:
    def __init__(self, home: Path) -> None:
        self._folder = home / "secrets"
        self._key_file = home / "secrets.key"
        self._spares = home / "spare-keys"

    def put(self, workspace: str, name: str, value: str) -> None:
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        nonce = os.urandom(_NONCE_BYTES)
        with self._translating_os_errors():
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            key = self._key() or self._new_key()
            try:
                self.get(workspace, name)
            except Undecryptable:
                self._keep_spare(key)
            data = AESGCM(key).encrypt(nonce, value.encode(), _label(workspace, name))
            with self._temp_file(_FORMAT + nonce + data) as temp:
                temp.replace(self._file(workspace, name))

    def get(self, workspace: str, name: str) -> str | None:
        with self._translating_os_errors():
            try:
                content = self._file(workspace, name).read_bytes().removeprefix(_FORMAT)
            except FileNotFoundError:
                return None
            keys = [self._key(), *(file.read_bytes() for file in self._spares.glob("*.key"))]
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        nonce, data = content[:_NONCE_BYTES], content[_NONCE_BYTES:]
        for key in filter(None, keys):
            with suppress(InvalidTag, ValueError):
                return AESGCM(key).decrypt(nonce, data, _label(workspace, name)).decode()
        raise Undecryptable(
            f"The secret {name} was stored under another key, or its file is damaged. Restore "
            f"{self._key_file.name} or {KEY_VARIABLE}, or store it again with "
            f"`orchestrate secret update --id {name}`."
        )

    def delete(self, workspace: str, name: str) -> None:
        with self._translating_os_errors():
            self._file(workspace, name).unlink(missing_ok=True)

    def _file(self, workspace: str, name: str) -> Path:
        """Return a secret's path. Its name is a hash, since some file systems ignore case."""
        return self._folder / hashlib.sha256(_label(workspace, name)).hexdigest()

    def _key(self) -> bytes | None:
        text, source = os.environ.get(KEY_VARIABLE), KEY_VARIABLE
        if not text:
            if not self._key_file.exists():
                return None
            text, source = self._key_file.read_text("latin-1"), self._key_file.name
        if not re.fullmatch("[0-9a-fA-F]{64}", text.strip()):
            discard = f"unset {source}" if source == KEY_VARIABLE else f"remove {self._key_file}"
            raise Refused(
                f"{source} does not hold a key. It takes 64 hexadecimal digits, such as "
                f"`openssl rand -hex 32` prints. Restore it. If the key is lost, {discard}, and "
                "`orchestrate doctor` says which secrets to store again."
            )
        return bytes.fromhex(text)

    def _new_key(self) -> bytes:
        replaces_one = any(self._folder.glob("[0-9a-f]" * 64))
        # Linking is atomic, and fails if another process was first. Both then use the first key.
        with self._temp_file(os.urandom(32).hex().encode()) as temp, suppress(FileExistsError):
            self._key_file.hardlink_to(temp)
        key = bytes.fromhex(self._key_file.read_text())
        if replaces_one:
            self._keep_spare(key)
        return key

    def _keep_spare(self, key: bytes) -> None:
        """Copy a key that takes the place of a lost one, unless it is from the environment.

        If the lost key is put back over it, the copy still decrypts what was stored in between.
        """
        if not os.environ.get(KEY_VARIABLE):
            self._spares.mkdir(mode=0o700, exist_ok=True)
            with self._temp_file(key) as temp:
                temp.replace(self._spares / f"{hashlib.sha256(key).hexdigest()[:16]}.key")

    @contextmanager
    def _temp_file(self, content: bytes) -> Iterator[Path]:
        descriptor, name = tempfile.mkstemp(dir=self._folder)  # with the mode 0600
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
            yield Path(name)
        finally:
            Path(name).unlink(missing_ok=True)

    @contextmanager
    def _translating_os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Unavailable(
                f"Cannot use the secrets in {self._folder}: {error.strerror}. "
                "Check the folder's rights, and the space on its disk."
            ) from error


def _label(workspace: str, name: str) -> bytes:
    """Return what is authenticated with a value, so a file copied over another cannot decrypt."""
    return f"{workspace}/{name}".encode()
