"""The properties of each route. What they should be is stated here, not taken from the table."""
import re
from concurrent.futures import ThreadPoolExecutor

from support import contract, nvme
from support.auth import key_text
from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

DB, WEB, FLASH = map(nqn, ("db", "web", "flash"))
UNPREVIEWABLE = r"/v1/(cluster|sign-in|tokens|agents|zoning/locks|reviews/)"


def routes(node):
    """Each one's method, path, operation, and the names of its parameters."""
    return [(method.upper(), template, operation,
             {it["$ref"].rpartition("/")[2] for it in operation["parameters"] if "$ref" in it})
            for template, operations in contract.document(node)["paths"].items()
            for method, operation in operations.items()]


def add_token(node, name, role, **scope):
    return node.call("POST", "/v1/tokens", {"name": name, "role": role, **scope})["token"]


def test_a_viewers_dry_run_submits_nothing_on_any_route(zoned, make_ddc):
    keys = {"dhchap_key": key_text(bytes(32))}
    zoned.approve(WEB).add("flash")
    zoned.host(DB).register_host()
    zoned.call("PUT", f"/v1/credentials/{WEB}", keys)
    zoned.call("PUT", f"/v1/names/{WEB}", {"name": "web"})
    zoned.call("PUT", "/v1/zoning/aliases/g", {"members": [host(DB)]})
    for members in ([host(DB)], [host(DB), subsystem(FLASH)]):
        zoned.activate("g", document(z=members))
    zoned.pull(make_ddc(zoned, [nvme.entry(nqn("pulled"))]))
    zoned.wait_ddc(entries=1)
    zoned.call("POST", "/v1/drains", {"address": "192.0.2.9"}, force=True)
    viewer = add_token(zoned, "viewer", "viewer")
    bodies = {"SettingsPatch": {"zoning_enabled": False}, "Keys": keys, "NewSubsystems": port("new"),
              "NewDdc": {"traddr": f"{zoned.cluster.network}.51"}, "Name": {"name": "www"},
              "Alias": {"members": [host(WEB)]}, "Members": host(WEB), "NewZoneGroup": document(y=[host(WEB)]),
              "Zone": {"members": [host(WEB)]}, "NewName": {"name": "y"}, "Rollback": {"generation": 1},
              "Plan": {"subsystems": [port("new")]}, "NewToken": {"name": "mine", "role": "admin"},
              "NewDrain": {"address": "192.0.2.50"}, "Replacement": {"old": WEB, "new": nqn("next")}}
    db = zoned.items("/v1/hosts")[0]["id"]

    def state():
        return [zoned.get(f"/v1/{it}") for it in ("plan", "tokens", "credentials", "zoning/locks", "zoning/active",
                                                  "audit")] + [[it["id"] for it in zoned.items("/v1/hosts")]]

    before, previewed = state(), 0
    for method, template, operation, offered in routes(zoned):
        path = template.format(name="g", zone="z", nqn=WEB, file="main.js", address="192.0.2.9",
                               id=db if "/hosts/" in template else 1)
        body = bodies.get(re.search(r"schemas/(\w+)|$", str(operation.get("requestBody")))[1])
        member = host(DB) if "role" in offered else {}
        answer = zoned.request(method, path, body, token=viewer, dry_run=True, **member)
        if method == "GET" or re.match(UNPREVIEWABLE, template):
            assert (answer.status, answer.body["field"]) == (400, "dry_run") and "dry_run" not in offered, path
        else:
            # Only an answer with a preview shows that the handler got as far as its command.
            assert answer.status == 200 and "paths_lost" in answer.body, (method, path, answer)
            assert zoned.request(method, path, body, token=viewer, dry_run=False, **member).status == 403, path
            previewed += 1
        assert state() == before, (method, path)
    assert previewed >= 28


def test_which_routes_a_token_with_a_scope_may_call(zoned):
    tokens = {role: add_token(zoned, f"team-{role}", role, zonegroups=["team-*"]) for role in ("zoning", "admin")}
    for method, template, operation, _ in routes(zoned):
        allowed = (operation.get("x-role") in (None, "viewer") or template == "/v1/plan"
                   or template.startswith(("/v1/zoning/", "/v1/reviews")))
        for role, token in tokens.items():
            # An unknown parameter is refused after the token is checked, and before anything is done.
            answer = zoned.request(method, re.sub(r"{\w+}", "x", template), token=token, probe=1)
            assert answer.body["code"] == ("unknown_field" if allowed else "out_of_scope"), (method, template, role)


def test_every_read_needs_a_quorum_unless_it_is_stale(cluster):
    survivor = cluster[2].sync()
    reads = [(re.sub(r"{\w+}", "1", template), offered) for method, template, _, offered in routes(survivor)
             if method == "GET" and template.startswith("/v1/")]
    cluster[0].kill()
    cluster[1].kill()
    wait_for(lambda: not survivor.is_ready())
    with ThreadPoolExecutor(len(reads)) as pool:
        statuses = list(pool.map(lambda read: survivor.request("GET", read[0]).status, reads))
    for (path, offered), status in zip(reads, statuses):
        if path in ("/v1/openapi.json", "/v1/sign-in", "/v1/whoami", "/v1/doctor", "/v1/support"):
            assert status == 200 and "stale" not in offered, path
        elif path == "/v1/timeline":
            assert status == 200
        else:
            assert status == 503 and "stale" in offered, path
            # The stream of events does not end by itself.
            assert path == "/v1/events" or survivor.request("GET", path, stale=True).status != 503, path
