"""Tokens and their roles, and the cluster key."""
import re
import shutil

from support.cluster import wait_for

ROLES = ["viewer", "editor", "zoning", "admin"]


def add(node, name, role, **fields):
    return node.call("POST", "/v1/tokens", {"name": name, "role": role, **fields})["token"]


def test_every_route_with_no_token_and_with_each_role(node):
    tokens = {role: add(node, f"a-{role}", role) for role in ROLES}
    tried = 0
    for template, operations in node.get("/v1/openapi.json")["paths"].items():
        for method, operation in operations.items():
            # What a role may do is stated here, and not taken from the document.
            private = re.match(r"/v1/(backup|support|tokens|credentials)", template)
            least = (None if not template.startswith("/v1/") or template.endswith("openapi.json")
                     or template == "/v1/sign-in" and method != "delete" else
                     "viewer" if method == "get" and not private or template == "/v1/sign-in" else
                     "zoning" if template.startswith(("/v1/zoning/", "/v1/names/", "/v1/reviews/{id}/")) else
                     "editor" if template.startswith("/v1/reviews") else "admin")
            assert operation.get("x-role") == least and ("security" in operation) == (not least)
            for role, token in [(None, ""), *tokens.items()]:
                # An unknown parameter is refused after the token is checked, and before anything is done.
                status = node.request(method.upper(), re.sub(r"{\w+}", "x", template), token=token,
                                      probe=1).status
                assert status == (400 if not least else 401 if not role else
                                  403 if ROLES.index(role) < ROLES.index(least)
                                  else 400), (method, template, role)
                tried += 1
    assert tried > 200


def test_tokens_expire_and_are_revoked_on_every_node(cluster):
    first, second, _ = cluster
    brief, token = add(first, "brief", "viewer",
                       ttl_seconds=1), first.ctl("token", "add", "ops", "zoning").strip()
    second.sync().call("PUT", "/v1/zoning/config/g", {"zones": []}, token=token)
    assert second.items("/v1/audit")[-1]["actor"] == second.get("/v1/whoami", token=token)["name"] == "ops"
    assert [it["name"] for it in second.items("/v1/tokens", limit=1)] == ["admin", "brief", "ops"]
    wait_for(lambda: second.request("GET", "/v1/settings", token=brief).status in (401, 429))
    stream = second.http()
    stream.request("GET", "/v1/events", headers={"Authorization": f"Bearer {token}"})
    events = stream.getresponse()
    first.ctl("token", "revoke", "ops")
    assert b"token.revoke" not in events.read()
    assert second.request("GET", "/v1/settings", token=token).status == 401
    assert [first.request(*call).status for call in (
        ("DELETE", "/v1/tokens/admin"), ("DELETE", "/v1/tokens/ops"),
        ("POST", "/v1/tokens", {"name": "admin", "role": "admin"}),
        ("POST", "/v1/tokens", {"name": "nvme:x", "role": "admin"}))] == [409, 404, 409, 400]
    assert token.encode() not in first.get("/v1/backup") and token not in first.log() + second.log()


def test_failed_logins_are_limited(node):
    assert [node.request("GET", "/v1/settings", token="guess").status
            for _ in range(22)] == [401] * 20 + [429] * 2
    node.sync()


def test_a_lost_token_is_replaced_from_any_nodes_machine(cluster):
    (cluster[1].dir / "reset-admin-token").touch()
    wait_for(lambda: not (cluster[1].dir / "reset-admin-token").exists())
    token = (cluster[1].dir / "admin.token").read_text().strip()
    assert cluster[1].request("GET", "/v1/tokens").status == 401
    assert cluster[1].items("/v1/audit", token=token)[-1]["action"] == "token.reset"
    assert {path.stat().st_mode & 0o077 for node in cluster for path in node.dir.rglob("*")} == {0}


def test_metrics_behind_a_token(make_cluster):
    node = make_cluster(1, "--metrics-need-token")[0]
    assert node.request("GET", "/metrics", token="").status == 401
    assert b"cdcd_ready 1" in node.get("/metrics", token=add(node, "prometheus", "viewer"))


def test_a_new_cluster_key_locks_out_a_removed_node(cluster, tmp_path):
    def keys():
        return {path.read_text() for node in cluster.running() for path in node.dir.glob("cluster.key*")}

    first, second, third = cluster.grow(1).nodes[:3]
    old, = keys()
    cluster[3].kill()
    first.call("DELETE", "/v1/cluster/nodes/n4")
    third.kill()
    first.ctl("node", "rotate-key")
    wait_for(lambda: all((node.dir / "cluster.key.new").exists() for node in (first, second)))
    assert first.request("POST", "/v1/cluster/key").status == 409 and first.get("/v1/cluster")["rotating_key"]
    second.kill()
    second.start()
    third.spawn()
    written = []
    wait_for(lambda: written.append(first.add(f"s{len(written)}"))
             or not first.get("/v1/cluster")["rotating_key"])
    new, = keys()
    assert new != old and new.strip().encode() not in first.get("/v1/backup")

    (tmp_path / "old.key").write_text(old)
    shutil.rmtree(cluster[3].dir)
    assert "refused the key" in cluster[3].run("--cluster-key-file", tmp_path / "old.key").stderr
    assert len(cluster[3].start().items("/v1/subsystems")) == len(written)
    cluster.wait_agreed()
