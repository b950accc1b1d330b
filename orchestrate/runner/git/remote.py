"""Talks to a repository elsewhere: at a URL, or at a path on this machine.

The credential travels in git's environment, as a header for the URL's own host. Redirects are not
followed, so it reaches no other.
"""

from __future__ import annotations

import base64
import os
import re
import socket
from ipaddress import ip_address, ip_network
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from orchestrate.runner.git.program import Git, GitError, GitRefusal, Result
from orchestrate.runner.git.users_repository import UsersRepository
from orchestrate.wire.allowlist import ALLOW_PRIVATE_VARIABLE, may_reach
from orchestrate.wire.checkouts import Remote

_PROXIES = ("https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY", "no_proxy", "NO_PROXY")
_STALLED_SECONDS = 120
_REFUSED = re.compile(r"could not read (Username|Password)|Authentication failed|error: 40[13]\b")
_REMEDIES = {
    r"error: 30\d\b": "It redirects to another address. Write that one as the repository's url.",
    r"repository '.*' not found|error: 404\b|not appear to be a git repo|is this a git repo": (
        "There is no repository there. Check the url, and that the credential may read it."
    ),
    r"lazy fetching|promisor remote": "It is a partial clone. Use its URL, or a whole clone.",
    r"certificate": "Its TLS certificate is not trusted. Name its authority in GIT_SSL_CAINFO.",
    r"mismatched algorithms|object format": "Only repositories with SHA-1 ids are supported.",
}


class Connection:
    """Fetches into, and pushes from, a runner's own repository."""

    def __init__(self, git: Git, remote: Remote) -> None:
        self.is_path = (url := remote["url"]).startswith("/")
        self.url = str(UsersRepository(Path(url)).folder) if self.is_path else url
        self._has_credential = bool(remote["credential"])
        self._git = git.using({"GIT_ALLOW_PROTOCOL": "file"} if self.is_path else _for_url(remote))

    def refs(self, *names: str) -> dict[str, str]:
        """Return those of the refs that exist. The key "default" gives the branch HEAD names."""
        refs = {}
        listed = self._run("ls-remote", "--symref", "--", self.url, "HEAD", *names).output
        for line in listed.decode(errors="replace").splitlines():
            value, _, name = line.partition("\t")
            if value.startswith("ref: ") and name == "HEAD":
                refs["default"] = value.removeprefix("ref: ")
            elif not value.startswith("ref: "):
                refs[name] = value
        return refs

    def fetch(self, wanted: str, into: str, *, tags: bool = False) -> None:
        """Fetch a ref or a commit as the ref `into`. With `tags`, its history's tags come too."""
        options = ("--quiet", "--update-shallow", "--no-recurse-submodules")
        no_tags = () if tags else ("--no-tags",)
        self._run("fetch", *options, *no_tags, "--", self.url, f"+{wanted}:{into}")

    def fetch_commit(self, commit: str, into: str, *, tags: bool = False) -> str | None:
        """Fetch a commit by its id, which may be abbreviated. Return its whole id, if it exists."""
        try:
            self.fetch(commit, into, tags=tags)
        except GitRefusal:
            raise
        except GitError:  # a server need not give out a commit that is not a ref's own
            self.fetch("refs/heads/*", f"{into}-branches/*", tags=tags)
        return self._git.commit_of(commit)

    def push(self, commit: str, branch: str) -> bool:
        """Move the branch forward to the commit. Return False if it has moved elsewhere."""
        refspec = f"{commit}:refs/heads/{branch}"
        result = self._git.run("push", "--porcelain", "--", self.url, refspec, may_fail=True)
        status = result.output.decode(errors="replace")
        if not result.code:
            return True
        if "[rejected]" in status or re.search(
            r"cannot lock ref .*(expected|reference already exists)", result.error
        ):
            return False
        if declined := re.search(r"\[remote rejected\] \((.*)\)", status):
            if clash := re.search(r"'refs/heads/(\S+)' exists; cannot create", result.error):
                raise GitRefusal(
                    f"Git cannot have both the branch '{clash[1]}' and '{branch}', so nothing was "
                    "pushed. Publish to another name, or rename that branch and retry."
                )
            if re.search("lock|failed to update|already exists", declined[1] + result.error):
                raise GitError(f"{self.url} could not update '{branch}': {result.error}")
            raise GitRefusal(f"{self.url} refused the branch '{branch}': {result.error}")
        raise self._explained(result)

    def _run(self, *arguments: str) -> Result:
        if (result := self._git.run(*arguments, may_fail=True)).code:
            raise self._explained(result)
        return result

    def _explained(self, result: Result) -> GitError:
        if _REFUSED.search(result.error) and self._has_credential:
            return GitRefusal(
                f"{self.url} refused the credential. Check the secret that repository.auth names, "
                "and that its token may read the repository, and write to it for publish."
            )
        if _REFUSED.search(result.error):
            return GitRefusal(
                f"{self.url} asks for a credential. Store a token as a secret, and name that in "
                "repository.auth."
            )
        for sign, remedy in _REMEDIES.items():
            if re.search(sign, result.error):
                return GitRefusal(f"Cannot use {self.url}. {remedy} Git said: {result.error}")
        return GitError(f"Cannot reach {self.url}. Git said: {result.error}")


def _for_url(remote: Remote) -> dict[str, str]:
    """Return the environment in which git reaches a URL."""
    url = urlsplit(remote["url"])
    settings = {
        "http.followRedirects": "false",
        "http.lowSpeedLimit": "1",
        "http.lowSpeedTime": str(_STALLED_SECONDS),
    }
    if credential := (remote["credential"] or "").strip():
        pair = credential if ":" in credential else f"x-access-token:{credential}"
        header = f"Authorization: Basic {base64.b64encode(pair.encode()).decode()}"
        settings[f"http.{url.scheme}://{url.netloc}/.extraHeader"] = header
    variables = {"GIT_ALLOW_PROTOCOL": url.scheme}
    if remote["private"] is not None or url.scheme == "http":
        settings["http.curloptResolve"] = _checked_address(url, remote["private"])
    else:  # a proxy would look the name up again, so it is used only where any address will do
        variables |= {name: os.environ[name] for name in _PROXIES if name in os.environ}
    if authorities := os.environ.get("GIT_SSL_CAINFO") or os.environ.get("SSL_CERT_FILE"):
        variables["GIT_SSL_CAINFO"] = authorities
    variables["GIT_CONFIG_COUNT"] = str(len(settings))
    for number, (key, value) in enumerate(settings.items()):
        variables |= {f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value}
    return variables


def _checked_address(url: SplitResult, private: list[str] | None) -> str:
    """Look the host up once, and return curl's rule for connecting only to what was checked."""
    host, port = url.hostname or "", url.port or (443 if url.scheme == "https" else 80)
    try:
        found = [str(at[4][0]) for at in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]
    except (OSError, UnicodeError) as error:
        raise GitError(f"Cannot find the host {host} ({error}). Check the url.") from None
    if url.scheme == "http":
        found = [address for address in found if ip_address(address).is_loopback]
    if private is not None:
        blocks = [ip_network(block) for block in private]
        found = [address for address in found if may_reach(address, blocks)]
    if not found:
        raise GitRefusal(
            f"{host} is a private, loopback or link-local address. The operator can allow it "
            f"with {ALLOW_PRIVATE_VARIABLE} (on AWS, allow_private_webhooks)."
        )
    addresses = ",".join(f"[{address}]" if ":" in address else address for address in found)
    return "" if ":" in host else f"{host}:{port}:{addresses}"
