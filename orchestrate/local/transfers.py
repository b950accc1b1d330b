"""Signed URLs for the blobs in a folder, which `serve` honours as S3 would."""

import hashlib
import hmac
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from urllib.parse import parse_qsl, quote, unquote, urlencode

from orchestrate.errors import Forbidden, Refused
from orchestrate.ports import Upload

PATH = "/blobs/"
_LIFETIME_SECONDS = 15 * 60


@dataclass(frozen=True)
class Grant:
    """What a URL allows. A download has no size and no digest."""

    key: str
    size: int
    sha256: str
    name: str | None  # the file name for a download

    def checked(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the chunks, then raise `Refused` unless they match the signed size and digest."""
        digest, size = hashlib.sha256(), 0
        for chunk in chunks:
            digest.update(chunk)
            size += len(chunk)
            yield chunk
        if (size, digest.hexdigest()) != (self.size, self.sha256):
            raise Refused("This is not the content that the URL was made for. Ask for another.")


@dataclass(frozen=True)
class LocalTransfers:
    origin: str
    secret: bytes = field(repr=False)
    clock: Callable[[], datetime]

    def download(self, key: str, name: str | None = None) -> str:
        return self._url("GET", key, {"name": name} if name else {})

    def upload(self, key: str, size: int, sha256: str) -> Upload:
        return Upload(self._url("PUT", key, {"size": size, "sha256": sha256}), {})

    def grant_of(self, method: str, target: str) -> Grant:
        """Return what a request's URL allows. Raises `Forbidden` if it is forged or expired.

        `target` is the request's path and query.
        """
        signed, _, signature = target.rpartition("&signature=")
        if not hmac.compare_digest(signature.encode(), self._signature(method, signed).encode()):
            raise Forbidden("This URL was not signed for this request. Ask the API for another.")
        path, _, query = signed.partition("?")
        params = dict(parse_qsl(query))
        if self.clock().timestamp() > int(params["expires"]):
            raise Forbidden("This URL has expired. Ask the API for another.")
        key = unquote(path.removeprefix(PATH))
        return Grant(key, int(params.get("size", 0)), params.get("sha256", ""), params.get("name"))

    def _url(self, method: str, key: str, params: dict[str, object]) -> str:
        expires = int(self.clock().timestamp()) + _LIFETIME_SECONDS
        signed = f"{PATH}{quote(key)}?{urlencode(params | {'expires': expires})}"
        return f"{self.origin}{signed}&signature={self._signature(method, signed)}"

    def _signature(self, method: str, signed: str) -> str:
        return hmac.digest(self.secret, f"{method} {signed}".encode(), "sha256").hex()
