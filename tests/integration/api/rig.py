"""The real server on a loopback port. The tests play the runners, and move the machines on."""

import threading
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import httpx

from orchestrate.client import Client
from orchestrate.engine.coordinator import coordinate
from orchestrate.engine.core.services import Services
from orchestrate.engine.workspace.api_keys import issue_key
from orchestrate.local.asl import Interpreter, load_machines
from orchestrate.local.blobs import FolderBlobs
from orchestrate.local.secrets import EncryptedFiles
from orchestrate.local.server import Server
from orchestrate.local.table import SqliteTable

ONE_TASK = {"tasks": [{"id": "work", "command": "x", "retry": {"delay": 0}}]}


def exited(code=0, output=None):
    return {"ending": "exited", "exit_code": code, "output": output, "failure": None, "detail": ""}


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    document = response.json()
    assert document["status"] == status
    assert all(document[name] for name in ("type", "title", "detail"))
    return document


class Launches:
    def __init__(self):
        self.leases = []

    def launch(self, lease, _container):
        self.leases.append(lease)
        return f"{lease.step}-{lease.epoch}"

    def stop(self, _container_id):
        pass


class Rig(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.ahead = timedelta()
        self.launches = Launches()
        self.table = self.enter_context(closing(SqliteTable(folder / "orchestrate.db")))
        self.machines = Interpreter(
            load_machines(), lambda call: coordinate(self.services, call), self.now, lambda _: None
        )
        self.services = Services(
            self.table,
            FolderBlobs(folder / "blobs"),
            self.machines,
            self.launches,
            self.now,
            secrets=EncryptedFiles(folder),
        )
        server = self.enter_context(Server(self.services, "127.0.0.1", 0))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        self.callback(server.shutdown)
        self.url = server.url
        self.address = server.server_address
        self.http = self.enter_context(httpx.Client(base_url=self.url, verify=False, timeout=None))
        self.admin = self.key("admin")

    def now(self):
        return datetime.now(UTC) + self.ahead

    def key(self, role, workspace="default", **options):
        return issue_key(self.services, workspace, role, name=None, **options)

    def client(self):
        return self.enter_context(Client(self.url, self.admin.token))

    def __call__(self, method, path, body=None, *, by=None, headers=None, **options):
        """`by` is a key or a lease."""
        headers = {"Authorization": f"Bearer {(by or self.admin).token}"} | (headers or {})
        return self.http.request(method, f"/api/v1{path}", json=body, headers=headers, **options)

    def start(self, workflow=ONE_TASK, **body):
        response = self("POST", "/runs", {"workflow": workflow, **body})
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def launched(self):
        """The leases that are new since the last call."""
        self.machines.run_ready()
        leases, self.launches.leases = self.launches.leases, []
        return leases

    def finish(self, lease, code=0, output=None):
        assert self("POST", "/runner/begin", by=lease).status_code == 200
        assert self("POST", "/runner/finish", exited(code, output), by=lease).status_code == 204

    def pages(self, path, **query):
        while True:
            response = self("GET", path, params=query)
            assert response.status_code == 200, response.text
            yield response
            if (cursor := response.json()["next_cursor"]) is None:
                return
            query["cursor"] = cursor

    def items(self, path, **query):
        return [item for page in self.pages(path, **query) for item in page.json()["items"]]
