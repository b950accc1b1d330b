"""`make test-cloud`: deploys to an emulated account, and runs the tests or a command there."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from orchestrate.local.sandbox.support import binaries
from tests.cloud.certificate import write_certificate
from tests.cloud.emulator.container import require_root
from tests.cloud.processes import leaving_nothing_behind

REPOSITORY = Path(__file__).parents[2]
PROGRAMS = Path(sys.executable).parent
EMULATOR = REPOSITORY / "build/ministack/bin/python"
START_SECONDS = 60
ALLOWED_LOOPBACK = "127.0.0.2"  # the deployment may reach this, and is refused 127.0.0.1
NOT_INHERITED = ("AWS_", "ORCHESTRATE_", "CDK_", "CLOUD_", "MAKE", "MFLAGS")


class Bed:
    def __init__(self, folder):
        self.folder = folder
        self.logs = folder / "logs"
        self.logs.mkdir()
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.certificate = folder / "certificate.pem"
        write_certificate(self.certificate, folder / "key.pem")
        self.account = {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_REGION": "us-east-1",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": f"https://127.0.0.1:{self.port}",
            "AWS_CA_BUNDLE": str(self.certificate),
        }
        self.host = {
            **{
                name: text
                for name, text in os.environ.items()
                if not name.startswith(NOT_INHERITED)
            },
            **self.account,
            "PATH": f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}",
            "CDK_DISABLE_CLI_TELEMETRY": "true",
            "CDK_DISABLE_VERSION_CHECK": "true",
            "CDK_HOME": str(folder / "cdk"),
        }
        trust = ("SSL_CERT_FILE", "CURL_CA_BUNDLE", "NODE_EXTRA_CA_CERTS")
        self.env = {
            **self.host,
            **dict.fromkeys(trust, str(self.certificate)),
            **dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1"),
            "ORCHESTRATE_HOME": str(folder / "home"),
            "CLOUD_CALLS": str(self.logs / "calls.jsonl"),
        }

    def deploy(self):
        assembly = self.folder / "cdk.out"
        # The emulator runs the bundle on this Python and this processor.
        context = {
            "python": f"{sys.version_info.major}.{sys.version_info.minor}",
            "architecture": {"aarch64": "arm64"}.get(os.uname().machine, "x86_64"),
            "allow_private_webhooks": ALLOWED_LOOPBACK,
        }
        # Bundling may need the package index, so it keeps the host's trust in certificates.
        env = self.host | {"CDK_OUTDIR": str(assembly), "CDK_CONTEXT_JSON": json.dumps(context)}
        synthesis = self._start("synth", [sys.executable, REPOSITORY / "app.py"], env)
        self._start_emulator()
        self._run("bootstrap", "cdk", "bootstrap", "aws://000000000000/us-east-1", "--no-notices")
        self._wait("synth", synthesis)
        self._run(
            "deploy", "cdk", "deploy", "--app", assembly, "--require-approval=never", "--no-notices"
        )

    def log_in(self):
        self._run("login", "orchestrate", "login")
        access = json.loads((self.folder / "home/login.json").read_text())
        self.env |= {"ORCHESTRATE_URL": access["url"], "ORCHESTRATE_TOKEN": access["token"]}

    def run(self, command):
        if command:
            code = subprocess.call(["/bin/sh", "-c", command], cwd=REPOSITORY, env=self.env)
        else:
            # tests/conftest.py clears these variables, so they travel inside another.
            ours = {name: text for name, text in self.env.items() if name.startswith(NOT_INHERITED)}
            env = self.env | {"CLOUD_ENVIRONMENT": json.dumps(ours)}
            code = subprocess.call(
                ["pytest", "-q", "--tb=short", "tests/cloud"], cwd=REPOSITORY, env=env
            )
            code = code or int(bool(self.denials()))
        return code if code >= 0 else 128 - code

    def denials(self):
        path = self.logs / "denied.log"
        return sorted(set(path.read_text().splitlines())) if path.exists() else []

    def _start_emulator(self):
        (self.folder / "tmp").mkdir()
        env = self.account | {
            "PATH": os.defpath,
            "TMPDIR": str(self.folder / "tmp"),
            "AUTH": "true",
            "BIND_HOST": "127.0.0.1",
            "GATEWAY_PORT": str(self.port),
            "IOT_MTLS_ENABLED": "0",
            "SFTP_ENABLED": "0",
            "USE_SSL": "1",
            "MINISTACK_SSL_CERT": str(self.certificate),
            "MINISTACK_SSL_KEY": str(self.folder / "key.pem"),
            "LAMBDA_WARM_TTL_SECONDS": "3600",
        }
        command = [EMULATOR, "-m", "tests.cloud.emulator", self.folder, binaries()[0]]
        # Kept, since the emulator ends when this end of its standard input is closed.
        self._emulator = self._start(
            "emulator", command, env, cwd=REPOSITORY, stdin=subprocess.PIPE, start_new_session=True
        )
        give_up = time.monotonic() + START_SECONDS
        while self._emulator.poll() is None and time.monotonic() < give_up:
            with suppress(ConnectionError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.1)
        self._fail("emulator")

    def _start(self, name, command, env, **options):
        options = {"cwd": self.folder, "stdin": subprocess.DEVNULL} | options
        with (self.logs / f"{name}.log").open("w") as log:
            return subprocess.Popen(command, env=env, stdout=log, stderr=log, **options)

    def _run(self, name, *command):
        self._wait(name, self._start(name, command, self.env))

    def _wait(self, name, process):
        if process.wait():
            self._fail(name)

    def _fail(self, name):
        said = (self.logs / f"{name}.log").read_text()[-4000:]
        sys.exit(f"{said}\nThe emulated account did not come up: `{name}` failed, as above.")


def main():
    require_root()
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="cloud-", ignore_cleanup_errors=True) as folder:
        bed, code = Bed(Path(folder)), 1
        try:
            with leaving_nothing_behind():
                bed.deploy()
                bed.log_in()
                print(f"Deployed in {time.monotonic() - started:.0f} s", file=sys.stderr)
                code = bed.run(os.environ.get("CLOUD_COMMAND"))
        finally:
            for denial in bed.denials():
                print(f"IAM denied {denial}", file=sys.stderr)
            if code:
                kept = REPOSITORY / "build" / Path(folder).name
                shutil.copytree(bed.logs, kept)
                print(f"The logs of the emulated account are in {kept}", file=sys.stderr)
    return code


if __name__ == "__main__":
    sys.exit(main())
