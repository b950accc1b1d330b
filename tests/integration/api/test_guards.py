"""Who may call what. The routes come from the routers, so a new one is tested as it is added."""

import re
from dataclasses import replace

import pytest

from orchestrate.api.app import ROUTES
from orchestrate.api.callers import TokenKind
from orchestrate.api.routes import definitions
from orchestrate.model.access import Role
from tests.integration.api.rig import Rig, exited, problem

ENDPOINTS = [endpoint for routes in ROUTES for endpoint in routes.endpoints]
# For the routes that take no request without one.
BODIES = {
    "update_secret": {"value": "x"},
    "update_agent_task": {},
    "report_progress": {},
    "answer_step": {"text": "x"},
}


def of_a_kind(at):
    """Some of their ids are built in, and PUT creates. `test_definitions.py` has their turn."""
    return at in definitions.routes.endpoints or at.path.endswith("/agents/<id>")


def every(wanted):
    chosen = list(filter(wanted, ENDPOINTS))
    return pytest.mark.parametrize("at", chosen, ids=[f"{at.method} {at.path}" for at in chosen])


class Scene:
    def __init__(self, api):
        self.api = api
        api.start()
        [self.superseded] = api.launched()
        api.finish(self.superseded, 1)
        [self.ended] = api.launched()
        api.finish(self.ended)
        run = api.start()
        [self.cancelled] = api.launched()
        api("POST", f"/runs/{run}/cancel")
        api.start()
        [self.held] = api.launched()
        api("POST", "/tasks", {"id": "some-definition", "command": "x", "schedule": "@yearly"})
        self.ids = {
            "run_id": self.held.run,
            "step_id": self.held.step,
            "key_id": api.key("viewer").id,
            "secret_id": api("POST", "/secrets", {"id": "KEY", "value": "x"}).json()["id"],
            "delivery_id": "msg_1",
            "task_id": api("POST", "/agent-tasks", {"title": "x"}).json()["id"],
            "agent_id": api("POST", "/agents", {"id": "some-agent"}).json()["id"],
            "name": "0" * 64,
            "sha256": "0" * 64,
            "id": "some-definition",
        }

    def call(self, at, token, **options):
        path = re.sub(r"<(\w+)>", lambda found: self.ids[found[1]], at.path)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return self.api.http.request(at.method, path, headers=headers, **options)

    def call_badly(self, at, token):
        """Nothing about the request is judged before its caller is."""
        return self.call(at, token, content="{not JSON", params={"limit": "none"})


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("guards")) as api:
        yield Scene(api)


def forged(token):
    return token[:-1] + ("1" if token.endswith("0") else "0")


def test_only_health_static_files_signing_in_and_signed_webhooks_need_no_key():
    paths = {at.path for at in ENDPOINTS if at.needs is TokenKind.ANYONE}
    assert paths == {
        "/",
        "/dashboard/<edition>/<file>",
        "/api/v1/session",
        "/health",
        "/health/coordinator",
        "/api/v1/openapi.json",
        "/api/v1/hooks/<workspace>/<webhook_id>",
    }


def test_a_viewer_may_only_read_and_sign_in():
    writes = {at.path for at in ENDPOINTS if at.needs is Role.VIEWER and at.method != "GET"}
    assert writes == {"/api/v1/session", "/api/v1/sign-in-links"}


def test_the_description_has_the_same_routes_and_their_guards(scene):
    document = scene.api.http.get("/api/v1/openapi.json").json()
    described = {
        (method.upper(), path): operation
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    }
    assert len(described) == len(ENDPOINTS)
    for at in ENDPOINTS:
        operation = described[at.method, at.path.replace("<", "{").replace(">", "}")]
        guarded = at.needs is not TokenKind.ANYONE
        assert ("security" in operation) == guarded
        assert ("401" in operation["responses"]) == (guarded or at.raw_body)  # a bad signature
    referred = set(re.findall(r"#/components/schemas/([\w-]+)", str(document)))
    assert referred == set(document["components"]["schemas"])


@every(lambda at: isinstance(at.needs, Role))
def test_without_a_valid_key_it_is_401(scene, at):
    api = scene.api
    deleted = api.key("admin")
    api("DELETE", f"/keys/{deleted.id}")
    for token in (None, "x", forged(api.admin.token), deleted.token, scene.held.token):
        response = scene.call_badly(at, token)
        problem(response, 401)
        assert response.headers["www-authenticate"] == "Bearer"


@every(lambda at: isinstance(at.needs, Role))
def test_a_cookie_counts_only_with_its_csrf_token_and_for_its_role(scene, at):
    signed_in = scene.api("POST", "/session", by=scene.api.key("viewer"))
    try:
        problem(scene.call_badly(at, None), 401)
        if at.needs is not Role.VIEWER:
            scene.api.http.headers["X-CSRF-Token"] = signed_in.json()["csrf_token"]
            problem(scene.call_badly(at, None), 403)
    finally:
        scene.api.http.cookies.clear()
        scene.api.http.headers.pop("X-CSRF-Token", None)


@every(lambda at: at.needs in (Role.OPERATOR, Role.ADMIN))
def test_too_low_a_role_is_403(scene, at):
    for role in list(Role)[: list(Role).index(at.needs)]:
        problem(scene.call_badly(at, scene.api.key(role).token), 403)


@every(lambda at: isinstance(at.needs, Role) and "<" in at.path and not of_a_kind(at))
def test_another_workspaces_id_is_404(scene, at):
    for owner in (False, True):
        token = scene.api.key("admin", "other", owner=owner).token
        problem(scene.call(at, token, json=BODIES.get(at.function.__name__)), 404)


@every(lambda at: isinstance(at.needs, Role) and at.method == "GET" and not of_a_kind(at))
def test_the_declared_role_is_enough_and_sees_no_other_workspace(scene, at):
    # The scene has no artifact, no plan and no repository.
    lacking = {"<sha256>": 404, "plan": 404, "diff": 409, "commits": 409}
    expected = lacking.get(at.path.rpartition("/")[2], 200)
    assert scene.call(at, scene.api.key(at.needs).token).status_code == expected
    if "<" not in at.path:
        seen = scene.call(at, scene.api.key(at.needs, "other").token).text
        assert not any(id_ in seen for id_ in scene.ids.values())


@every(lambda at: at.needs in (TokenKind.LEASE, TokenKind.REPORTING_LEASE, TokenKind.LAST_LEASE))
def test_a_runners_route_takes_only_a_lease_that_is_held(scene, at):
    later = scene.held.token.replace(".1.", ".2.")
    tokens = [None, scene.api.admin.token, forged(scene.held.token), later, scene.superseded.token]
    if not at.path.endswith("/finish"):
        tokens += [scene.ended.token, scene.cancelled.token]
    for token in tokens:
        problem(scene.call_badly(at, token), 401)


def test_finishing_again_is_taken_and_changes_nothing(scene):
    for lease in (scene.ended, scene.cancelled):
        before = scene.api("GET", f"/runs/{lease.run}").json()
        assert scene.api("POST", "/runner/finish", exited(1), by=lease).status_code == 204
        assert scene.api("GET", f"/runs/{lease.run}").json() == before


def test_a_lease_of_one_run_does_not_open_another(scene):
    moved = replace(scene.held, token=scene.ended.token.replace(scene.ended.run, scene.held.run))
    problem(scene.api("POST", "/runner/begin", by=moved), 401)
