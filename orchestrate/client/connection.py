"""Requests to the API: the key, retries, pages, uploads, and errors as exceptions."""

import hashlib
import json
import os
import random
import re
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from types import MappingProxyType
from typing import IO, Any, Self

import httpx

from orchestrate.client.arguments import check_id, wrong_kind
from orchestrate.errors import (
    Forbidden,
    InvalidWorkflow,
    NotFound,
    OrchestrateError,
    Outdated,
    Problem,
    Refused,
    Unauthenticated,
    Unavailable,
    WrongState,
)
from orchestrate.model import jsontext, limits
from orchestrate.model.replies import INVALID_WORKFLOW, PREFIX, ProblemDocument, UploadReply

_TRANSIENT = (429, 502, 503, 504)
_ERRORS = {401: Unauthenticated, 403: Forbidden, 404: NotFound, 409: WrongState, 412: Outdated}
_REPLY_LOST = (
    "This decision was sent again because its reply was lost, so it may have been made the first "
    "time. Read the run's events before you decide again. The answer to the repeat was:\n"
)
_INLINE_BYTES = limits.REQUEST_BYTES // 4
_QUERY_CHARACTERS = 512
MAX_PAGE_SIZE = 1000
# Longer than API Gateway waits, so that its 504 arrives first.
_TIMEOUT = httpx.Timeout(40, connect=10)


class Unhealthy(Unavailable):
    """The API answers, and something behind it does not."""


class Connection:
    """An HTTP connection to the API, with one key."""

    def __init__(self, url: str, token: str, *, retries: int = 5) -> None:
        """Prepare requests to `url`. A transient failure is tried again `retries` times."""
        self.url = _base_url(url)
        if not re.fullmatch("[!-~]+", token.strip()):
            raise Refused("The token is empty, or has characters that none has. Copy it again.")
        self._bearer = f"Bearer {token.strip()}"
        self._retries = retries
        self._http = httpx.Client(timeout=_TIMEOUT)

    @classmethod
    def from_environment(cls) -> Self:
        """Return a client for `ORCHESTRATE_URL` with the key in `ORCHESTRATE_TOKEN`."""
        url, token = os.environ.get("ORCHESTRATE_URL"), os.environ.get("ORCHESTRATE_TOKEN")
        if not url or not token:
            raise Refused("Set both ORCHESTRATE_URL and ORCHESTRATE_TOKEN.")
        return cls(url, token)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the client's network connections."""
        self._http.close()

    def _create(self, path: str, body: object, idempotency_key: str | None) -> Any:
        return self._call("POST", path, body, idempotency_header(idempotency_key))

    def _inline_or_upload(self, **values: object) -> dict[str, Any]:
        """Return the values as fields of a request. A large one becomes `NAME_upload`."""
        body: dict[str, Any] = {}
        for name, value in values.items():
            data = jsontext.dumps(value).encode()
            large = len(data) > _INLINE_BYTES
            body |= {f"{name}_upload": self.upload(data)} if large else {name: value}
        return body

    def _input_fields(
        self, values: Mapping[str, Any], sensitive: Collection[str]
    ) -> dict[str, Any]:
        """Return a run's input as fields of a request, uploading what does not fit.

        An upload is stored unencrypted, so `sensitive` values always stay in the request, and then
        the smallest others, which a stored workflow may declare sensitive.
        """
        sizes = {
            name: len(jsontext.dumps({name: value}).encode()) for name, value in values.items()
        }
        if sum(sizes.values()) <= _INLINE_BYTES:
            return {"input": dict(values)}
        room, inline, rest = _INLINE_BYTES, {}, dict(values)
        for name in sorted(values, key=lambda name: (name not in sensitive, sizes[name])):
            if (room := room - sizes[name]) >= 0 or name in sensitive:
                inline[name] = rest.pop(name)
        return {"input": inline, "input_upload": self.upload(jsontext.dumps(rest).encode())}

    def _items(self, path: str, **query: Any) -> Iterator[Any]:
        while True:
            page = self._call("GET", path, **query)
            yield from page["items"]
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def upload(self, data: bytes) -> str:
        """Upload content, unless the workspace has it. Return the SHA-256 that names it."""
        if isinstance(data, str | os.PathLike):
            raise wrong_kind(data, "data", "bytes, such as Path(name).read_bytes()")
        sha256 = hashlib.sha256(data).hexdigest()
        reply = self._call("POST", "/uploads", {"sha256": sha256, "size": len(data)})
        if (upload := UploadReply.model_validate(reply)).url:
            self._transfer("PUT", upload.url, data, upload.headers)
        return sha256

    def _download(self, url: str, file: IO[bytes]) -> None:
        """Stream a signed URL into a file, for content that may not fit in memory."""
        try:
            with self._http.stream("GET", url) as response:
                file.writelines(response.raise_for_status().iter_bytes())
        except httpx.HTTPError as error:
            raise Unavailable(
                f"A download from {httpx.URL(url).host} failed ({type(error).__name__}). Try again."
            ) from error

    def _transfer(
        self,
        method: str,
        url: str,
        data: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        """Send a request to a signed URL. That is its own credential, so the key is not sent."""
        request = self._http.build_request(method, url, content=data, headers=headers)
        # S3 asks for its 500 to be tried again.
        response, _ = self._send(request, (*_TRANSIENT, 500))
        if not response.is_success:
            raise Unavailable(
                f"The storage at {request.url.host} answered {response.status_code} to a signed "
                "URL. Try again."
            )
        return response.content

    def _call(
        self,
        method: str,
        path: str,
        body: object = None,
        headers: Mapping[str, str] = MappingProxyType({}),
        **query: Any,
    ) -> Any:
        return self._exchange(method, path, body, headers, query)[0]

    def _exchange(
        self,
        method: str,
        path: str,
        body: object,
        headers: Mapping[str, str],
        query: Mapping[str, Any],
        once: bool = False,
    ) -> tuple[Any, Mapping[str, str]]:
        """Call the API, and return the reply's JSON and headers, or raise its error.

        With `once`, the request is not sent again if the API may have carried it out.
        """
        request = self._http.build_request(
            method,
            self.url + PREFIX + path,
            params={name: _for_query(value) for name, value in query.items() if value is not None},
            content=None if body is None else jsontext.dumps(body).encode(),
            headers={"Authorization": self._bearer, "Content-Type": "application/json", **headers},
        )
        response, may_repeat = self._send(request, (429,) if once else _TRANSIENT, once)
        try:
            if response.is_success:
                empty = response.status_code == 204
                return None if empty else json.loads(response.content), response.headers
            problem = ProblemDocument.model_validate(json.loads(response.content))
        except ValueError:
            raise self._not_from_the_api(response.status_code) from None
        if problem.type == INVALID_WORKFLOW:
            raise InvalidWorkflow([Problem(fault.message) for fault in problem.problems])
        if problem.waiting is not None:
            raise WrongState((_REPLY_LOST if may_repeat else "") + problem.detail, problem.waiting)
        if problem.status >= 500:
            raise (Unavailable if problem.status == 503 else OrchestrateError)(problem.detail)
        raise _ERRORS.get(problem.status, Refused)(problem.detail)

    def health(self) -> None:
        """Check the deployment, with no key. Raises `Unhealthy` if it cannot read its table."""
        response, _ = self._send(self._http.build_request("GET", f"{self.url}/health"), ())
        if response.status_code == 503 and "problem+json" in response.headers.get(
            "content-type", ""
        ):
            raise Unhealthy(ProblemDocument.model_validate_json(response.content).detail)
        if not response.is_success:
            raise self._not_from_the_api(response.status_code)

    def _not_from_the_api(self, status: int) -> OrchestrateError:
        """Return the error for a reply from a proxy or a gateway, or from another server."""
        if status == 429 or status >= 500:
            return Unavailable(f"{self.url} answered {status}. It is busy or down: try again.")
        return Refused(f"{self.url} answered {status}, and not as Orchestrate does. Check the URL.")

    def _send(
        self, request: httpx.Request, retry_statuses: tuple[int, ...], once: bool = False
    ) -> tuple[httpx.Response, bool]:
        """Send a request, with growing pauses between retries.

        Return the response, and whether an earlier try may have been carried out.
        """
        tries, may_repeat = 0, False
        while True:
            try:
                response = self._http.send(request)
                if response.status_code not in retry_statuses or tries >= self._retries:
                    return response, may_repeat
                may_repeat |= response.status_code != 429
            except httpx.RequestError as error:
                unsent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                may_repeat |= not unsent
                if tries >= self._retries or (once and not unsent):
                    raise Unavailable(
                        f"Cannot reach {request.url.scheme}://{request.url.netloc.decode()}: "
                        f"{str(error).rstrip('.') or type(error).__name__}. "
                        "Check the URL and the network."
                    ) from error
            time.sleep(min(0.25 * 2**tries, 10) * random.uniform(0.5, 1))
            tries += 1


def _for_query(value: object) -> str:
    """Make a value fit into a URL. What this changes was no valid name, and stays none."""
    return str(value)[:_QUERY_CHARACTERS].encode(errors="replace").decode()


def _base_url(url: str) -> str:
    try:
        parsed = httpx.URL(url.strip())
        plain = not (parsed.query or parsed.fragment or parsed.userinfo)
        if parsed.scheme in ("http", "https") and parsed.host and plain:
            return url.strip().rstrip("/").removesuffix(PREFIX)
    except (httpx.InvalidURL, ValueError):
        pass
    raise Refused(
        "The URL is not that of an API. Write one such as https://example.com, with no user, "
        "'?' or '#'."
    )


def idempotency_header(idempotency_key: str | None) -> dict[str, str]:
    """Return the header that makes a request safe to repeat, with a random key by default."""
    key = idempotency_key or str(uuid.uuid4())
    if not re.fullmatch("[!-~]{1,255}", key):
        raise Refused("Make an idempotency key of up to 255 ASCII characters, with no space.")
    return {"Idempotency-Key": key}


def resource_path(noun: str, id_: str, collection: str | None = None) -> str:
    """Return a resource's path. An id that could lead to another route raises `NotFound`."""
    check_id(id_, noun)
    if not re.fullmatch(r"\w[\w.-]{0,127}", id_):
        raise NotFound(f"There is no {noun} {id_[:130]!r}. `orchestrate {noun} list` shows them.")
    return f"/{collection or noun + 's'}/{id_}"


def run_path(run_id: str, *rest: str) -> str:
    return id_path("runs", run_id, *rest)


def id_path(collection: str, id_: str, *rest: str) -> str:
    """Return the path of a run or a key, or of something under it."""
    check_id(id_, collection.removesuffix("s"))
    # A slash or a dot could lead to another route, and no id has either.
    if not re.fullmatch(r"[\w-]{1,64}", id_, re.ASCII):
        command = "list" if collection == "runs" else "key list"
        noun = collection.removesuffix("s")
        raise NotFound(f"There is no {noun} {id_[:40]!r}. `orchestrate {command}` shows them.")
    return "/".join(["", collection, id_, *rest])
