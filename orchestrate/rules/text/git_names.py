"""Checks the names that a workflow gives to git: a repository's url, a ref and a branch."""

import re
from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

from orchestrate.errors import Refused
from orchestrate.model.definitions import Repository
from orchestrate.rules.text.expressions import Expression, ExpressionError
from orchestrate.rules.text.placeholders import pieces_of, render

_SCHEME = re.compile(r"[A-Za-z][\w+.-]*://")
_SSH = re.compile(r"[\w.-]+@[\w.-]+:")
_LITERAL_ORIGIN = re.compile(r"https?://[^/{}]+(?=/|$)", re.IGNORECASE)
# From `git help check-ref-format`. A leading dash would be read as an option.
_NO_BRANCH = re.compile(
    r"[\0- \x7f~^:?*\[\\]|\.\.|@\{|//|(^|/)\.|\.lock(/|$)|^[-/]|[/.]$|^(@|HEAD)?$"
)
_MOST_CHARACTERS = 250


def has_placeholders(text: str) -> bool:
    return any(isinstance(piece, Expression) for piece in pieces_of(text))


def is_path(url: str) -> bool:
    """Return whether a repository's `url`, as it is written, is a path."""
    return not (_SCHEME.match(url) or _SSH.match(url) or has_placeholders(url))


def literal_origin(url: str) -> str | None:
    """Return the scheme, host and port of a url, if no placeholder has a say in them."""
    match = _LITERAL_ORIGIN.match(url)
    return match[0].lower() if match else None


def why_no_url(url: str) -> str | None:
    """Return why a repository cannot be reached at this URL, as a remedy, or None."""
    try:
        parts = urlsplit(url)
        is_whole = bool(parts.hostname) and parts.port != 0 and not re.search(r"[^!-~]|[\\?#]", url)
    except ValueError:
        is_whole = False
    if not (is_whole and url.startswith(("https://", "http://"))):
        return "write an https URL, such as https://github.com/OWNER/NAME"
    if "@" in parts.netloc:
        return "take the user and password out, and name a secret in repository.auth"
    if parts.scheme == "http" and not _is_loopback(parts.hostname or ""):
        return "use https: http is only for localhost"
    return None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def is_branch_name(name: str) -> bool:
    fits = len(name.encode(errors="replace")) <= _MOST_CHARACTERS
    return fits and name.isprintable() and not (_NO_BRANCH.search(name) or name.startswith("refs/"))


def as_branch_name(*parts: object) -> str:
    """Join ids into a branch's name, replacing what git does not allow in one."""
    return "/".join(re.sub(r"\.(?=\.|$|lock$)", "_", str(part)) for part in parts)


def filled_in(repository: Repository, inputs: Mapping[str, Any]) -> Repository:
    """Return the repository with the placeholders of `url` and `ref` filled in from the input.

    Raises `Refused` if they give a path, or anything else that the file itself could not have.
    """

    def fill(name: str, text: str) -> str:
        try:
            return "".join(render(text, lambda expression: expression.evaluate({"input": inputs})))
        except ExpressionError as error:
            raise Refused(f"repository.{name}: {error}") from None

    url, ref = repository.url, repository.ref and fill("ref", repository.ref)
    if url and not is_path(url):
        if remedy := why_no_url(url := fill("url", url)):
            shown = re.sub(r"//[^/]*@", "//", url)[:200]
            raise Refused(
                f"repository.url gives {shown!r}: {remedy}. A placeholder never gives a path: "
                "for one on this machine, use --repo."
            )
        if repository.auth and literal_origin(url) != literal_origin(repository.url or ""):
            raise Refused("repository.auth goes only to a host that is written out in the url.")
    if ref and (ref.startswith("-") or not ref.isprintable() or len(ref) > _MOST_CHARACTERS):
        raise Refused(f"repository.ref gives {ref[:200]!r}. Name a branch, a tag or a commit.")
    return repository.model_copy(update={"url": url, "ref": ref or None})
