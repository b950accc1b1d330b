"""`orchestrate serve`."""

import ipaddress
import json
import threading

from orchestrate.cli.backends.local import opened
from orchestrate.cli.dashboard import link_to
from orchestrate.cli.follow.local import check_containers
from orchestrate.cli.terminal.output import say, warn
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.engine.workspace.browser_sessions import issue_link
from orchestrate.errors import OrchestrateError
from orchestrate.local.server import Server

_NOTICE_SHUTDOWN_SECONDS = 0.1


def serve(host: str, port: int, *, sandbox: bool, as_json: bool) -> None:
    with opened(sandbox=sandbox, serving=True) as backend:
        local = backend.installation
        check_containers(local, sandbox=sandbox)
        with (
            Server(local.services, host, port) as server,
            interruptions(local.interrupt_wait) as interrupted,
            local.executing(),
        ):
            _print_addresses(server, as_json=as_json)
            threading.Thread(
                target=server.serve_forever, args=[_NOTICE_SHUTDOWN_SECONDS], name="api"
            ).start()
            try:
                while not interrupted:
                    try:
                        local.wait_for_news()
                    except OrchestrateError as error:
                        warn(f"Warning: {error}")  # one run's trouble must not stop the others
            finally:
                server.shutdown()


def _print_addresses(server: Server, *, as_json: bool) -> None:
    if not ipaddress.ip_address(server.socket.getsockname()[0]).is_loopback:
        warn("Warning: other machines can connect, without encryption. Put a TLS proxy in front.")
    link = link_to(server.url, issue_link(server.services, None))
    lines = f"Serving at {server.url}\nDashboard (one use, within 15 minutes): {link}"
    # On one line, since the output does not end for a reader to know that it has it all.
    say(json.dumps({"url": server.url, "dashboard": link}) if as_json else lines)
    warn(
        "Make a key in this data folder with: orchestrate key create --role admin\n"
        f"Then set ORCHESTRATE_URL={server.url} and ORCHESTRATE_TOKEN. Ctrl-C stops the server."
    )
