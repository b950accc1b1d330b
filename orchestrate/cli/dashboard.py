"""`orchestrate dashboard`."""

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.backends.protocol import client_for
from orchestrate.cli.terminal.output import print_json, say, warn


def link_to(url: str, token: str) -> str:
    """The token is in the fragment, which reaches no log and no proxy."""
    return f"{url.rstrip('/')}/#/link/{token}"


def print_link(port: int, *, as_json: bool) -> None:
    if credentials := current_credentials():
        with client_for(credentials) as client:
            link = link_to(credentials.url, client.sign_in_token())
        needs = ""
    else:
        from orchestrate.cli.backends.local import opened
        from orchestrate.engine.workspace.browser_sessions import issue_link

        with opened() as local:
            token = issue_link(local.installation.services, None)
        link, needs = link_to(f"http://127.0.0.1:{port}", token), " It needs `orchestrate serve`."
    if as_json:
        print_json({"url": link})
    else:
        warn(f"This link signs one browser in, within 15 minutes.{needs}")
        say(link)
