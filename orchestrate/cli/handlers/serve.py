"""`orchestrate serve`, the local API server, and `orchestrate dashboard`, its sign-in link.

`dashboard` also gives links to a deployment.
"""

import ipaddress
import json
import threading
from contextlib import suppress

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.backends.local import open_local
from orchestrate.cli.backends.protocol import client_for
from orchestrate.cli.follow.local import check_containers
from orchestrate.cli.terminal.output import print_json, say, warn
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.engine.workspace.browser_sessions import issue_link
from orchestrate.errors import OrchestrateError
from orchestrate.local.server import Server

_SHUTDOWN_POLL_SECONDS = 0.1


def serve(host: str, port: int, *, sandbox: bool, as_json: bool) -> None:
    """Serve the API and execute the data folder's runs, until a signal arrives."""
    with open_local(sandbox=sandbox, serving=True) as backend:
        local = backend.installation
        check_containers(local, sandbox=sandbox)
        with (
            Server(local.services, host, port) as server,
            interruptions(local.interrupt_wait) as interrupted,
            local.executing(interrupted),
        ):
            _print_addresses(server, as_json=as_json)
            threading.Thread(
                target=server.serve_forever, args=[_SHUTDOWN_POLL_SECONDS], name="api"
            ).start()
            try:
                while not interrupted:
                    try:
                        local.wait_for_change()
                    except OrchestrateError as error:
                        # Neither one run's trouble nor a log on a full disk may stop the others.
                        with suppress(OSError):
                            warn(f"Warning: {error}")
            finally:
                server.shutdown()


def _print_addresses(server: Server, *, as_json: bool) -> None:
    if not ipaddress.ip_address(server.socket.getsockname()[0]).is_loopback:
        warn("Warning: other machines can connect, without encryption. Put a TLS proxy in front.")
    link = _link_to(server.url, issue_link(server.services, None))
    lines = f"Serving at {server.url}\nDashboard (one use, within 15 minutes): {link}"
    # The JSON takes one line: the output stays open, so a reader cannot wait for its end.
    say(json.dumps({"url": server.url, "dashboard": link}) if as_json else lines)
    warn(
        "Make a key in this data folder with: orchestrate key create --role admin\n"
        f"Then set ORCHESTRATE_URL={server.url} and ORCHESTRATE_TOKEN. Ctrl-C stops the server."
    )


def _link_to(url: str, token: str) -> str:
    """Return a sign-in link. The token is in the fragment, which reaches no log or proxy."""
    return f"{url.rstrip('/')}/#/link/{token}"


def print_link(port: int, *, as_json: bool) -> None:
    """Print a one-use sign-in link to the deployment, or else to `serve` on `port`."""
    if credentials := current_credentials():
        with client_for(credentials) as client:
            link = _link_to(credentials.url, client.sign_in_token())
        note = ""
    else:
        with open_local() as local:
            token = issue_link(local.installation.services, None)
        link, note = (_link_to(f"http://127.0.0.1:{port}", token), " It needs `orchestrate serve`.")
    if as_json:
        print_json({"url": link})
    else:
        warn(f"This link signs one browser in, within 15 minutes.{note}")
        say(link)
