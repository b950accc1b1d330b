"""`orchestrate-browser`: starts a headless Chromium, and prints its address once it is ready.

This file is copied next to the agent and run alone, inside the confinement, so the browser can do
nothing that the agent cannot. It dies with the command's other processes.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome-headless-shell", "headless-shell")
START_SECONDS = 120.0
FLAGS = (
    "--headless",
    "--remote-debugging-port=0",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",  # /dev/shm is small in containers
    "--disable-crash-reporter",
    "--no-first-run",
    "--password-store=basic",
    # Chromium's background requests would show in the log as refusals.
    "--disable-background-networking",
    "--disable-component-update",
    "--component-updater=url-source=about:invalid",
    "--disable-default-apps",
    "--disable-sync",
    "--disable-features=NetworkTimeServiceQuerying,OptimizationHints,Translate",
)


def flags(profile: Path, environment: Mapping[str, str], *, confined: bool) -> list[str]:
    """Return Chromium's command-line flags, including those for any proxy in `environment`."""
    chosen = [*FLAGS, f"--user-data-dir={profile}"]
    if confined:
        chosen.append("--no-sandbox")
    if proxy := environment.get("HTTPS_PROXY"):
        direct = environment.get("NO_PROXY", "").replace("::1", "[::1]")
        chosen += [f"--proxy-server={proxy}", f"--proxy-bypass-list=<-loopback>,{direct}"]
    return chosen


def _is_confined() -> bool:
    """Return whether Chromium's own sandbox is unusable: as root, or without new privileges."""
    status = Path("/proc/self/status")
    return os.geteuid() == 0 or (status.exists() and "NoNewPrivs:\t1" in status.read_text())


def _port(profile: Path) -> str | None:
    try:
        port, complete, _ = (profile / "DevToolsActivePort").read_text().partition("\n")
    except FileNotFoundError:
        return None
    return port if complete else None


def _fail(reason: str, remedy: str, *options: str) -> int:
    agent = Path(__file__).with_name("orchestrate-agent")
    subprocess.run([agent, "fail", "--reason", reason, "--prompt", remedy, *options], check=False)
    return 1


def main() -> int:
    program = next(filter(None, map(shutil.which, NAMES)), None)
    if not program:
        return _fail(
            "The container is of kind: browser, and chromium is not on its PATH.",
            "Install it in the image, or for the local sandbox on this machine: "
            "apt-get install chromium. A snap cannot run in the sandbox.",
            "--final",
        )
    profile = Path(tempfile.mkdtemp(prefix="chromium-"))
    log = profile / "output.log"
    with log.open("wb") as output:
        browser = subprocess.Popen(
            [program, *flags(profile, os.environ, confined=_is_confined()), "about:blank"],
            stdout=output,
            stderr=output,
        )
    deadline = time.monotonic() + START_SECONDS
    while browser.poll() is None and time.monotonic() < deadline:
        if port := _port(profile):
            print(f"http://127.0.0.1:{port}")
            return 0
        time.sleep(0.02)
    print(log.read_text(errors="replace")[-2000:], file=sys.stderr)
    how = "in time" if browser.returncode is None else f"(exit code {browser.returncode})"
    return _fail(
        f"{program} did not start {how}.",
        "The log has its output. If the container sets resources.memory, raise it.",
    )


if __name__ == "__main__":
    sys.exit(main())
